"""A file's rows as blocks: the shared validator, and what only a file needs or is warned of."""

import logging
from itertools import filterfalse
from typing import Any

from stream_sfm.files.options import ReadOptions
from stream_sfm.files.rows import Rows, role_kind
from stream_sfm.files.tag_columns import TagColumns
from stream_sfm.files.times import TimeParser
from stream_sfm.records.block import Block
from stream_sfm.records.canonical import canonical
from stream_sfm.records.number_columns import NumberColumns
from stream_sfm.records.validator import Validator, convert
from stream_sfm.records.values import read_label
from stream_sfm.support.terminal import printable

logger = logging.getLogger(__name__)

_NOT_UNICODE = "the record has bytes that are not valid in its encoding (see --encoding)"


class BlockBuilder:
    """Makes blocks of one stream's rows, and adds to their faults the values that are unusable."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._tags = TagColumns(options) if options.shape.task.has_tags else None
        self._validator = Validator(options.shape, options.first_label)
        self._are_classes = options.shape.task.has_one_class
        self._missing_labels = {read_label(label) for label in options.missing_label} - {None}
        self._rows_before = 0
        self._source: str | None = None
        self._times: TimeParser | None = TimeParser(options.time_format)  # it checks the format
        self._met_empty_text = False

    @property
    def number_columns(self) -> NumberColumns:
        return self._validator.number_columns

    def block(self, rows: Rows) -> Block:
        """The block of all the rows, the bad ones too."""
        count = len(rows)
        columns = dict(rows.columns)
        if rows.source != self._source:
            self._start_source(rows.source)
        if self._options.labels == "unused":
            columns = {role: cells for role, cells in columns.items() if role_kind(role) != "label"}
        if self._tags:
            self._tags.rewrite(columns, rows.source or rows.origin(0).source)
            if self._tags.separator:
                self._validator.use_tag_separator(self._tags.separator)
        elif self._missing_labels and not self._are_classes and "label" in columns:
            columns["label"] = list(map(self._unless_missing, columns["label"]))
        if "id" in columns and not rows.typed:
            columns["id"] = [cell and cell.strip() for cell in columns["id"]]
        self.number_columns.study(columns)
        block = self._validator.block(columns, count, rows.faults)
        if "id" not in columns:
            block.ids = range(self._rows_before + 1, self._rows_before + count + 1)
        self._rows_before += count
        _check_encoding(block, rows)
        missing = self._missing_labels
        if missing and self._are_classes:
            block.labels = [None if label in missing else label for label in block.labels]
        block.times = self._seconds(rows) if "time" in columns else rows.times
        if not all(block.texts):
            self._check_missing_texts(block, "id" in columns, rows.faults)
            if block.numbers is None:
                self._warn_of_empty_text(block, rows)
        return block

    def _start_source(self, source: str) -> None:
        """Each file may write its times and its numbers in its own way."""
        self._source = source
        self._times = None
        for column in self.number_columns.by_role.values():
            column.start_source()

    def _unless_missing(self, cell: Any) -> Any:
        """A target is read only once the cells that mean no label are gone."""
        is_plain = isinstance(cell, str | int | float)
        return None if is_plain and canonical(str(cell).strip()) in self._missing_labels else cell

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
        if self._times is None:
            self._times = TimeParser(self._options.time_format)
            self._times.study(rows.origin(0).source, values)
        return convert(values, self._times.seconds, rows.faults)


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
