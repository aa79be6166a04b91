"""A file's rows as blocks: the shared validator, and what only a file needs or is warned of."""

import logging
import shlex
from dataclasses import replace
from itertools import chain, filterfalse
from typing import Any

from stream_sfm.files.detect.columns import announce
from stream_sfm.files.options import ReadOptions
from stream_sfm.files.rows import Rows, role_kind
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


class BlockBuilder:
    """Makes blocks of one stream's rows, and adds to their faults the values that are unusable."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._validator = Validator(options.shape, options.first_label)
        self._are_classes = options.shape.task in (None, "classification")
        self._seeks_separator = (
            options.shape.task == "multi-label" and not options.shape.tag_separator
        )
        self._rows_before = 0
        self._time_source: str | None = None
        self._times = TimeParser(options.time_format)
        self._first_spellings: dict[str, str] = {}
        self._watched_labels: set[str | None] = {None}
        self._missing_labels = {read_label(label) for label in options.missing_label} - {None}
        self._met_empty_text = False

    def block(self, rows: Rows) -> Block:
        """The block of all the rows, the bad ones too."""
        count = len(rows)
        columns = dict(rows.columns)
        if self._options.labels == "unused":
            columns = {role: cells for role, cells in columns.items() if role_kind(role) != "label"}
        if not self._are_classes:
            self._prepare_labels(columns, rows)
        if "id" in columns and not rows.typed:
            columns["id"] = [cell and cell.strip() for cell in columns["id"]]
        block = self._validator.block(columns, count, rows.faults)
        if "id" not in columns:
            block.ids = range(self._rows_before + 1, self._rows_before + count + 1)
        self._rows_before += count
        _check_encoding(block, rows)
        if self._are_classes:
            self._check_classes(block)
        block.times = self._seconds(rows) if "time" in columns else rows.times
        if not all(block.texts):
            self._check_missing_texts(block, "id" in columns, rows.faults)
            if block.numbers is None:
                self._warn_of_empty_text(block, rows)
        return block

    def _check_classes(self, block: Block) -> None:
        """Take out the labels that mean none, and look at the new ones."""
        labels = set(block.labels)
        missing = self._missing_labels
        if labels & missing:
            block.labels = [None if label in missing else label for label in block.labels]
        if labels - self._watched_labels - missing:
            for label in dict.fromkeys(block.labels):
                if isinstance(label, str) and label not in self._watched_labels:
                    self._watch(label)

    def _prepare_labels(self, columns: dict[str, list[Any]], rows: Rows) -> None:
        """Tags and numbers are read only once the cells that mean no label are gone."""
        for role, cells in columns.items():
            if self._missing_labels and role_kind(role) == "label":
                columns[role] = [None if self._means_no_label(cell) else cell for cell in cells]
        if self._seeks_separator:
            self._find_separator(columns.get("label", []), rows.origin(0).source)

    def _means_no_label(self, cell: object) -> bool:
        if not isinstance(cell, str | int | float):
            return False
        return canonical(str(cell).strip()) in self._missing_labels

    def _find_separator(self, cells: list[Any], source: str) -> None:
        filled = [cell for cell in cells if cell]
        if not filled:
            return
        self._seeks_separator = False
        separator = _tag_separator(
            [cell.strip() for cell in filled[:1000] if isinstance(cell, str)]
        )
        if separator:
            announce(source, f"tags are separated by {separator!r} (see --tag-separator)")
            self._validator = Validator(replace(self._options.shape, tag_separator=separator))

    def _warn_of_empty_text(self, block: Block, rows: Rows) -> None:
        """An empty text is a record, but a row of totals or of units has one too."""
        if self._met_empty_text:
            return
        for row, text in enumerate(block.texts):
            if text == "" and row not in rows.faults:
                self._met_empty_text = True
                place = printable(rows.origin(row))
                logger.warning("%s and maybe others: an empty text counts as a record", place)
                return

    def _check_missing_texts(self, block: Block, has_ids: bool, faults: dict[int, str]) -> None:
        """Only a label for a record that is elsewhere may lack a text, and it needs an id."""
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
        values = rows.columns["time"]
        source = rows.origin(0).source
        if source != self._time_source:
            self._time_source = source
            self._times = TimeParser(self._options.time_format)
            self._times.study(source, values)
        return convert(values, self._times.seconds, rows.faults)

    def _watch(self, label: str) -> None:
        """Warn of a new label that may mean none, or the same as another."""
        if len(self._watched_labels) < _MAX_WATCHED_LABELS:
            self._watched_labels.add(label)
            if label in _OFTEN_MISSING:
                logger.warning(
                    "The label %s counts as a class; if it means no label, add --missing-label %s",
                    label,
                    shlex.quote(label),
                )
            first = self._first_spellings.setdefault(label.casefold(), label)
            if first != label and first.casefold() not in ("true", "false"):
                logger.warning(
                    "The labels %r and %r differ only by case, and count as two classes",
                    printable(first, 40),
                    printable(label, 40),
                )


def _tag_separator(cells: list[str]) -> str | None:
    """What separates the tags: a space only if words combine freely, since a tag may hold one."""
    cells = [cell for cell in cells if cell[:1] not in ("", "[", "{", "(", "<")]
    counts = {mark: sum(mark in cell for cell in cells) for mark in TAG_SEPARATORS}
    spaced = [cell.split() for cell in set(cells) if " " in cell]
    if max(counts.values()) > len(spaced) / 50:
        return max(counts, key=counts.__getitem__)
    if not spaced:
        return None
    whole_cells = set(cells)
    with_known_word = sum(not whole_cells.isdisjoint(words) for words in spaced)
    distinct_words = set(chain.from_iterable(spaced))
    if with_known_word >= len(spaced) / 2 or len(distinct_words) <= len(spaced):
        return " "
    return ","


def _check_encoding(block: Block, rows: Rows) -> None:
    """Fault the rows with undecodable bytes, which readers keep as halves of surrogate pairs."""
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
