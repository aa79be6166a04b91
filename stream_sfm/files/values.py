"""A reader's raw values as the texts, labels, ids, weights and times of records."""

import logging
import math
import re
import unicodedata
from collections.abc import Callable
from decimal import Decimal
from typing import Any, TypeVar

from stream_sfm.errors import RecordError
from stream_sfm.files.options import ReadOptions
from stream_sfm.files.rows import Rows
from stream_sfm.files.times import TimeParser
from stream_sfm.records.block import Block, RecordId
from stream_sfm.records.canonical import canonical
from stream_sfm.support.terminal import printable

logger = logging.getLogger(__name__)

T = TypeVar("T")

_MAX_LABEL = 1000
_MAX_WATCHED_LABELS = 10_000
_EXACT_FLOATS = 2**53
_SCIENTIFIC = re.compile(r"-?\d(\.\d+[eE][-+]?|[eE][-+])\d\d?")
_NOT_UNICODE = "the record has bytes that are not valid in its encoding (see --encoding)"


class Values:
    """Makes blocks of one stream's rows, and adds to their faults the values that are unusable."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._rows_before = 0
        self._source: str | None = None
        self._times = TimeParser(options.time_format)
        self._spellings: dict[str, str] = {}
        self._labels: set[str] = set()
        self._met_empty_text = False

    def block(self, rows: Rows) -> Block:
        count, columns, faults = len(rows), rows.columns, rows.faults
        nothing = [None] * count
        block = Block(range(self._rows_before + 1, self._rows_before + count + 1), nothing, nothing)
        self._rows_before += count
        if "id" in columns:
            block.ids = _ids(columns["id"], faults)
        if "label" in columns and self._options.labels != "unused":
            block.labels = _convert(columns["label"], self._label, faults)
        if "text" in columns:
            block.texts = _texts(columns["text"], faults)
        if "weight" in columns:
            block.weights = _convert(columns["weight"], _weight, faults)
        block.times = self._seconds(rows) if "time" in columns else rows.times
        if not all(block.texts):
            self._check_missing_texts(block, "id" in columns, faults)
            self._warn_of_empty_text(block, rows)
        return block

    def _warn_of_empty_text(self, block: Block, rows: Rows) -> None:
        """An empty text is a record, but a row of totals or of units has one too."""
        empty = (row for row, text in enumerate(block.texts) if text == "")
        usable = (row for row in empty if row not in rows.faults)
        if not self._met_empty_text and (row := next(usable, None)) is not None:
            self._met_empty_text = True
            place = printable(rows.origin(row))
            logger.warning("%s and maybe others: an empty text counts as a record", place)

    def _check_missing_texts(self, block: Block, has_ids: bool, faults: dict[int, str]) -> None:
        for row, text in enumerate(block.texts):
            if text is not None:
                continue
            has_id = has_ids and block.ids[row] is not None
            if not self._options.need_texts:
                if not has_id:
                    faults.setdefault(row, "the label has no id")
            elif not (self._options.late_labels and has_id and block.labels[row]):
                faults.setdefault(row, "the record has no text")

    def _seconds(self, rows: Rows) -> list[float]:
        values, source = rows.columns["time"], rows.origin(0).source
        if source != self._source:
            self._source, self._times = source, TimeParser(self._options.time_format)
            self._times.study(source, values)
        return _convert(values, self._times.seconds, rows.faults)

    def _label(self, value: object) -> str | None:
        if isinstance(value, list):
            labels = [_label(item) for item in value]
            if len(set(labels)) > 1 and not self._options.first_label:
                raise RecordError("the record has several labels; --first-label takes the first")
            label = labels[0] if labels else None
        else:
            label = _label(value)
        if label is not None and label not in self._labels:
            self._watch_case(label)
        return label

    def _watch_case(self, label: str) -> None:
        if len(self._labels) < _MAX_WATCHED_LABELS:
            self._labels.add(label)
            first = self._spellings.setdefault(label.casefold(), label)
            if first != label:
                logger.warning(
                    "The labels %r and %r differ only by case, and count as two classes",
                    printable(first, 40),
                    printable(label, 40),
                )


def _convert(values: list[Any], convert: Callable[[Any], T], faults: dict[int, str]) -> list[T]:
    """Convert each distinct value once, and go row by row only if one of them is bad."""
    kinds = set(map(type, values))
    # True equals 1 as a key, and a list cannot be one.
    if kinds <= {str, int, float, type(None)} or kinds <= {str, bool, type(None)}:
        try:
            table = {value: convert(value) for value in dict.fromkeys(values)}
            return list(map(table.__getitem__, values))
        except RecordError:
            pass
    converted: list[Any] = [None] * len(values)
    for row, value in enumerate(values):
        try:
            converted[row] = convert(value)
        except RecordError as error:
            faults.setdefault(row, str(error))
    return converted


def _are_strings(values: list[Any]) -> bool:
    try:
        joined = "".join(values)
        return joined.isascii() or bool(joined.encode())
    except (TypeError, UnicodeError):
        return False


def _string(value: str | bytes) -> str:
    try:
        return (value if isinstance(value, bytes) else value.encode()).decode()
    except UnicodeError:
        raise RecordError(_NOT_UNICODE) from None


def _texts(values: list[Any], faults: dict[int, str]) -> list[str | None]:
    return values if _are_strings(values) else _convert(values, _text, faults)


def _text(value: object) -> str | None:
    if isinstance(value, str | bytes):
        return _string(value)
    if value is None:
        return None
    raise RecordError(f"the text is {_kind(value)}, not a string")


def _label(value: object) -> str | None:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return None
    if isinstance(value, int | float):
        value = canonical(value)
    if not isinstance(value, str | bytes | Decimal):
        raise RecordError(f"the label is {_kind(value)}")
    label = str(value) if isinstance(value, Decimal) else _string(value).strip()
    if len(label) > _MAX_LABEL:
        raise RecordError(f"the label has over {_MAX_LABEL:,} characters")
    if _SCIENTIFIC.fullmatch(label):
        return canonical(float(label))
    return canonical(unicodedata.normalize("NFC", label)) or None


def _ids(values: list[Any], faults: dict[int, str]) -> list[RecordId | None]:
    if _are_strings(values):
        ids: list[Any] = list(map(str.strip, values))
        return ids if all(ids) else [one or None for one in ids]
    return values if set(map(type, values)) == {int} else _convert(values, _id, faults)


def _id(value: object) -> RecordId | None:
    if isinstance(value, str | bytes):
        return _string(value).strip() or None
    if isinstance(value, Decimal):
        return str(value)
    if isinstance(value, float):
        if abs(value) >= _EXACT_FLOATS:
            raise RecordError(
                "the id is too large a number to keep its digits; write it as a string"
            )
        return None if math.isnan(value) else int(value) if value.is_integer() else str(value)
    if value is None or type(value) is int:
        return value
    raise RecordError(f"the id is {_kind(value)}")


def _weight(value: object) -> float:
    if value is None or (isinstance(value, str) and not value.strip()):
        return 1.0
    try:
        weight = float(value) if isinstance(value, str | int | float | Decimal) else math.nan
    except (ValueError, OverflowError):
        weight = math.nan
    if not 0 <= weight < math.inf:
        shown = repr(printable(value, 40)) if isinstance(value, str | float) else _kind(value)
        raise RecordError(f"the weight must be a number from 0 up, such as 1.5, not {shown}")
    return weight


def _kind(value: object) -> str:
    kinds = {bool: "true or false", int: "a number", float: "a number", list: "a list"}
    return kinds.get(type(value), "an object")
