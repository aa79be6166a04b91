"""The shape of a CSV or TSV file, seen from its first lines: separator, title, header, padding."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from stream_sfm.files.detect.columns import (
    SAMPLE_ROWS,
    Column,
    is_name_of,
    is_number_or_date,
    is_place,
    is_usual_name,
    repeats,
    same_name,
)
from stream_sfm.files.formats.cells import Row, Splitter
from stream_sfm.files.options import ReadOptions
from stream_sfm.files.text import Chunk

REGULAR = 0.8  # the share of full rows that makes lines a table

_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars"}
_NO_SEPARATOR = "\x1f"
_MAX_TITLE_ROWS = 20
_MAX_NAMES = 200
_LONG_LINE = 1 << 18
_NAME = re.compile(r"[^\s,]{1,48}( [^\s,]+){0,3}(?<![.!])")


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
        parts = ["one column" if self.width == 1 else f"separated by {name}"] * bool(self.separator)
        if self.header is None:
            parts.append("no header (see --header)")
        if self.has_title:
            parts.append(f"skipping what is above line {(self.header or self.rows[0]).line}")
        return ", ".join(parts)

    @cached_property
    def width(self) -> int:
        return len(self.header.cells) if self.header else _usual_width(self.rows)

    @cached_property
    def full_rows(self) -> list[list[str]]:
        """The rows with a cell for each column, give or take empty ones at the end."""
        width = self.width
        least = _filled_width(self.header.cells) if self.header else width
        return [
            (row.cells + [""] * (width - least))[:width]
            for row in self.rows
            if len(row.cells) >= least and not any(map(str.strip, row.cells[width:]))
        ]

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
        """Whether some column is a recurring word, with no space before it as prose would have."""
        return any(
            repeats(cells) and not any(" " in cell.rstrip() for cell in cells)
            for cells in zip(*self.full_rows, strict=True)
        )

    def is_padded(self, index: int) -> bool:
        """Whether spaces around a column's cells are the file's habit rather than its content."""
        cells = [row[index] for row in self.full_rows] or [*(self.header or self.rows[0]).cells]
        return 2 * sum(cell != cell.strip() for cell in cells) > len(cells)

    def is_row(self, line: str) -> bool:
        """Whether a line has enough cells, and starts or ends as rows of the sample do."""
        cells = line.split(self.separator)
        if not len(cells) >= self.width > 1:
            return False
        if self.separator == "\t" and cells[0].strip():  # in a text, a tab is an indent
            return True
        return _shape(cells[0]) in self._shapes[0] or _shape(cells[-1]) in self._shapes[1]

    @cached_property
    def _shapes(self) -> list[set[bytes | None]]:
        return [{_shape(cells[at]) for cells in self.full_rows} - {None} for at in (0, -1)]


def new_splitter(separator: str, options: ReadOptions) -> Splitter:
    by_default = None if separator == "\t" and not options.backslash_escapes else True
    quoting = by_default if options.quoting is None else options.quoting
    return Splitter(separator, quoting, options.backslash_escapes)


def find_layout(chunk: Chunk, usual_separator: str | None, options: ReadOptions) -> Layout:
    """The reading of the chunk that makes the best table."""
    lines = chunk.text.split("\n", SAMPLE_ROWS)[:-1]
    ends = (x[:_LONG_LINE] + x[-_LONG_LINE:] if len(x) > 2 * _LONG_LINE else x for x in lines)
    sample = Chunk(chunk.first, "\n".join([*ends, ""]))
    separator = options.separator
    if hint := re.match(r'"?sep=([^"\n])"?\n', sample.text):  # as written for Excel
        separator, sample = separator or hint[1], Chunk(chunk.first + 1, sample.text[hint.end() :])
    if separator:
        return _layout(sample, separator, options)
    tables = []
    for separator in filter(sample.text.__contains__, _SEPARATORS):
        layout = _layout(sample, separator, options)
        if layout.width > 1:
            if layout.is_named and layout.regularity >= REGULAR:
                return layout
            tables.append(layout)
    best = max(tables, key=lambda layout: _merit(layout, usual_separator), default=None)
    if best and best.is_named:
        return best
    single = _layout(sample, _NO_SEPARATOR, options)
    if best is None or best.regularity <= 0.5 or (single.is_named and not best.has_label_column):
        return single
    return best


def _merit(layout: Layout, usual_separator: str | None) -> tuple[bool, bool, bool, bool, float]:
    is_regular, is_usual = layout.regularity >= REGULAR, layout.separator == usual_separator
    # A tab is rarely part of a text, as the other separators are.
    is_sure = layout.has_label_column or layout.separator == "\t"
    return layout.is_named, is_regular, is_sure, is_usual, layout.regularity


def _layout(sample: Chunk, separator: str, options: ReadOptions) -> Layout:
    rows = list(new_splitter(separator, options).rows(sample, iter(()), 0))
    return layout_of_rows(rows, options, separator, sample.first)


def layout_of_rows(
    rows: list[Row], options: ReadOptions, separator: str = "", first: int = 1
) -> Layout:
    place = None if options.header is False else _find_header(rows, options)
    if place is None:
        title = _title_rows(rows)
        start = rows[title].line if title else first
        return Layout(separator, None, rows[title:], start, has_title=title > 0, is_named=False)
    header = rows[place]
    start = header.line + 1 + header.record.count("\n")
    is_named = bool(_known_names(header, options))
    return Layout(separator, header, rows[place + 1 :], start, place > 0, is_named)


def _usual_width(rows: Sequence[Row]) -> int:
    widths = Counter(len(row.cells) for row in rows)
    return max(widths, key=widths.__getitem__, default=1)


def _filled_width(cells: Sequence[str]) -> int:
    return max((number for number, cell in enumerate(cells, 1) if cell.strip()), default=0)


def _find_header(rows: Sequence[Row], options: ReadOptions) -> int | None:
    top = list(enumerate(rows[:_MAX_TITLE_ROWS]))
    for place, row in top:
        if len(_known_names(row, options)) >= 2 and _could_be_header(row, rows[place + 1 :]):
            return place
    width = _usual_width(rows)
    # Rows may end in separators that the header lacks.
    named_width = min(width, max((_filled_width(row.cells) for row in rows[:100]), default=0))
    for place, row in top:
        below = rows[place + 1 :]
        if len(row.cells) < named_width or (width > 1 and not any(map(str.strip, row.cells[1:]))):
            continue  # a title
        if options.header or _given_names(row, options):
            return place
        if width == 1 or _recurs(row, below):
            break  # a record, and no header comes below one
        if _could_be_header(row, below) and (_known_names(row, options) or _is_unlike(row, below)):
            return place
    return 0 if rows and len(rows[0].cells) == 1 and _names_text(rows[0], options) else None


def _title_rows(rows: Sequence[Row]) -> int:
    """With no header, a title is a lone first cell that is set off by a blank line."""
    if len(rows) < 3 or _usual_width(rows) == 1 or any(map(str.strip, rows[0].cells[1:])):
        return 0
    is_set_off = rows[1].line - rows[0].line > rows[2].line - rows[1].line
    return int(is_set_off and not _recurs(rows[0], rows[1:]))


def _given_names(row: Row, options: ReadOptions) -> set[str]:
    given = [name for name in options.named().values() if not is_place(name)]
    given += filter(None, [options.model_text])
    short = (cell for cell in row.cells if len(cell) < 200)
    return {cell for cell in short if any(same_name(cell, name) for name in given)}


def _known_names(row: Row, options: ReadOptions) -> set[str]:
    cells = row.cells[:_MAX_NAMES]
    usual = {cell for cell in cells if _NAME.fullmatch(cell.strip()) and is_usual_name(cell)}
    return usual | _given_names(row, options)


def _names_text(row: Row, options: ReadOptions) -> bool:
    name = row.cells[0].strip()
    is_usual = " " not in name and len(name) < 200 and is_name_of("text", name)
    return is_usual or bool(_given_names(row, options))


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


def _is_unlike(row: Row, below: Sequence[Row]) -> bool:
    width = _filled_width(row.cells)
    others = [one.cells for one in below if len(one.cells) >= width]
    columns = zip(*(cells for cells in others if cells != row.cells), strict=False)
    return any(map(_stands_out, row.cells, columns))


def _stands_out(name: str, cells: Sequence[str]) -> bool:
    """Whether a cell that is not found again is unlikely as a value of the column below it."""
    name, values = name.strip(), [cell.strip() for cell in cells if cell.strip()]
    if sum(map(is_number_or_date, values)) > 0.9 * len(values):
        return True
    if not name or len(values) < 3:
        return False
    others_recur = list(Counter(values).values()).count(1) <= len(values) / 20
    much_shorter = " " not in name and 3 * len(name) <= sorted(map(len, values))[len(values) // 10]
    return others_recur or much_shorter


def _shape(cell: str) -> bytes | None:
    """What ids or times have in common with each other, and a label with itself."""
    if not 0 < len(cell) < 80:
        return None
    return cell.encode(errors="replace").translate(None, b"0123456789 ")
