"""From columns of values, as a file or a topic spells them, to a block."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from stream_sfm.errors import RecordError
from stream_sfm.records.block import Block, RecordId
from stream_sfm.records.values import MAX_ID_LENGTH, read_id, read_label, read_text, read_weight

T = TypeVar("T")
Faults = dict[int, str]  # row -> the first thing that is wrong with it
_NULL = type(None)


class Validator:
    """Works a column at a time, and goes row by row only through a column that needs it."""

    def __init__(self, first_label: bool = False) -> None:
        self._read_label = partial(read_label, first=first_label)

    def block(self, columns: Mapping[str, list[Any]], count: int, faults: Faults) -> Block:
        """`columns` are by role; any may be absent. A bad row keeps its place and gets a fault."""
        nothing = [None] * count
        block = Block(nothing, nothing, nothing)
        if "id" in columns:
            block.ids = _ids(columns["id"], faults)
        if "label" in columns:
            block.labels = convert(columns["label"], self._read_label, faults)
        if "text" in columns:
            block.texts = _texts(columns["text"], faults)
        if "weight" in columns:
            weights = zip(convert(columns["weight"], read_weight, faults), block.texts, strict=True)
            block.weights = [1.0 if w is None and text is not None else w for w, text in weights]
        return block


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


def _texts(values: list[Any], faults: Faults) -> list[str | None]:
    return values if set(map(type, values)) <= {str, _NULL} else convert(values, read_text, faults)


def _ids(values: list[Any], faults: Faults) -> list[RecordId | None]:
    kinds = set(map(type, values))
    if kinds == {int} and min(values) >= -(1 << 63) and max(values) < 1 << 64:
        return values
    is_plain = kinds == {str} and all(values) and "".join(values).isascii()
    if is_plain and max(map(len, values)) <= MAX_ID_LENGTH:
        return values
    return convert(values, read_id, faults)
