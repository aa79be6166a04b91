"""The shape of a CSV or TSV file, seen from its first lines: separator, title, header, padding."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from stream_sfm.files.cells import Row, Splitter
from stream_sfm.files.columns import (
    SAMPLE_ROWS,
    Column,
    is_number_or_date,
    is_usual_name,
    repeats,
    same_name,
)
from stream_sfm.files.options import ReadOptions
from stream_sfm.files.text import Chunk

_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars"}
_NO_SEPARATOR = "\x1f"
_MAX_TITLE_ROWS = 20
_NAME = re.compile(r"[^\s,]{1,48}( [^\s,]+){0,3}(?<![.!])")
_DIGITS = re.compile(r"\d+")


@dataclass
class Layout:
    separator: str
    header: Row | None
    rows: list[Row]  # the sample below the header
    start: int  # the first line that may hold a record
    has_title: bool
    is_named: bool  # the header holds usual names, or names that the user gave

    def __str__(self) -> str:
        name = _SEPARATORS.get(self.separator, repr(self.separator))
        parts = ["one column" if self.width == 1 else f"separated by {name}"]
        if self.header is None:
            parts.append("no header")
        elif self.has_title:
            parts.append(f"header on line {self.header.line}, the lines above it skipped")
        return ", ".join(parts)

    @cached_property
    def width(self) -> int:
        return len(self.header.cells) if self.header else _usual_width(self.rows)

    @cached_property
    def full_rows(self) -> list[list[str]]:
        return [row.cells for row in self.rows if len(row.cells) == self.width]

    @property
    def regularity(self) -> float:
        """The share of the rows that are full."""
        return len(self.full_rows) / len(self.rows) if self.rows else 1

    @cached_property
    def columns(self) -> list[Column]:
        names = self.header.cells if self.header else [""] * self.width
        return [
            Column(index, index + 1, name.strip() or None, [row[index] for row in self.full_rows])
            for index, name in enumerate(names)
        ]

    @property
    def has_label_column(self) -> bool:
        """Whether the first or last column is a recurring word, and no phrase ending a sentence."""
        first, last = ([row[index] for row in self.full_rows] for index in (0, -1))
        return any(
            repeats(cells) and not any(" " in cell.rstrip() for cell in cells)
            for cells in (first, last)
        )

    def is_padded(self, index: int) -> bool:
        """Whether spaces around a column's cells are the file's habit rather than its content."""
        cells = [row[index] for row in self.full_rows] or [*(self.header or self.rows[0]).cells]
        return 2 * sum(cell != cell.strip() for cell in cells) > len(cells)

    def is_row(self, line: str) -> bool:
        """Whether a line has enough cells, and starts or ends as rows of the sample do."""
        cells = line.split(self.separator)
        return len(cells) >= self.width > 1 and not self._edges.isdisjoint(_edges(cells))

    @cached_property
    def _edges(self) -> set[tuple[int, str]]:
        return {edge for cells in self.full_rows for edge in _edges(cells) if edge[1]}


def new_splitter(separator: str, options: ReadOptions) -> Splitter:
    by_default = None if separator == "\t" else True
    return Splitter(separator, by_default if options.quoting is None else options.quoting)


def find_layout(chunk: Chunk, usual_separator: str | None, options: ReadOptions) -> Layout:
    """The reading of the chunk that makes the best table."""
    sample = Chunk(chunk.first, "\n".join([*chunk.text.split("\n")[:-1][:SAMPLE_ROWS], ""]))
    separator = options.separator
    if hint := re.match(r'"?sep=([^"\n])"?\n', sample.text):  # as written for Excel
        separator, sample = separator or hint[1], Chunk(chunk.first + 1, sample.text[hint.end() :])
    if separator:
        return _layout(sample, separator, options)
    layouts = [_layout(sample, one, options) for one in _SEPARATORS if one in sample.text]
    tables = [layout for layout in layouts if layout.width > 1]
    best = max(tables, key=lambda layout: _merit(layout, usual_separator), default=None)
    if best and best.is_named:
        return best
    single = _layout(sample, _NO_SEPARATOR, options)
    return single if best is None or single.is_named or best.regularity <= 0.5 else best


def _merit(layout: Layout, usual_separator: str | None) -> tuple[bool, bool, bool, bool, float]:
    is_regular, is_usual = layout.regularity >= 0.8, layout.separator == usual_separator
    # A tab is rarely part of a text, as the other separators are.
    is_sure = layout.has_label_column or layout.separator == "\t"
    return layout.is_named, is_regular, is_sure, is_usual, layout.regularity


def _layout(sample: Chunk, separator: str, options: ReadOptions) -> Layout:
    rows = new_splitter(separator, options).rows(sample, iter(()), 0)
    place = None if options.header is False else _named_header(rows, options)
    is_named = place is not None
    if place is None and options.header is not False:
        place = _unusual_header(rows)
    if place is None and options.header and rows:
        place = 0
    if place is None:
        return Layout(separator, None, rows, sample.first, False, False)
    header = rows[place]
    start = header.line + 1 + header.record.count("\n")
    return Layout(separator, header, rows[place + 1 :], start, place > 0, is_named)


def _usual_width(rows: Sequence[Row]) -> int:
    widths = Counter(len(row.cells) for row in rows)
    return max(widths, key=widths.__getitem__, default=1)


def _named_header(rows: Sequence[Row], options: ReadOptions) -> int | None:
    """The first row with two known names, or a first row that is the name of a text column."""
    given = [name for name in options.named().values() if not name.isdecimal()]
    for place, row in enumerate(rows[:_MAX_TITLE_ROWS]):
        names = [cell.strip() for cell in row.cells if len(cell) < 200]
        asked = [name for name in names if any(same_name(name, one) for one in given)]
        known = {*asked, *(name for name in names if _NAME.fullmatch(name) and is_usual_name(name))}
        if len(row.cells) == 1:
            if place == 0 and (asked or (known and is_usual_name(names[0], ["text"]))):
                return place
        elif asked or (len(known) >= 2 and _could_be_header(row, rows[place + 1 :])):
            return place
        elif place == 0 and known and _could_be_header(row, rows[1:]):
            return place if len(row.cells) == _usual_width(rows) else None
    return None


def _could_be_header(row: Row, below: Sequence[Row]) -> bool:
    names = [cell.strip() for cell in row.cells]
    if {"text", "label"} <= {name.lower() for name in names}:
        return True
    is_wordy = all(_NAME.fullmatch(name) and not is_number_or_date(name) for name in names if name)
    return is_wordy and not _recurs(row, below)


def _recurs(row: Row, below: Sequence[Row]) -> bool:
    """Whether one of the row's cells is found again in its column, as a label would be."""
    return any(
        cell.strip() and cell.strip() == other.strip()
        for later in below
        if later.cells != row.cells
        for cell, other in zip(row.cells, later.cells, strict=False)
    )


