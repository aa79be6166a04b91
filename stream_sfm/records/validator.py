"""From columns of values, as a file or a topic spells them, to a block."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from types import NoneType
from typing import Any, TypeVar

import numpy as np

from stream_sfm.errors import RecordError
from stream_sfm.records.block import Block, RecordId
from stream_sfm.records.columns import NO_VECTOR, Columns
from stream_sfm.records.fields import joined_texts
from stream_sfm.records.label_form import NO_TASK
from stream_sfm.records.labels import flagged_tags, likelier_task
from stream_sfm.records.number_columns import NumberColumns
from stream_sfm.records.numbers import read_number, read_vector
from stream_sfm.records.shape import Shape
from stream_sfm.records.values import (
    MAX_ID_LENGTH,
    STORABLE_INTEGERS,
    read_field_text,
    read_id,
    read_text,
    read_weight,
)

logger = logging.getLogger(__name__)

T = TypeVar("T")
Faults = dict[int, str]  # row -> the first thing that is wrong with it
_WATCHED_LABELS = 1000
_LABELS_BETWEEN_CHECKS = 10
_ENOUGH_TO_MISS_A_FIELD = 50
_TAG_ROLE = "label "  # and then the tag's name
# Values of these types can be keys of one dict. True and 1 cannot, since they would be one key.
_KEYS_TOGETHER = ({str, int, float, NoneType}, {str, bool, NoneType}, {bytes, NoneType})


class Validator:
    """Checks the columns of one source, and makes blocks of them.

    It works a column at a time, and goes row by row only through a column that needs it.
    """

    def __init__(self, shape: Shape | None = None, first_label: bool = False) -> None:
        shape = shape or Shape()
        self._fields = shape.fields
        self._read_label = partial(
            shape.task.read_label, separator=shape.tag_separator, first=first_label
        )
        learns_classes = shape.task.has_one_class and shape.task is not NO_TASK
        self._task_watch = _WrongTaskWatch() if learns_classes else None
        self._unseen_fields = shape.field_roles()  # those that no record has had yet
        self._records = 0
        self.number_columns = NumberColumns(shape)

    def use_tag_separator(self, separator: str) -> None:
        """Split tags at the separator that a file's first rows have shown."""
        self._read_label = partial(self._read_label, separator=separator)

    def block(self, columns: Mapping[str, list[Any]], count: int, faults: Faults) -> Block:
        """The block of `count` rows. A bad row keeps its place, and gets a fault.

        `columns` are by role, and any may be absent.
        """
        nothing = [None] * count
        block = Block(nothing, nothing, nothing)
        if "id" in columns:
            block.ids = _ids(columns["id"], faults)
        block.labels = self.labels(columns, count, faults)
        if self._task_watch:
            self._task_watch.add(block.labels)
        if not self._fields.plain:
            block.set_records(self._field_columns(columns, count, faults))
        elif "text" in columns:
            block.texts = _texts(columns["text"], read_text, faults)
        if "weight" in columns:
            block.weights = _weights(self._values("weight", columns, faults), block.texts, faults)
        return block

    def labels(
        self, columns: Mapping[str, list[Any]], count: int, faults: Faults
    ) -> Sequence[str | None]:
        """Each row's label, from one column or from a column for each tag."""
        tags = [role.removeprefix(_TAG_ROLE) for role in columns if role.startswith(_TAG_ROLE)]
        if tags:
            rows = zip(*(columns[_TAG_ROLE + tag] for tag in tags), strict=True)
            flags = [zip(tags, row, strict=True) for row in rows]
            return convert(flags, flagged_tags, faults)
        if "label" in columns:
            return convert(self._values("label", columns, faults), self._read_label, faults)
        return [None] * count

    def _values(self, role: str, columns: Mapping[str, list[Any]], faults: Faults) -> list[Any]:
        """A column's values, with any numbers among them read as that column writes them."""
        reader = self.number_columns.by_role.get(role)
        return reader.numbers(columns[role], faults) if reader else columns[role]

    def _field_columns(
        self, columns: Mapping[str, list[Any]], count: int, faults: Faults
    ) -> Columns:
        """The records of several fields. The text is None in a row that has none of them."""
        fields = self._fields
        texts = [self._field("text", name, columns, count, faults) for name in fields.texts]
        numbers = [self._field("numbers", name, columns, count, faults) for name in fields.numbers]
        vectors = [self._field("vectors", name, columns, count, faults) for name in fields.vectors]

        joined: list[Any] = joined_texts(texts) if texts else [""] * count
        empty_rows = _rows_without_values(texts + numbers + vectors)
        for row in empty_rows:
            joined[row] = None
        self._records += count - len(empty_rows)
        self._warn_of_unseen_fields()

        by_field = np.array(numbers, np.float64).reshape(len(numbers), count)
        return Columns(joined, by_field.T.copy(), tuple(map(_with_empty_vectors, vectors)))

    def _field(
        self, kind: str, name: str, columns: Mapping[str, list[Any]], count: int, faults: Faults
    ) -> list[Any]:
        """The checked values of one field, with None where it is missing."""
        role = f"{kind} {name}"
        if role not in columns:
            self._unseen_fields.pop(role, None)  # the source has said so already
            return [None] * count
        field = f"the field {name!r}"
        values: list[Any]
        own_faults: Faults = {}
        if kind == "text":
            values = _texts(columns[role], partial(read_field_text, role=field), own_faults)
        elif kind == "numbers":
            values = columns[role]
            if not _are_finite_numbers(values):
                values = self._values(role, columns, own_faults)
                values = convert(values, partial(read_number, role=field), own_faults)
        else:
            values = convert(columns[role], partial(read_vector, role=field), own_faults)
        for row, fault in own_faults.items():
            faults.setdefault(row, fault)
        if role in self._unseen_fields and (
            own_faults or any(value is not None for value in values)
        ):
            del self._unseen_fields[role]
        return values

    def _warn_of_unseen_fields(self) -> None:
        if self._records < _ENOUGH_TO_MISS_A_FIELD:
            return
        for name in self._unseen_fields.values():
            logger.warning("none of the first %d records has the field %r", self._records, name)
        self._unseen_fields = {}


