"""Lines of a CSV or TSV file as cells.

Quoting that is valid under RFC 4180 is read by the `csv` module. Any other is read cell by cell,
which copes with backslash escapes and with quotes that are only text.
"""

import csv
import marshal
import re
from collections.abc import Callable, Iterator
from itertools import chain
from tempfile import SpooledTemporaryFile
from typing import IO, Any, NamedTuple

from stream_sfm.files.text import Chunk

_ROW_END = "\x00"
_LONG_CELL = 1 << 16
_DOUBLED = '(?:[^"]++|"")*+'
_ESCAPED = r'(?:[^"\\]++|\\(?s:.)|"")*+'
_ESCAPE = re.compile(r'\\(["\\])|"(")')


class Row(NamedTuple):
    line: int
    record: str
    cells: list[str]


class Splitter:
    """A choice left at None is made by the first quotes that show it."""

    def __init__(self, separator: str, quoting: bool | None, escapes: bool | None = None) -> None:
        self.separator = separator
        self.width = 0
        self.is_row: Callable[[str], bool] = lambda line: False
        self.first_stray_quote: int | None = None
        self.first_cell_like_rows: int | None = None
        self._quoting = quoting
        self._escapes = escapes
        self._is_valid = True  # so far
        self._ends = re.escape(separator) + r"\n"
        csv.field_size_limit(max(csv.field_size_limit(), 2**31 - 1))

    def closed_chunks(self, chunks: Iterator[Chunk], limit: int) -> Iterator[Chunk]:
        """The same text, cut so that no valid quoted cell lies in two chunks."""
        for chunk in chunks:
            while (lines := self._lines_before_open_row(chunk.text)) is not None:
                if lines:
                    closed, chunk = chunk.cut(lines)
                    yield closed
                # On disk, since a stray quote may have the rest of the file after it.
                with SpooledTemporaryFile(1 << 20) as ahead:
                    if not self._closes(chunks, limit - len(chunk.text), ahead):
                        self._is_valid = False
                        yield from chain([chunk], _stored(ahead))
                        break
                    chunk = chunk.extended(list(_stored(ahead)))
            else:
                yield chunk

    def _closes(self, chunks: Iterator[Chunk], room: int, ahead: IO[bytes]) -> bool:
        """Whether an open cell ends as it should. What had to be read to tell goes to `ahead`."""
        while room > 0 and (chunk := next(chunks, None)):
            marshal.dump(tuple(chunk), ahead)
            room -= len(chunk.text)
            if ending := re.match(f'{_DOUBLED}"((?s:.))', chunk.text):
                return ending[1] in (self.separator, "\n")
        return False

    def flat_cells(self, chunk: Chunk, width: int) -> tuple[list[str], int] | None:
        """All cells and the step from row to row, if each line is a full and well-quoted row."""
        text, separator = chunk.text, self.separator
        if self._has_quoted_cells(text):
            if not self._is_standard(text):
                return None
            rows = list(self._reader(chunk))
            is_regular = len(rows) == text.count("\n") and set(map(len, rows)) == {width}
            return (list(chain.from_iterable(rows)), width) if is_regular else None
        if _ROW_END in text:
            return None
        marked = text.replace("\n", f"{separator}{_ROW_END}{separator}")
        cells, count = marked.split(separator), (len(marked) - len(text)) // 2
        cells.pop()
        ends = cells[width :: width + 1]
        return (cells, width + 1) if len(ends) == ends.count(_ROW_END) == count else None

    def rows(self, chunk: Chunk, more: Iterator[Chunk], limit: int) -> Iterator[Row]:
        """The rows that are not blank. A quote that is still open at the end draws on `more`."""
        quoting = self._has_quoted_cells(chunk.text)
        rows = self._standard_rows(chunk) if quoting and self._is_standard(chunk.text) else None
        for row in rows or self._recovered_rows(chunk, quoting, more, limit):
            cells = row.cells or [""]
            if cells[0].strip() or any(map(str.strip, cells)) or (quoting and row.record == '""'):
                yield row

    def _reader(self, chunk: Chunk) -> Any:
        return csv.reader(chunk.exact_lines(), delimiter=self.separator)

    def _valid_length(self, text: str, inside: str) -> int:
        """How far each quote is part of a quoted cell."""
        cell = rf'(?<![^{self._ends}])"{inside}"(?=[{self._ends}])'
        match = re.match(rf'(?:[^"]*+{cell})*+[^"]*+', text)
        return match.end() if match else 0

    def _stays_open(self, text: str, start: int, inside: str) -> bool:
        return bool(re.compile(rf'(?<![^{self._ends}])"{inside}\Z').match(text, start))

    def _is_standard(self, text: str) -> bool:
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
        if not self._is_valid or not self._has_quoted_cells(text) or text.count('"') % 2 == 0:
            return None
        if not self._stays_open(text, self._valid_length(text, _DOUBLED), _DOUBLED):
            return None
        start, quotes = len(text), 0
        while quotes % 2 == 0:
            end, start = start, text.rfind("\n", 0, start - 1) + 1
            quotes += text.count('"', start, end)
        return text.count("\n", 0, start)

    def _standard_rows(self, chunk: Chunk) -> list[Row] | None:
        """None if two stray quotes only look like a cell, in a file that is invalid anyway."""
        lines, reader = chunk.text.split("\n"), self._reader(chunk)
        rows, start = [], 0
        for cells in reader:
            end = reader.line_num
            rows.append(Row(chunk.first + start, "\n".join(lines[start:end]), cells))
            if end > start + 1 and self._are_rows(lines[start:end]):
                if len(cells) != self.width or not (self._is_valid and self._quoting):
                    return None
                self.first_cell_like_rows = self.first_cell_like_rows or chunk.first + start
            start = end
        return rows

    def _recovered_rows(
        self, chunk: Chunk, quoting: bool, more: Iterator[Chunk], limit: int
    ) -> Iterator[Row]:
        number, text, start = chunk.first, chunk.text, 0
        while start < len(text):
            end = text.index("\n", start)
            record = text[start:end]
            if quoting and '"' in record:
                text, end, cells = self._quoted_row(text, start, number, more, limit)
                record = text[start:end]
            else:
                cells = record.split(self.separator)
            yield Row(number, record, cells)
            number, start = number + 1 + record.count("\n"), end + 1
            if start > _LONG_CELL and 2 * start > len(text):  # drawing must not pile up text
                text, start = text[start:], 0

    def _quoted_row(
        self, text: str, start: int, number: int, more: Iterator[Chunk], limit: int
    ) -> tuple[str, int, list[str]]:
        """The text with whatever was drawn from `more`, the row's end in it, and its cells."""
        inside, plain = _ESCAPED if self._escapes else _DOUBLED, f"[^{self._ends}]*+"
        any_cell = re.compile(rf' *+"({inside})(" *(?=[{self._ends}])|\Z)|{plain}')
        cells, position = [], start
        while True:
            cell = any_cell.match(text, position)
            assert cell is not None
            quoted, closing = cell.groups()
            if quoted is None:
                value = cell[0].replace('\\"', '"') if self._escapes else cell[0]
            elif closing and not ("\n" in quoted and self._spans_rows(text, start, cell.end())):
                value = _ESCAPE.sub(r"\1\2", quoted) if self._escapes else quoted.replace('""', '"')
            elif not closing and (extra := self._draw(text, start, more, limit)):
                text += extra
                continue
            else:
                cell = re.compile(plain).match(text, position)
                assert cell is not None
                value, quoted = cell[0], None
            if quoted is None and cell[0].startswith('"'):
                self.first_stray_quote = self.first_stray_quote or number
            cells.append(value)
            position = cell.end() + 1
            if text[position - 1] == "\n":
                return text, position - 1, cells

    def _draw(self, text: str, start: int, more: Iterator[Chunk], limit: int) -> str:
        """More text for an open quote, unless so many rows follow it that it must be stray."""
        length = len(text) - start
        if length > _LONG_CELL and self._spans_rows(text, start, start + _LONG_CELL):
            return ""
        # Doubling keeps the searches for the closing quote few.
        taken, room = [], min(length if length > _LONG_CELL else 1, limit - length)
        while room > 0 and (chunk := next(more, None)):
            taken.append(chunk.text)
            room -= len(chunk.text)
        return "".join(taken)

    def _spans_rows(self, text: str, start: int, end: int) -> bool:
        return not self._escapes and self._are_rows(text[start : text.index("\n", end)].split("\n"))

    def _are_rows(self, lines: list[str]) -> bool:
        """Whether the lines of one row could as well be a row with a stray quote, and others."""
        first, *others = filter(None, lines)
        return self.is_row(first) and 2 * sum(map(self.is_row, others)) >= len(others) > 0

    def _has_quoted_cells(self, text: str) -> bool:
        """Most TSV files have no quoting. One that has, quotes every cell that holds a quote."""
        if '"' not in text:
            return False
        if self._quoting is not None:
            return self._quoting
        # This begins with the quote itself, which lets the search skip ahead.
        parts = re.split(rf'"(?<![^{self._ends}]")({_DOUBLED})"(?=[{self._ends}])', text)
        quoted = parts[1::2]
        bare = sum('"' in line for part in parts[::2] for line in part.split("\n"))
        needed = sum('""' in cell or ("\n" in cell) != (self.separator in cell) for cell in quoted)
        if needed > bare or len(quoted) > max(1, text.count("\n") / 2):
            self._quoting = True
        elif bare:
            self._quoting = False
        else:
            return any("\n" in cell for cell in quoted)
        return self._quoting


def _stored(file: IO[bytes]) -> Iterator[Chunk]:
    end = file.tell()
    file.seek(0)
    while file.tell() < end:
        yield Chunk(*marshal.load(file))
