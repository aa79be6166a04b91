"""Lines of a CSV or TSV file as cells.

Quoting that is valid under RFC 4180 is read by the `csv` module. Any other is read cell by cell,
which copes with backslash escapes and with quotes that are only text.
"""

import csv
import marshal
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from tempfile import SpooledTemporaryFile
from typing import IO, Any, NamedTuple

from stream_sfm.files.text import LineChunk

_ROW_END = "\x00"
_LONG_CELL = 1 << 16
# The inside of a quoted cell, where a quote is doubled, or may be escaped with a backslash too.
_DOUBLED = '(?:[^"]++|"")*+'
_ESCAPED = r'(?:[^"\\]++|\\(?s:.)|"")*+'
_ESCAPE = re.compile(r'\\(["\\])|"(")')


class TableRow(NamedTuple):
    """A row of a table."""

    line: int  # the number of its first line
    record: str  # as the file has it
    cells: list[str]


def has_content(cells: Iterable[str]) -> bool:
    """Whether any cell is more than white space."""
    return any(map(str.strip, cells))


class CellSplitter:
    """Splits the lines of one table into cells.

    If `quoting` or `escapes` is None, the first quotes that show it decide. `width` and `is_row`
    describe the table's rows, where that is known, and help to tell a stray quote from a long cell.
    """

    def __init__(self, separator: str, quoting: bool | None, escapes: bool | None = None) -> None:
        self.separator = separator
        self.width = 0
        self.is_row: Callable[[str], bool] = lambda line: False
        # The numbers of the lines to warn of.
        self.first_stray_quote: int | None = None
        self.first_cell_like_rows: int | None = None
        self._quoting = quoting
        self._escapes = escapes
        self._is_valid = True  # whether all the quoting so far was standard
        self._cell_ends = re.escape(separator) + r"\n"
        csv.field_size_limit(max(csv.field_size_limit(), 2**31 - 1))

    def closed_chunks(self, chunks: Iterator[LineChunk], limit: int) -> Iterator[LineChunk]:
        """The same text, cut so that no valid quoted cell lies in two chunks."""
        for chunk in chunks:
            while (lines := self._lines_before_open_row(chunk.text)) is not None:
                if lines:
                    closed, chunk = chunk.cut(lines)
                    yield closed
                # On disk, since a stray quote may have the rest of the file after it.
                with SpooledTemporaryFile(1 << 20) as ahead:
                    if not self._cell_closes(chunks, limit - len(chunk.text), ahead):
                        self._is_valid = False
                        yield from chain([chunk], _spooled_chunks(ahead))
                        break
                    chunk = chunk.extended(list(_spooled_chunks(ahead)))
            else:
                yield chunk

    def _cell_closes(self, chunks: Iterator[LineChunk], room: int, ahead: IO[bytes]) -> bool:
        """Whether an open cell ends as it should. What had to be read to tell goes to `ahead`."""
        while room > 0 and (chunk := next(chunks, None)):
            marshal.dump(tuple(chunk), ahead)
            room -= len(chunk.text)
            if ending := re.match(f'{_DOUBLED}"((?s:.))', chunk.text):
                return ending[1] in (self.separator, "\n")
        return False

    def flat_cells(self, chunk: LineChunk, width: int) -> tuple[list[str], int] | None:
        """All cells and the step from row to row, if each line is a full and well-quoted row."""
        text = chunk.text
        if self._has_quoted_cells(text):
            return self._flat_quoted_cells(chunk, width)
        if _ROW_END in text:
            return None
        # With a cell of its own for each line end, one split does the whole chunk.
        marked = text.replace("\n", f"{self.separator}{_ROW_END}{self.separator}")
        line_count = (len(marked) - len(text)) // 2
        cells = marked.split(self.separator)
        cells.pop()
        row_ends = cells[width :: width + 1]
        if len(row_ends) == row_ends.count(_ROW_END) == line_count:
            return cells, width + 1
        return None

    def _flat_quoted_cells(self, chunk: LineChunk, width: int) -> tuple[list[str], int] | None:
        if not self._is_standard(chunk.text):
            return None
        rows = list(self._csv_reader(chunk))
        if len(rows) == chunk.text.count("\n") and set(map(len, rows)) == {width}:
            return list(chain.from_iterable(rows)), width
        return None

    def rows(self, chunk: LineChunk, more: Iterator[LineChunk], limit: int) -> Iterator[TableRow]:
        """The rows that are not blank. A quote that is still open at the end draws on `more`."""
        quoting = self._has_quoted_cells(chunk.text)
        standard_rows = None
        if quoting and self._is_standard(chunk.text):
            standard_rows = self._standard_rows(chunk)
        for row in standard_rows or self._careful_rows(chunk, quoting, more, limit):
            first_cell = row.cells[0] if row.cells else ""  # it nearly always settles the matter
            if first_cell.strip() or has_content(row.cells) or (quoting and row.record == '""'):
                yield row

    def _csv_reader(self, chunk: LineChunk) -> Any:
        return csv.reader(chunk.exact_lines(), delimiter=self.separator)

    def _valid_length(self, text: str, inside: str) -> int:
        """How far each quote is part of a quoted cell."""
        cell = rf'(?<![^{self._cell_ends}])"{inside}"(?=[{self._cell_ends}])'
        match = re.match(rf'(?:[^"]*+{cell})*+[^"]*+', text)
        return match.end() if match else 0

    def _stays_open(self, text: str, start: int, inside: str) -> bool:
        """Whether a quoted cell opens at `start` and runs to the end of the text."""
        return bool(re.compile(rf'(?<![^{self._cell_ends}])"{inside}\Z').match(text, start))

    def _is_standard(self, text: str) -> bool:
        """Whether the quoting follows RFC 4180. If not, this looks for backslash escapes."""
        if not self._escapes and self._valid_length(text, _DOUBLED) == len(text):
            return True
        self._is_valid = False
        if self._escapes is None and '\\"' in text:
            end = self._valid_length(text, _ESCAPED)
            is_better = end > self._valid_length(text, _DOUBLED)
            if is_better and (end == len(text) or self._stays_open(text, end, _ESCAPED)):
                self._escapes = True
        return False

    def _lines_before_open_row(self, text: str) -> int | None:
        """The number of lines above the row whose quoted cell is still open, if one is."""
        if not self._is_valid or not self._has_quoted_cells(text) or text.count('"') % 2 == 0:
            return None
        if not self._stays_open(text, self._valid_length(text, _DOUBLED), _DOUBLED):
            return None
        start = len(text)
        quotes = 0
        while quotes % 2 == 0:  # go back line by line
            end = start
            start = text.rfind("\n", 0, end - 1) + 1
            quotes += text.count('"', start, end)
        return text.count("\n", 0, start)

    def _standard_rows(self, chunk: LineChunk) -> list[TableRow] | None:
        """The rows by the `csv` module; None if two stray quotes only look like a cell."""
        lines = chunk.text.split("\n")
        reader = self._csv_reader(chunk)
        rows = []
        start = 0
        for cells in reader:
            end = reader.line_num
            rows.append(TableRow(chunk.first_line + start, "\n".join(lines[start:end]), cells))
            if end > start + 1 and self._are_rows(lines[start:end]):
                if len(cells) != self.width or not (self._is_valid and self._quoting):
                    return None
                self.first_cell_like_rows = self.first_cell_like_rows or chunk.first_line + start
            start = end
        return rows

    def _careful_rows(
        self, chunk: LineChunk, quoting: bool, more: Iterator[LineChunk], limit: int
    ) -> Iterator[TableRow]:
        """The rows, read cell by cell wherever a line has a quote."""
        number = chunk.first_line
        text = chunk.text
        start = 0
        while start < len(text):
            end = text.index("\n", start)
            record = text[start:end]
            if quoting and '"' in record:
                text, end, cells = self._quoted_row(text, start, number, more, limit)
                record = text[start:end]
            else:
                cells = record.split(self.separator)
            yield TableRow(number, record, cells)
            number += 1 + record.count("\n")
            start = end + 1
            if start > _LONG_CELL and 2 * start > len(text):  # drawing must not pile up text
                text = text[start:]
                start = 0

    def _quoted_row(
        self, text: str, start: int, number: int, more: Iterator[LineChunk], limit: int
    ) -> tuple[str, int, list[str]]:
        """The text with whatever was drawn from `more`, the row's end in it, and its cells."""
        inside = _ESCAPED if self._escapes else _DOUBLED
        plain = f"[^{self._cell_ends}]*+"
        any_cell = re.compile(rf' *+"({inside})(" *(?=[{self._cell_ends}])|\Z)|{plain}')
        cells = []
        position = start
        while True:
            cell = any_cell.match(text, position)
            assert cell is not None
            quoted, closing = cell.groups()
            if quoted is None:
                value = cell[0].replace('\\"', '"') if self._escapes else cell[0]
            elif closing and not ("\n" in quoted and self._spans_rows(text, start, cell.end())):
                value = self._unescaped(quoted)
            elif not closing and (extra := self._read_ahead(text, start, more, limit)):
                text += extra
                continue
            else:  # the quote is only text
                cell = re.compile(plain).match(text, position)
                assert cell is not None
                value = cell[0]
                quoted = None
            if quoted is None and cell[0].startswith('"'):
                self.first_stray_quote = self.first_stray_quote or number
            cells.append(value)
            position = cell.end() + 1
            if text[position - 1] == "\n":
                return text, position - 1, cells

    def _unescaped(self, quoted: str) -> str:
        return _ESCAPE.sub(r"\1\2", quoted) if self._escapes else quoted.replace('""', '"')

    def _read_ahead(self, text: str, start: int, more: Iterator[LineChunk], limit: int) -> str:
        """More text for an open quote, unless so many rows follow it that it must be stray."""
        length = len(text) - start
        if length > _LONG_CELL and self._spans_rows(text, start, start + _LONG_CELL):
            return ""
        # Doubling keeps the searches for the closing quote few.
        wanted = length if length > _LONG_CELL else 1
        room = min(wanted, limit - length)
        taken = []
        while room > 0 and (chunk := next(more, None)):
            taken.append(chunk.text)
            room -= len(chunk.text)
        return "".join(taken)

    def _spans_rows(self, text: str, start: int, end: int) -> bool:
        if self._escapes:
            return False
        lines = text[start : text.index("\n", end)].split("\n")
        return self._are_rows(lines)

    def _are_rows(self, lines: list[str]) -> bool:
        """Whether the lines of one row could as well be a row with a stray quote, and others."""
        first, *others = filter(None, lines)
        if not others or not self.is_row(first):
            return False
        return sum(map(self.is_row, others)) >= len(others) / 2

    def _has_quoted_cells(self, text: str) -> bool:
        """Whether the text's quotes enclose cells.

        Most TSV files have no quoting. One that has, quotes every cell that holds a quote.
        """
        if '"' not in text:
            return False
        if self._quoting is not None:
            return self._quoting
        # This begins with the quote itself, which lets the search skip ahead.
        parts = re.split(rf'"(?<![^{self._cell_ends}]")({_DOUBLED})"(?=[{self._cell_ends}])', text)
        quoted = parts[1::2]
        unquoted_lines = "\n".join(parts[::2]).split("\n")
        bare_quotes = sum('"' in line for line in unquoted_lines)
        needed_quotes = sum(map(self._needs_quotes, quoted))
        if needed_quotes > bare_quotes or len(quoted) > max(1, text.count("\n") / 2):
            self._quoting = True
        elif bare_quotes:
            self._quoting = False
        else:
            return any("\n" in cell for cell in quoted)
        return self._quoting

    def _needs_quotes(self, cell: str) -> bool:
        """A cell with both a line end and a separator may as well lie between stray quotes."""
        return '""' in cell or ("\n" in cell) != (self.separator in cell)


def _spooled_chunks(file: IO[bytes]) -> Iterator[LineChunk]:
    end = file.tell()
    file.seek(0)
    while file.tell() < end:
        yield LineChunk(*marshal.load(file))
