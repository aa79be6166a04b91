"""Records from CSV and TSV files."""

import logging
from collections.abc import Iterator
from functools import cache
from itertools import chain
from typing import Any

from stream_sfm.files.detect.choice import choose_columns
from stream_sfm.files.detect.layout import Layout, find_layout, new_splitter
from stream_sfm.files.formats.cells import Row
from stream_sfm.files.opening import PIECE_BYTES
from stream_sfm.files.options import ReadOptions
from stream_sfm.files.rows import Origin, Rows, line_origins
from stream_sfm.files.text import Chunk, Text
from stream_sfm.support.terminal import printable

logger = logging.getLogger(__name__)


def read_tsv(text: Text, options: ReadOptions) -> Iterator[Rows]:
    return read_csv(text, options, "\t")


def read_csv(text: Text, options: ReadOptions, usual_separator: str = ",") -> Iterator[Rows]:
    chunks = text.chunks()
    first = next(chunks, Chunk(1, ""))
    layout = find_layout(first, usual_separator, options)
    if not layout.header and not layout.rows:
        return
    body = first.cut(layout.start - first.first)[1]
    table = Table(text.name, layout, options)
    yield from table.rows(chain([body] if body.text else [], chunks))


class Table:
    def __init__(self, source: str, layout: Layout, options: ReadOptions, part: str = "") -> None:
        self._source = source
        self._limit = options.max_record_bytes
        self._width = layout.width
        self._splitter = new_splitter(layout.separator, options)
        self._splitter.is_row, self._splitter.width = layout.is_row, layout.width
        described = ", ".join(filter(None, [part, str(layout)]))
        chosen = choose_columns(source, described, layout.columns, options)
        self._indexes: dict[str, int] = {role: column.key for role, column in chosen.items()}
        self._trim = "text" in chosen and layout.is_padded(self._indexes["text"])
        self._late_labels = options.late_labels and "id" in chosen
        self._header = layout.header.cells if layout.header else None
        # Columns at the end with no name, or with no header no values, may be left off a row.
        used = [one for one in layout.columns if (one.name if self._header else one.values)]
        self._least_width = max(column.number for column in [*used, *chosen.values()])
        self._warned: set[str] = set()

    def rows(self, chunks: Iterator[Chunk]) -> Iterator[Rows]:
        chunks = self._splitter.closed_chunks(chunks, self._limit)
        for chunk in chunks:
            if (rows := self._clean_rows(chunk)) is not None:
                yield rows
            else:
                yield from self.batches(self._splitter.rows(chunk, chunks, self._limit))

    def _clean_rows(self, chunk: Chunk) -> Rows | None:
        """The rows of a chunk that has nothing but full rows."""
        flat = self._splitter.flat_cells(chunk, self._width)
        if flat is None:
            return None
        cells, step = flat
        columns = {role: cells[index::step] for role, index in self._indexes.items()}
        role, index = next(iter(self._indexes.items()))
        if not all(map(str.strip, columns[role])):
            starts = (row * step for row, cell in enumerate(columns[role]) if not cell.strip())
            if any(not "".join(cells[at : at + self._width]).strip() for at in starts):
                return None
        if self._header and self._header[index] in columns[role]:
            return None
        if any(any(cells[extra::step]) for extra in range(self._least_width, self._width)):
            return None
        rows = cache(lambda: list(self._splitter.rows(chunk, iter(()), 0)))
        return Rows(self._tidy(columns), lambda row: Origin(self._source, "line", *rows()[row][:2]))

    def batches(self, rows: Iterator[Row]) -> Iterator[Rows]:
        batch, size = [], 0
        for row in rows:
            if row.cells != self._header:  # files that were joined repeat it
                batch.append(row)
                size += len(row.record)
            if size >= PIECE_BYTES:
                yield self._as_rows(batch)
                batch, size = [], 0
        if batch:
            yield self._as_rows(batch)

    def _as_rows(self, rows: list[Row]) -> Rows:
        if line := self._splitter.first_stray_quote:
            hint = "; see --backslash-escapes" * any('\\"' in row.record for row in rows)
            self._warn_once(line, "a quote that does not enclose its cell is kept as text", hint)
        if line := self._splitter.first_cell_like_rows:
            self._warn_once(
                line,
                "a quoted cell has lines that look like rows; if its quotes are only text, "
                "add --no-quoting",
            )
        faults = {}
        for place, row in enumerate(rows):
            if len(row.cells) != self._least_width and (fault := self._fault(row)):
                faults[place] = fault
                row.cells[:] = [""] * self._width
        columns = {role: [row.cells[at] for row in rows] for role, at in self._indexes.items()}
        origin = line_origins(
            self._source, [row.line for row in rows], [row.record for row in rows]
        )
        return Rows(self._tidy(columns), origin, faults)

    def _fault(self, row: Row) -> str | None:
        count = len(row.cells)
        if count < self._least_width or any(map(str.strip, row.cells[self._width :])):
            return f"the row has {count} {'cell' if count == 1 else 'cells'}, not {self._width}"
        if self._header and any(map(str.strip, row.cells[self._least_width :])):
            self._warn_once(row.line, "cells in columns that have no name are left out")
        return None

    def _tidy(self, columns: dict[str, list[Any]]) -> dict[str, list[Any]]:
        if self._trim:
            columns["text"] = list(map(str.strip, columns["text"]))
        if self._late_labels:  # a table can only leave a text out by leaving its cell empty
            labels = [cells for role, cells in columns.items() if role.startswith("label")]
            labelled = list(map(any, zip(*labels, strict=True)))
            for role in [role for role in columns if labels and role.startswith("text")]:
                pairs = zip(columns[role], labelled, strict=True)
                columns[role] = [None if label and not text else text for text, label in pairs]
        return columns

    def _warn_once(self, line: int, message: str, hint: str = "") -> None:
        if message not in self._warned:
            self._warned.add(message)
            logger.warning(
                "%s, line %d and maybe others: %s", printable(self._source), line, message + hint
            )