class _WrongTaskWatch:
    """Warns, once, if the first labels of a classification look like those of another task."""

    def __init__(self) -> None:
        self._labels: list[Any] = []
        self._done = False

    def add(self, labels: Sequence[Any]) -> None:
        if self._done:
            return
        checks_before = len(self._labels) // _LABELS_BETWEEN_CHECKS
        self._labels += filter(None, labels[:_WATCHED_LABELS])
        hint = None
        if len(self._labels) // _LABELS_BETWEEN_CHECKS > checks_before:
            hint = likelier_task(list(set(self._labels)), len(self._labels))
        if hint:
            logger.warning("%s; as it is, each counts as a class", hint)
        self._done = bool(hint) or len(self._labels) >= _WATCHED_LABELS


def convert(values: list[Any], read: Callable[[Any], T], faults: Faults) -> list[T]:
    """`read` of each value. A row for which it raises gets None and a fault.

    Each distinct value is read once, unless one of them is bad or cannot be a key.
    """
    types = set(map(type, values))
    if any(types <= together for together in _KEYS_TOGETHER):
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
    values: list[Any], read: Callable[[Any], str | None], faults: Faults
) -> list[str | None]:
    """A column of texts. One that holds only strings needs no reading."""
    if set(map(type, values)) <= {str, NoneType}:
        return values
    return convert(values, read, faults)


def _are_finite_numbers(values: list[Any]) -> bool:
    """Whether a column needs no reading, since it holds nothing else."""
    if not set(map(type, values)) <= {int, float}:
        return False
    try:
        return math.isfinite(sum(values, 0.0))
    except OverflowError:
        return False


def _ids(values: list[Any], faults: Faults) -> list[RecordId | None]:
    """A column of ids. The two usual kinds are checked as a whole, since ids seldom repeat."""
    types = set(map(type, values))
    if types == {int} and min(values) in STORABLE_INTEGERS and max(values) in STORABLE_INTEGERS:
        return values
    is_ascii = types == {str} and all(values) and "".join(values).isascii()
    if is_ascii and max(map(len, values)) <= MAX_ID_LENGTH:
        return values
    return convert(values, read_id, faults)


def _weights(values: list[Any], texts: Sequence[str | None], faults: Faults) -> list[float | None]:
    """A record without a weight has 1. A late label keeps None, and so takes its record's."""
    pairs = zip(convert(values, read_weight, faults), texts, strict=True)
    return [1.0 if weight is None and text is not None else weight for weight, text in pairs]


def _rows_without_values(columns: list[list[Any]]) -> list[int]:
    """The rows that are None in every column."""
    rows = [row for row, value in enumerate(columns[0]) if value is None]
    for column in columns[1:]:
        rows = [row for row in rows if column[row] is None]
    return rows


def _with_empty_vectors(vectors: list[Any]) -> list[Any]:
    return [NO_VECTOR if vector is None else vector for vector in vectors]
