"""The shape of a CSV or TSV file, seen from its first lines: separator, title, header, padding."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from stream_sfm.files.detect.columns import (
    SAMPLE_ROWS,
    Column,
    is_column_number,
    is_name_of,
    is_number_or_date,
    is_usual_name,
    repeats,
    same_name,
)
from stream_sfm.files.formats.cells import CellSplitter, TableRow, has_content
from stream_sfm.files.options import ReadOptions
from stream_sfm.files.text import LineChunk
from stream_sfm.records.numbers import means_no_number

REGULAR_SHARE = 0.8  # the share of full rows that makes lines a table

_SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars"}
_NO_SEPARATOR = "\x1f"
_MAX_TITLE_ROWS = 20
_MAX_NAMES = 200
_LONGEST_NAME = 200
_LONG_LINE = 1 << 18
_COMMA_BESIDE_NO_DIGIT = re.compile(r"(?<!\d),|,(?!\d)")
_NAME = re.compile(r"[^\s,]{1,48}( [^\s,]+){0,3}(?<![.!])")


@dataclass
class TableLayout:
    """How a table is written, with a sample of its rows."""

    separator: str
    header: TableRow | None
    rows: list[TableRow]  # the sample below the header
    start: int  # the first line that may hold a record
    has_title: bool = False
    has_known_names: bool = False  # the header holds usual names, or names that the user gave

    def __str__(self) -> str:
        parts = []
        if self.separator and self.width == 1:
            parts.append("one column")
        elif self.separator:
            name = _SEPARATOR_NAMES.get(self.separator, repr(self.separator))
            parts.append(f"separated by {name}")
        if self.header is None:
            parts.append("no header (see --header)")
        if self.has_title:
            parts.append(f"skipping what is above line {self._first_row.line}")
        return ", ".join(parts)

    @property
    def _first_row(self) -> TableRow:
        return self.header or self.rows[0]

    @cached_property
    def width(self) -> int:
        return len(self.header.cells) if self.header else _usual_width(self.rows)

    @cached_property
    def full_rows(self) -> list[list[str]]:
        """The rows with a cell for each column, give or take empty ones at the end."""
        width = self.width
        least = _filled_width(self.header.cells) if self.header else width
        padding = [""] * (width - least)
        full = []
        for row in self.rows:
            if len(row.cells) >= least and not has_content(row.cells[width:]):
                full.append((row.cells + padding)[:width])
        return full

    @property
    def regularity(self) -> float:
        """The share of the rows that are full."""
        return len(self.full_rows) / len(self.rows) if self.rows else 1

    @cached_property
    def columns(self) -> list[Column]:
        names = self.header.cells if self.header else [""] * self.width
        columns = []
        for index, name in enumerate(names):
            sample = [cells[index] for cells in self.full_rows]
            columns.append(Column(index, index + 1, name.strip() or None, sample))
        return columns

    @property
    def has_label_column(self) -> bool:
        """Whether some column is a recurring word, with no space before it as prose would have."""
        for cells in zip(*self.full_rows, strict=True):
            has_spaces = any(" " in cell.rstrip() for cell in cells)
            if repeats(cells) and not has_spaces:
                return True
        return False

    def is_padded(self, index: int) -> bool:
        """Whether spaces around a column's cells are the file's habit rather than its content."""
        cells = [row[index] for row in self.full_rows] or self._first_row.cells
        return sum(cell != cell.strip() for cell in cells) > len(cells) / 2

    def is_row(self, line: str) -> bool:
        """Whether a line has enough cells, and starts or ends as rows of the sample do."""
        cells = line.split(self.separator)
        if self.width == 1 or len(cells) < self.width:
            return False
        if self.separator == "\t" and cells[0].strip():  # in a text, a tab is an indent
            return True
        return any(_without_digits(cells[end]) in self._end_cells[end] for end in (0, -1))

    @cached_property
    def _end_cells(self) -> dict[int, set[bytes | None]]:
        """The sample's first cells (at 0) and last cells (at -1), without their digits."""
        found = {}
        for end in (0, -1):
            found[end] = {_without_digits(cells[end]) for cells in self.full_rows} - {None}
        return found


def new_splitter(separator: str, options: ReadOptions) -> CellSplitter:
    """A splitter that quotes as the flags say. In TSV, the first quotes decide if they do not."""
    quoting = options.quoting
    if quoting is None and (separator != "\t" or options.backslash_escapes):
        quoting = True
    return CellSplitter(separator, quoting, options.backslash_escapes)


