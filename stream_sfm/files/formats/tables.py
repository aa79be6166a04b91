"""Records from CSV and TSV files."""

import logging
from collections.abc import Iterator
from functools import cache
from itertools import chain
from typing import Any

from stream_sfm.files.detect.choice import choose_columns
from stream_sfm.files.detect.layout import TableLayout, find_layout, new_splitter
from stream_sfm.files.formats.cells import TableRow, has_content
from stream_sfm.files.opening import PIECE_BYTES
from stream_sfm.files.options import ReadOptions
from stream_sfm.files.rows import Origin, OriginOfRow, Rows, line_origins, role_kind
from stream_sfm.files.text import LineChunk, TextFile
from stream_sfm.support.terminal import printable

logger = logging.getLogger(__name__)


def read_tsv(text: TextFile, options: ReadOptions) -> Iterator[Rows]:
    return read_csv(text, options, "\t")


def read_csv(text: TextFile, options: ReadOptions, usual_separator: str = ",") -> Iterator[Rows]:
    chunks = text.chunks()
    first = next(chunks, LineChunk(1, ""))
    layout = find_layout(first, usual_separator, options)
    if not layout.header and not layout.rows:
        return
    _, body = first.cut(layout.start - first.first_line)
    table = TableReader(text.name, layout, options)
    yield from table.rows(chain([body] if body.text else [], chunks))


class TableReader:
    """Makes rows of a table whose layout is known. `part` names a workbook's sheet."""

    def __init__(
        self, source: str, layout: TableLayout, options: ReadOptions, part: str = ""
    ) -> None:
        self._source = source
        self._limit = options.max_record_bytes
        self._width = layout.width
        self._splitter = new_splitter(layout.separator, options)
        self._splitter.is_row = layout.is_row
        self._splitter.width = layout.width
        described = ", ".join(filter(None, [part, str(layout)]))
        chosen = choose_columns(source, described, layout.columns, options)
        self._indexes: dict[str, int] = {role: column.key for role, column in chosen.items()}
        self._trim = "text" in chosen and layout.is_padded(self._indexes["text"])
        self._late_labels = options.late_labels and "id" in chosen
        self._header = layout.header.cells if layout.header else None
        # Columns at the end with no name, or with no header no values, may be left off a row.
        if self._header:
            used = [column for column in layout.columns if column.name]
        else:
            used = [column for column in layout.columns if column.values]
        self._least_width = max(column.number for column in [*used, *chosen.values()])
        self._warned: set[str] = set()

    def rows(self, chunks: Iterator[LineChunk]) -> Iterator[Rows]:
        chunks = self._splitter.closed_chunks(chunks, self._limit)
        for chunk in chunks:
            rows = self._clean_rows(chunk)
            if rows is not None:
                yield rows
            else:
                yield from self.batches(self._splitter.rows(chunk, chunks, self._limit))

    def _clean_rows(self, chunk: LineChunk) -> Rows | None:
        """The rows of a chunk that has nothing but full rows, split the quick way; else None."""
        flat = self._splitter.flat_cells(chunk, self._width)
        if flat is None:
            return None
        cells, step = flat
        columns = {role: cells[index::step] for role, index in self._indexes.items()}
        role, index = next(iter(self._indexes.items()))
        if self._has_blank_row(columns[role], cells, step):
            return None
        if self._header and self._header[index] in columns[role]:
            return None
        for unnamed in range(self._least_width, self._width):
            if any(cells[unnamed::step]):
                return None
        return Rows(self._tidy(columns), self._lazy_origins(chunk))

    def _has_blank_row(self, column: list[str], cells: list[str], step: int) -> bool:
        """Only a row whose cell in `column` is blank needs a look."""
        if all(map(str.strip, column)):
            return False
        starts = [row * step for row, cell in enumerate(column) if not cell.strip()]
        return not all(has_content(cells[start : start + self._width]) for start in starts)

    def _lazy_origins(self, chunk: LineChunk) -> OriginOfRow:
        """Origins that split the chunk into rows only when one is asked for."""
        rows = cache(lambda: list(self._splitter.rows(chunk, iter(()), 0)))
        return lambda row: Origin(self._source, "line", rows()[row].line, rows()[row].record)

    def batches(self, rows: Iterator[TableRow]) -> Iterator[Rows]:
        """Rows that are already split, in batches."""
        batch = []
        size = 0
        for row in rows:
            if row.cells != self._header:  # files that were joined repeat it
                batch.append(row)
                size += len(row.record)
            if size >= PIECE_BYTES:
                yield self._as_rows(batch)
                batch = []
                size = 0
        if batch:
            yield self._as_rows(batch)

    def _as_rows(self, rows: list[TableRow]) -> Rows:
        self._warn_of_quotes(rows)
        faults = {}
        for place, row in enumerate(rows):
            if len(row.cells) == self._least_width:
                continue
            if fault := self._fault(row):
                faults[place] = fault
                row.cells[:] = [""] * self._width
        columns = {}
        for role, index in self._indexes.items():
            columns[role] = [row.cells[index] for row in rows]
        lines = [row.line for row in rows]
        records = [row.record for row in rows]
        return Rows(self._tidy(columns), line_origins(self._source, lines, records), faults)

    def _warn_of_quotes(self, rows: list[TableRow]) -> None:
        if line := self._splitter.first_stray_quote:
            has_escapes = any('\\"' in row.record for row in rows)
            hint = "; see --backslash-escapes" if has_escapes else ""
            self._warn_once(line, "a quote that does not enclose its cell is kept as text", hint)
        if line := self._splitter.first_cell_like_rows:
            self._warn_once(
                line,
                "a quoted cell has lines that look like rows; if its quotes are only text, "
                "add --no-quoting",
            )

    def _fault(self, row: TableRow) -> str | None:
        count = len(row.cells)
        if count < self._least_width or has_content(row.cells[self._width :]):
            return f"the row has {count} {'cell' if count == 1 else 'cells'}, not {self._width}"
        if self._header and has_content(row.cells[self._least_width :]):
            self._warn_once(row.line, "cells in columns that have no name are left out")
        return None

    def _tidy(self, columns: dict[str, list[Any]]) -> dict[str, list[Any]]:
        if self._trim:
            columns["text"] = list(map(str.strip, columns["text"]))
        if self._late_labels:
            _mark_late_labels(columns)
        return columns

    def _warn_once(self, line: int, message: str, hint: str = "") -> None:
        if message not in self._warned:
            self._warned.add(message)
            logger.warning(
                "%s, line %d and maybe others: %s", printable(self._source), line, message + hint
            )


def _mark_late_labels(columns: dict[str, list[Any]]) -> None:
    """Make an empty text beside a label None: a table has no other way to leave a text out."""
    labels = [cells for role, cells in columns.items() if role_kind(role) == "label"]
    if not labels:
        return
    labelled = list(map(any, zip(*labels, strict=True)))
    for role, cells in columns.items():
        if role_kind(role) == "text":
            pairs = zip(cells, labelled, strict=True)
            columns[role] = [None if has_label and not text else text for text, has_label in pairs]
