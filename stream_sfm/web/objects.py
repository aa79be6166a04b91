"""Records as JSON objects: from a request to a block, and from a record to its fields."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stream_sfm.records.block import Block
from stream_sfm.records.columns import Record, text_of
from stream_sfm.records.fields import Fields
from stream_sfm.records.paths import pick
from stream_sfm.records.shape import Shape
from stream_sfm.records.validator import Faults, Validator
from stream_sfm.records.values import kind_of


class ObjectReader:
    """Reads a model's fields from objects, with the checks that files and topics get.

    A model's one text may always be called `text`, and a bare string stands for it.
    """

    def __init__(self, fields: Fields, id_path: str | None = None) -> None:
        shape = Shape(fields)
        self._validator = Validator(shape)
        self._paths = shape.field_roles() or {"text": fields.texts[0] if fields.texts else "text"}
        self._has_one_text = fields.plain or len(fields.texts) == 1
        self._id_path = id_path or "id"

    def block(self, values: Sequence[Any], faults: Faults) -> Block:
        """A row for each value. One that cannot be used keeps its place, and gets a fault."""
        objects = [self._as_object(value, row, faults) for row, value in enumerate(values)]
        columns = {role: pick(objects, path) for role, path in self._paths.items()}
        if self._has_one_text:
            role = next(iter(self._paths))
            columns[role] = _with_fallback(columns[role], objects, "text")
        columns["id"] = _with_fallback(pick(objects, self._id_path), objects, "id")
        block = self._validator.block(columns, len(objects), faults)
        for row, text in enumerate(block.texts):
            if text is None:
                names = ", ".join(self._paths.values())
                faults.setdefault(row, f"the record has no text ({names})")
        return block

    def _as_object(self, value: Any, row: int, faults: Faults) -> dict[str, Any]:
        if isinstance(value, dict):
            return value
        if isinstance(value, str) and self._has_one_text:
            return {"text": value}
        faults[row] = f"the record is {kind_of(value)}, not an object"
        return {}


def _with_fallback(column: list[Any], objects: list[dict[str, Any]], key: str) -> list[Any]:
    """A column whose gaps are filled from each object's `key`."""
    pairs = zip(column, objects, strict=True)
    return [body.get(key) if value is None else value for value, body in pairs]


def field_names(fields: Fields) -> tuple[str, ...]:
    """The keys that `as_object` may give."""
    return ("text",) if fields.plain else (*fields.texts, *fields.numbers, *fields.vectors)


def as_object(fields: Fields, record: Record) -> dict[str, Any]:
    """A record's values by name, as JSON can hold them. One plain text is called `text`."""
    if fields.plain:
        return {"text": text_of(record)}
    values = fields.by_name(record)
    for name, value in values.items():
        if isinstance(value, np.ndarray):
            values[name] = value.tolist()
    return values