def find_layout(chunk: LineChunk, usual_separator: str | None, options: ReadOptions) -> TableLayout:
    """The reading of the chunk that makes the best table."""
    lines = chunk.text.split("\n", SAMPLE_ROWS)[:-1]
    sample = LineChunk(chunk.first_line, "".join(f"{_shortened(line)}\n" for line in lines))
    separator = options.separator
    if hint := re.match(r'"?sep=([^"\n])"?\n', sample.text):  # as written for Excel
        separator = separator or hint[1]
        sample = LineChunk(chunk.first_line + 1, sample.text[hint.end() :])
    if separator:
        return _layout_with(sample, separator, options)
    return _try_separators(sample, usual_separator, options)


def _shortened(line: str) -> str:
    if len(line) > 2 * _LONG_LINE:
        return line[:_LONG_LINE] + line[-_LONG_LINE:]
    return line


def _try_separators(
    sample: LineChunk, usual_separator: str | None, options: ReadOptions
) -> TableLayout:
    tables = []
    for separator in _SEPARATOR_NAMES:
        if separator not in sample.text:
            continue
        layout = _layout_with(sample, separator, options)
        if layout.width == 1:
            continue
        if layout.has_known_names and layout.regularity >= REGULAR_SHARE:
            return layout
        tables.append(layout)
    best = max(tables, key=lambda layout: _merit(layout, usual_separator), default=None)
    if best and best.has_known_names:
        return best
    one_column = _layout_with(sample, _NO_SEPARATOR, options)
    if best is None or best.regularity <= 0.5:
        return one_column
    if one_column.has_known_names and not best.has_label_column:
        return one_column
    return best


def _merit(layout: TableLayout, usual_separator: str | None) -> tuple[float, ...]:
    """A key by which the likeliest layout sorts last."""
    is_regular = layout.regularity >= REGULAR_SHARE
    # A tab is rarely part of a text, as the other separators are.
    is_sure = layout.has_label_column or layout.separator == "\t"
    is_usual = layout.separator == usual_separator
    is_plausible = not _splits_only_numbers(layout)
    return layout.has_known_names, is_regular, is_plausible, is_sure, is_usual, layout.regularity


def _splits_only_numbers(layout: TableLayout) -> bool:
    """Whether in most rows each comma stands between digits, as a decimal comma does."""
    if layout.separator != ",":
        return False
    others = sum(1 for row in layout.rows if _COMMA_BESIDE_NO_DIGIT.search(row.record))
    return others < len(layout.rows) / 2


def _layout_with(sample: LineChunk, separator: str, options: ReadOptions) -> TableLayout:
    rows = list(new_splitter(separator, options).rows(sample, iter(()), 0))
    return layout_of_rows(rows, options, separator, sample.first_line)


def layout_of_rows(
    rows: list[TableRow], options: ReadOptions, separator: str = "", first_line: int = 1
) -> TableLayout:
    """The title and the header of rows that are already split into cells."""
    place = None if options.header is False else _find_header(rows, options)
    if place is None and _starts_with_title(rows):
        body = rows[1:]
        return TableLayout(separator, None, body, body[0].line, has_title=True)
    if place is None:
        return TableLayout(separator, None, rows, first_line)
    header = rows[place]
    return TableLayout(
        separator,
        header,
        rows[place + 1 :],
        start=header.line + 1 + header.record.count("\n"),
        has_title=place > 0,
        has_known_names=bool(_known_names(header, options)),
    )


def _usual_width(rows: Sequence[TableRow]) -> int:
    widths = Counter(len(row.cells) for row in rows)
    return max(widths, key=widths.__getitem__, default=1)


def _filled_width(cells: Sequence[str]) -> int:
    """The number of cells up to the last that is not blank."""
    return max((number for number, cell in enumerate(cells, 1) if cell.strip()), default=0)


def _find_header(rows: Sequence[TableRow], options: ReadOptions) -> int | None:
    """The index of the row that names the columns, if any does."""
    top = list(enumerate(rows[:_MAX_TITLE_ROWS]))
    for place, row in top:
        if len(_known_names(row, options)) >= 2 and _could_be_header(row, rows[place + 1 :]):
            return place
    width = _usual_width(rows)
    # Rows may end in separators that the header lacks.
    named_width = min(width, max((_filled_width(row.cells) for row in rows[:100]), default=0))
    for place, row in top:
        below = rows[place + 1 :]
        is_lone_cell = width > 1 and not has_content(row.cells[1:])
        if is_lone_cell or len(row.cells) < named_width:
            continue  # a title
        if options.header or _given_names(row, options):
            return place
        if width == 1 or _recurs(row, below):
            break  # a record, and no header comes below one
        if not _could_be_header(row, below):
            continue
        if _known_names(row, options):
            return place
        if _is_unlike_rows_below(row, below) and not _heads_groups(row, below):
            return place
    if rows and len(rows[0].cells) == 1 and _names_text(rows[0], options):
        return 0
    return None


