"""From columns of values, as a file or a topic spells them, to a block."""

import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import partial
from typing import Any, TypeVar

import numpy as np

from stream_sfm.errors import RecordError, StreamSFMError
from stream_sfm.records.block import Block, RecordId
from stream_sfm.records.canonical import canonical
from stream_sfm.records.columns import NO_VECTOR, Columns
from stream_sfm.records.fields import Fields, joined_texts
from stream_sfm.records.labels import flagged_tags, likelier_task, read_tags, read_target
from stream_sfm.records.numbers import is_missing, read_number, read_vector
from stream_sfm.records.values import MAX_ID_LENGTH, read_id, read_label, read_text, read_weight

logger = logging.getLogger(__name__)

T = TypeVar("T")
Faults = dict[int, str]  # row -> the first thing that is wrong with it
_NULL = type(None)
_WATCHED_LABELS = 1000
_ENOUGH_TO_MISS_A_FIELD = 50


@dataclass(frozen=True)
class Shape:
    """What a record consists of, in whatever source.

    Columns are known by role: text, label, id, weight or time. Where there are several of a kind, a
    role is the kind and the name, as in "text body", "numbers price" or "label urgent".
    """

    fields: Fields = field(default_factory=Fields)
    task: str | None = None  # None for a command that knows of none
    labels: tuple[str, ...] = ()  # the label's column, or one for each tag
    tag_separator: str | None = None
    remembered: bool = False  # the fields are a model's, and no flag has named them
    finds_text: bool = False  # numbers or vectors are named, and the one text is found as usual

    @classmethod
    def named(cls, *names: Sequence[str], task: str | None, tag_separator: str | None) -> "Shape":
        """From a user's lists of texts, numbers, vectors and labels."""
        texts, numbers, vectors, labels = (tuple(dict.fromkeys(some)) for some in names)
        finds_text = not texts and bool(numbers or vectors)
        fields = Fields(("text",) if finds_text else texts, numbers, vectors)
        return cls(fields, task, labels, tag_separator, finds_text=finds_text)

    def for_model(self, task: str, fields: Fields, name: str = "the model") -> "Shape":
        """What to read for a model. A user's names may only rename its one plain text."""
        given = self.fields
        if given == Fields():
            # A key or a header is no sign that another topic has its text there too.
            is_place = fields.plain and "".join(fields.texts).startswith("@")
            return replace(self, fields=given if is_place else fields, task=task, remembered=True)
        if given.plain and fields.plain:
            return replace(self, task=task)
        if self.finds_text and len(fields.texts) < 2:
            given = replace(given, texts=fields.texts)
        if list(map(set, vars(given).values())) != list(map(set, vars(fields).values())):
            raise StreamSFMError(
                f"{name} reads {fields}, which cannot be changed to {given}; leave out text, "
                "numbers and vectors, since a model remembers them"
            )
        return replace(self, fields=fields, task=task, finds_text=False, remembered=self.finds_text)

    def check(self) -> None:
        if self.task != "multi-label" and len(self.labels) > 1:
            raise StreamSFMError(
                f"label is given twice, as --label {self.labels[0]!r} and {self.labels[1]!r}: "
                "give only one, or --task multi-label for a 0/1 column a tag"
            )
        if self.task != "multi-label" and self.tag_separator:
            raise StreamSFMError("tag_separator needs --task multi-label")

    def field_roles(self) -> dict[str, str]:
        """The name for each role that is a field of a record; none for one plain text."""
        kinds = zip(("text", "numbers", "vectors"), vars(self.fields).values(), strict=True)
        roles = {f"{kind} {name}": name for kind, names in kinds for name in names}
        return {} if self.fields.plain else roles

    def label_roles(self) -> dict[str, str]:
        many = len(self.labels) > 1
        return {f"label {name}" if many else "label": name for name in self.labels}