def _unusual_header(rows: Sequence[Row]) -> int | None:
    """The first row of names that is unlike the rows below it, if no record comes before it."""
    width = _usual_width(rows)
    for place, row in enumerate(rows[:_MAX_TITLE_ROWS]):
        if len(row.cells) < width or sum(bool(cell.strip()) for cell in row.cells) < 2:
            continue
        below = [other for other in rows[place + 1 :] if len(other.cells) == width]
        if _recurs(row, below):
            return None
        columns = zip(*(other.cells for other in below if other.cells != row.cells), strict=True)
        if _could_be_header(row, below) and any(map(_stands_out, row.cells, columns)):
            return place
    return None


def _stands_out(name: str, cells: Sequence[str]) -> bool:
    name, values = name.strip(), [cell.strip() for cell in cells if cell.strip()]
    if not name or not values:
        return False
    all_numbers = sum(map(is_number_or_date, values)) > 0.9 * len(values)
    only_lone_value = min(Counter(values).values()) > 1
    much_shorter = " " not in name and 3 * len(name) <= sorted(map(len, values))[len(values) // 10]
    return all_numbers or only_lone_value or much_shorter


def _edges(cells: Sequence[str]) -> list[tuple[int, str]]:
    return [(index, _DIGITS.sub("0", cells[index].strip()[:100])) for index in (0, -1)]