def _heads_groups(row: TableRow, below: Sequence[TableRow]) -> bool:
    """Whether a row with gaps names groups of columns, whose own names are in the next row."""
    if len(below) < 2 or all(map(str.strip, row.cells[1:])):
        return False
    names, *records = below
    if len(names.cells) < len(row.cells) or not all(map(str.strip, names.cells)):
        return False
    return _could_be_header(names, records) and _is_unlike_rows_below(names, records)


def _starts_with_title(rows: Sequence[TableRow]) -> bool:
    """Whether a table with no header opens with a lone cell that a blank line sets off."""
    if len(rows) < 3 or _usual_width(rows) == 1 or has_content(rows[0].cells[1:]):
        return False
    is_set_off = rows[1].line - rows[0].line > rows[2].line - rows[1].line
    return is_set_off and not _recurs(rows[0], rows[1:])


def _given_names(row: TableRow, options: ReadOptions) -> set[str]:
    """The row's cells that are names which a flag or the model gives."""
    named = [*options.named_columns().values(), *options.model_labels]
    given = [name for name in named if not is_column_number(name)]
    if options.model_text:
        given.append(options.model_text)
    short_cells = [cell for cell in row.cells if len(cell) < _LONGEST_NAME]
    return {cell for cell in short_cells if any(same_name(cell, name) for name in given)}


def _known_names(row: TableRow, options: ReadOptions) -> set[str]:
    """The row's cells that are usual names, or given ones."""
    cells = row.cells[:_MAX_NAMES]
    usual = {cell for cell in cells if _NAME.fullmatch(cell.strip()) and is_usual_name(cell)}
    return usual | _given_names(row, options)


def _names_text(row: TableRow, options: ReadOptions) -> bool:
    """Whether the only cell of a row is the name of a text column."""
    name = row.cells[0].strip()
    is_usual = " " not in name and len(name) < _LONGEST_NAME and is_name_of("text", name)
    return is_usual or bool(_given_names(row, options))


def _could_be_header(row: TableRow, below: Sequence[TableRow]) -> bool:
    names = [cell.strip() for cell in row.cells if cell.strip()]
    if {"text", "label"} <= {name.lower() for name in names}:
        return True
    if any(map(is_number_or_date, names)) or _recurs(row, below):
        return False
    return all(map(_NAME.fullmatch, names)) or _has_long_names(row, below)


def _has_long_names(row: TableRow, below: Sequence[TableRow]) -> bool:
    """Whether cells that read as texts are names all the same, as a survey's questions are.

    They are if a phrase stands above a column that has only numbers or short answers.
    """
    for cell, column in zip(row.cells, _columns_below(row, below), strict=False):
        name = cell.strip()
        values = [value.strip() for value in column if not means_no_number(value)]
        is_phrase = len(name.split()) > 2 or not _NAME.fullmatch(name)
        if not name or not is_phrase or not values:
            continue
        if sum(map(is_number_or_date, values)) > 0.9 * len(values):
            return True
        if repeats(values) and len(name) > 2 * max(map(len, values)):
            return True
    return False


def _recurs(row: TableRow, below: Sequence[TableRow]) -> bool:
    """Whether one of the row's cells is found again in its column, as a label would be."""
    cells = [cell.strip() for cell in row.cells]
    for later in below:
        if later.cells == row.cells:  # files that were joined repeat their header
            continue
        for cell, other in zip(cells, later.cells, strict=False):
            if cell and cell == other.strip():
                return True
    return False


def _is_unlike_rows_below(row: TableRow, below: Sequence[TableRow]) -> bool:
    return any(map(_stands_out, row.cells, _columns_below(row, below))) or _has_long_names(
        row, below
    )


def _columns_below(row: TableRow, below: Sequence[TableRow]) -> Iterator[tuple[str, ...]]:
    width = _filled_width(row.cells)
    others = [later.cells for later in below if len(later.cells) >= width]
    others = [cells for cells in others if cells != row.cells]
    return zip(*others, strict=False)


def _stands_out(name: str, cells: Sequence[str]) -> bool:
    """Whether a cell that is not found again is unlikely as a value of the column below it."""
    name = name.strip()
    values = [cell.strip() for cell in cells if cell.strip()]
    if sum(map(is_number_or_date, values)) > 0.9 * len(values):
        return True
    if not name or len(values) < 3:
        return False
    seen_once = list(Counter(values).values()).count(1)
    if seen_once <= len(values) / 20:
        return True
    short_length = sorted(map(len, values))[len(values) // 10]
    return " " not in name and 3 * len(name) <= short_length


def _without_digits(cell: str) -> bytes | None:
    """What ids or times have in common with each other, and a label with itself."""
    if not 0 < len(cell) < 80:
        return None
    return cell.encode(errors="replace").translate(None, b"0123456789 ")