class Validator:
    """Works a column at a time, and goes row by row only through a column that needs it."""

    def __init__(self, shape: Shape | None = None, first_label: bool = False) -> None:
        self._shape = shape = shape or Shape()
        readers: dict[str | None, Callable[[Any], str | None]] = {
            "multi-label": partial(read_tags, separator=shape.tag_separator),
            "regression": read_target,
        }
        self._read_label = readers.get(shape.task, partial(read_label, first=first_label))
        self._roles = shape.field_roles()
        self._unmet, self._records = dict(self._roles), 0
        self._first_labels: list[Any] | None = [] if shape.task == "classification" else None

    def block(self, columns: Mapping[str, list[Any]], count: int, faults: Faults) -> Block:
        """`columns` are by role; any may be absent. A bad row keeps its place and gets a fault."""
        nothing = [None] * count
        block = Block(nothing, nothing, nothing)
        if "id" in columns:
            block.ids = _ids(columns["id"], faults)
        block.labels = self.labels(columns, count, faults)
        self._doubt_the_task(block.labels)
        if self._roles:
            block.set_records(self._field_columns(columns, count, faults))
        elif "text" in columns:
            block.texts = _texts(columns["text"], faults)
        if "weight" in columns:
            weights = zip(convert(columns["weight"], read_weight, faults), block.texts, strict=True)
            block.weights = [1.0 if w is None and text is not None else w for w, text in weights]
        return block

    def labels(
        self, columns: Mapping[str, list[Any]], count: int, faults: Faults
    ) -> Sequence[str | None]:
        if tags := {role[6:]: cells for role, cells in columns.items() if role[:6] == "label "}:
            rows = [zip(tags, row, strict=True) for row in zip(*tags.values(), strict=True)]
            return convert(rows, flagged_tags, faults)
        if "label" in columns:
            return convert(columns["label"], self._read_label, faults)
        return [None] * count

    def _field_columns(
        self, columns: Mapping[str, list[Any]], count: int, faults: Faults
    ) -> Columns:
        """The text is None in a row that has none of the fields."""
        fields = self._shape.fields
        values: list[list[Any]] = []
        for role, name in self._roles.items():
            kind, cells = role.partition(" ")[0], columns.get(role, [None] * count)
            read = partial(_FIELD_READERS[kind], role=f"the field {name!r}")
            values.append(
                _texts(cells, faults, read) if kind == "text" else convert(cells, read, faults)
            )
            if role in self._unmet and (
                role not in columns or any(value is not None for value in values[-1])
            ):
                del self._unmet[role]
        first_number = len(fields.texts)
        first_vector = first_number + len(fields.numbers)
        texts: list[Any] = joined_texts(values[:first_number] or [[""] * count])
        for row in [row for row, value in enumerate(values[0]) if value is None]:
            if all(column[row] is None for column in values):
                texts[row] = None
        numbers = np.array(values[first_number:first_vector], np.float64)
        numbers = numbers.reshape(len(fields.numbers), count).T.copy()
        vectors = tuple(
            [NO_VECTOR if vector is None else vector for vector in column]
            for column in values[first_vector:]
        )
        self._records += count - texts.count(None)
        while self._unmet and self._records >= _ENOUGH_TO_MISS_A_FIELD:
            name = self._unmet.popitem()[1]
            logger.warning("none of the first %d records has the field %r", self._records, name)
        return Columns(texts, numbers, vectors)

    def _doubt_the_task(self, labels: Sequence[Any]) -> None:
        if (first := self._first_labels) is None:
            return
        before = len(first)
        first += filter(None, labels[:_WATCHED_LABELS])
        if len(first) // 10 > before // 10 and (hint := likelier_task([*{*first}], len(first))):
            logger.warning("%s; as it is, each counts as a class", hint)
            self._first_labels = None
        elif len(first) >= _WATCHED_LABELS:
            self._first_labels = None


def purpose(task: str, fields: Fields) -> str:
    """In words. Models for which these are the same take the same blocks."""
    return f"{task} from {Fields() if fields.plain else fields}"


def _field_text(value: object, role: str) -> str | None:
    """Among several fields a category may be a number or a flag."""
    if isinstance(value, int | float | Decimal):
        return None if is_missing(value) else canonical(value)
    try:
        return read_text(value)
    except RecordError as error:
        raise RecordError(f"{role}: {error}") from None


_FIELD_READERS: dict[str, Callable[..., Any]] = {
    "text": _field_text,
    "numbers": read_number,
    "vectors": read_vector,
}


def convert(values: list[Any], read: Callable[[Any], T], faults: Faults) -> list[T]:
    """Read each distinct value once, and go row by row only if one of them is bad."""
    kinds = set(map(type, values))
    # True equals 1 as a key, and a list cannot be one.
    if kinds <= {str, int, float, _NULL} or kinds <= {str, bool, _NULL} or kinds <= {bytes, _NULL}:
        with suppress(RecordError):
            table = {value: read(value) for value in dict.fromkeys(values)}
            return list(map(table.__getitem__, values))
    converted: list[Any] = [None] * len(values)
    for row, value in enumerate(values):
        try:
            converted[row] = read(value)
        except RecordError as error:
            faults.setdefault(row, str(error))
    return converted


def _texts(
    values: list[Any], faults: Faults, read: Callable[[Any], str | None] = read_text
) -> list[str | None]:
    return values if set(map(type, values)) <= {str, _NULL} else convert(values, read, faults)


def _ids(values: list[Any], faults: Faults) -> list[RecordId | None]:
    kinds = set(map(type, values))
    if kinds == {int} and min(values) >= -(1 << 63) and max(values) < 1 << 64:
        return values
    is_plain = kinds == {str} and all(values) and "".join(values).isascii()
    if is_plain and max(map(len, values)) <= MAX_ID_LENGTH:
        return values
    return convert(values, read_id, faults)
