"""A file's rows as blocks: the shared validator, and what only a file needs or is warned of."""

import logging
import shlex
from dataclasses import replace
from itertools import filterfalse
from typing import Any

from stream_sfm.files.detect.columns import announce
from stream_sfm.files.options import ReadOptions
from stream_sfm.files.rows import Rows
from stream_sfm.files.times import TimeParser
from stream_sfm.records.block import Block
from stream_sfm.records.canonical import canonical
from stream_sfm.records.labels import TAG_SEPARATORS
from stream_sfm.records.validator import Validator, convert
from stream_sfm.records.values import read_label
from stream_sfm.support.terminal import printable

logger = logging.getLogger(__name__)

_MAX_WATCHED_LABELS = 10_000
# As R, databases, Python, pandas, Excel, Weka and JavaScript write a missing value.
_OFTEN_MISSING = {"NA", "N/A", "n/a", "NULL", "null", "(null)", "\\N", "None", "nan", "NaN", "<NA>"}
_OFTEN_MISSING |= {"#N/A", "#NA", "?", "nil", "undefined", "Null", "NAN"}
_NOT_UNICODE = "the record has bytes that are not valid in its encoding (see --encoding)"


class Values:
    """Makes blocks of one stream's rows, and adds to their faults the values that are unusable."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._validator = Validator(options.shape, options.first_label)
        self._are_classes = options.shape.task in (None, "classification")
        self._seeks_separator = (
            options.shape.task == "multi-label" and not options.shape.tag_separator
        )
        self._rows_before = 0
        self._source: str | None = None
        self._times = TimeParser(options.time_format)
        self._spellings: dict[str, str] = {}
        self._labels: set[str | None] = {None}
        self._missing = {read_label(label) for label in options.missing_label} - {None}
        self._met_empty_text = False

    def block(self, rows: Rows) -> Block:
        count, columns, faults = len(rows), dict(rows.columns), rows.faults
        if self._options.labels == "unused":
            columns = {role: cells for role, cells in columns.items() if role[:5] != "label"}
        if not self._are_classes:
            self._prepare_labels(columns, rows)
        if "id" in columns and not rows.typed:
            columns["id"] = [cell and cell.strip() for cell in columns["id"]]
        block = self._validator.block(columns, count, faults)
        if "id" not in columns:
            block.ids = range(self._rows_before + 1, self._rows_before + count + 1)
        self._rows_before += count
        _check_encoding(block, rows)
        labels = set(block.labels if self._are_classes else ())
        if labels & self._missing:
            block.labels = [None if label in self._missing else label for label in block.labels]
        for label in dict.fromkeys(block.labels) if labels - self._labels - self._missing else ():
            if isinstance(label, str) and label not in self._labels:
                self._watch(label)
        block.times = self._seconds(rows) if "time" in columns else rows.times
        if not all(block.texts):
            self._check_missing_texts(block, "id" in columns, faults)
            if block.numbers is None:
                self._warn_of_empty_text(block, rows)
        return block

    def _prepare_labels(self, columns: dict[str, list[Any]], rows: Rows) -> None:
        """Tags and numbers are read only once the cells that mean no label are gone."""
        for role in [role for role in columns if role[:5] == "label" and self._missing]:
            columns[role] = [
                None
                if isinstance(cell, str | int | float)
                and canonical(str(cell).strip()) in self._missing
                else cell
                for cell in columns[role]
            ]
        if self._seeks_separator and (cells := [c for c in columns.get("label", ()) if c]):
            self._seeks_separator = False
            if separator := _tag_separator([c.strip() for c in cells[:1000] if isinstance(c, str)]):
                source = rows.origin(0).source
                announce(source, f"tags are separated by {separator!r} (see --tag-separator)")
                self._validator = Validator(replace(self._options.shape, tag_separator=separator))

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
        return convert(values, self._times.seconds, rows.faults)

    def _watch(self, label: str) -> None:
        if len(self._labels) < _MAX_WATCHED_LABELS:
            self._labels.add(label)
            if label in _OFTEN_MISSING:
                logger.warning(
                    "The label %s counts as a class; if it means no label, add --missing-label %s",
                    label,
                    shlex.quote(label),
                )
            first = self._spellings.setdefault(label.casefold(), label)
            if first != label and first.casefold() not in ("true", "false"):
                logger.warning(
                    "The labels %r and %r differ only by case, and count as two classes",
                    printable(first, 40),
                    printable(label, 40),
                )


def _tag_separator(cells: list[str]) -> str | None:
    """A space only if words are seen to combine freely: one tag may have spaces in it."""
    cells = [cell for cell in cells if cell[:1] not in ("", "[", "{", "(", "<")]
    counts = {mark: sum(mark in cell for cell in cells) for mark in TAG_SEPARATORS}
    spaced = [cell.split() for cell in set(cells) if " " in cell]
    if max(counts.values()) > len(spaced) / 50:
        return max(counts, key=counts.__getitem__)
    if not spaced:
        return None
    alone, words = set(cells), {word for cell in spaced for word in cell}
    combine = 2 * sum(not alone.isdisjoint(cell) for cell in spaced) >= len(spaced)
    return " " if combine or len(words) <= len(spaced) else ","


def _check_encoding(block: Block, rows: Rows) -> None:
    """Readers keep a byte that they cannot decode as half of a surrogate pair."""
    if _is_unicode("".join(filterfalse(str.isascii, filter(None, block.texts)))):
        return
    for row, text in enumerate(block.texts):
        if text and not _is_unicode(text):
            origin = rows.origin(row)
            is_json_escape = rows.typed and origin.unit != "record" and _is_unicode(origin.record)
            if not is_json_escape:
                rows.faults.setdefault(row, _NOT_UNICODE)


def _is_unicode(text: str) -> bool:
    try:
        return text.isascii() or bool(text.encode())
    except UnicodeError:
        return False
