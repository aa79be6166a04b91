"""From a caller's record, a text or a dict, to the record that a model takes."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np

from stream_sfm.embed.symbols import as_string
from stream_sfm.errors import RecordError
from stream_sfm.estimators.cautions import Cautions
from stream_sfm.records.canonical import canonical
from stream_sfm.records.columns import Record
from stream_sfm.records.fields import Fields
from stream_sfm.records.numbers import is_missing, read_number, read_vector


class Reader:
    """`remembered` says that the fields came with a stored model, and not from the caller."""

    def __init__(self, fields: Fields, remembered: bool = False) -> None:
        self.fields, self.remembered, self.plain = fields, remembered, fields.plain
        self.names = fields.texts + fields.numbers + fields.vectors
        self.cautions = Cautions(self.names)

    def __call__(self, x: Any) -> Any:
        """What is no text is passed on, for the model to refuse."""
        if type(x) is not dict and not isinstance(x, Mapping):
            if self.names and getattr(x, "ndim", 0) == 1 and hasattr(x, "to_dict"):
                return self(x.to_dict())  # a row of a DataFrame
            return x if self.plain else self._with_fields(self._as_record(x))
        if not self.plain:
            return self._with_fields(x)
        name = self.names[0] if self.names else "text"
        if name in x:
            return x[name]
        return self._under_another_name(x) if self.names else self._joined(x)

    def _as_record(self, x: object) -> dict[str, Any]:
        if len(self.fields.texts) == 1 and isinstance(x, str | bytes):
            return {self.fields.texts[0]: x}
        raise RecordError(
            f"the model reads several fields ({self.fields}), so a record must be a dict, not "
            f"{type(x).__name__}"
        )

    def _with_fields(self, x: Mapping[str, Any]) -> Record:
        fields = self.fields
        texts = [_text(x.get(name), name) for name in fields.texts]
        numbers = [read_number(x.get(name), f"the field {name!r}") for name in fields.numbers]
        vectors = [read_vector(x.get(name), f"the field {name!r}") for name in fields.vectors]
        if all(value is None for value in (*texts, *numbers, *vectors)):
            raise RecordError(
                f"the record has a value for none of the model's fields ({fields}); "
                f"its own are: {_listed(x)}"
            )
        return fields.record(texts, numbers, vectors)

    def _joined(self, x: Mapping[Any, Any]) -> str:
        values = [x[key] for key in sorted(x, key=str)]
        if values and not any(isinstance(value, str | bytes) for value in values):
            self.cautions.once(
                "no text",
                f"No value of the record is a text, and its keys ({_listed(x):.60}) are not read. "
                "Give the text itself, not a bag of words, or name fields with on= and numbers=.",
            )
        return "\t".join(as_string(v) if isinstance(v, bytes) else str(v) for v in values)

    def _under_another_name(self, x: Mapping[Any, Any]) -> Any:
        """Release 0.1 did not store a log's column, so its callers could use any name."""
        texts = [key for key, value in x.items() if isinstance(value, str | bytes)]
        name = texts[0] if len(texts) == 1 else "text"
        if not (self.remembered and isinstance(x.get(name), str | bytes)):
            raise RecordError(f"the record has no field {self.names[0]!r}, only: {_listed(x)}")
        self.cautions.once(
            "another name",
            f"The model was trained on the field {self.names[0]!r}, which the record lacks. "
            f"Its field {name!r} is read instead.",
        )
        return x[name]


def _text(value: Any, name: str) -> str | None:
    """A category is a short text, even if it is a number. pandas turns 7 into 7.0 beside a NaN."""
    if isinstance(value, str | bytes):
        return as_string(value)
    if is_missing(value):
        return None
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, int | float | Decimal):
        return canonical(value)
    raise RecordError(f"the field {name!r} must be a text, not {type(value).__name__}")


def _listed(x: Mapping[Any, Any]) -> str:
    return f"{', '.join(map(str, x)):.200}" or "none"
