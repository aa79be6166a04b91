"""Lines of a CSV or TSV file as cells.

A chunk in which every line is one full row is split by C code alone. Any other is split row by
row, which copes with quoted line ends and with quotes that are only text.
"""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from stream_sfm.files.text import Chunk

_CELL_END = "\x1e"


class Row(NamedTuple):
    line: int
    record: str
    cells: list[str]


class Splitter:
    """`quoting` says whether a cell may be in quotes; None leaves that to the first quotes."""

    def __init__(self, separator: str, quoting: bool | None) -> None:
        self.separator = separator
        self.is_row: Callable[[str], bool] = lambda line: False
        self.first_stray_quote: int | None = None
        self._quoting = quoting
        mark = re.escape(separator)
        self._quoted = re.compile(rf' *"((?:[^"]++|"")*+)(" *(?=[{mark}\n])|\Z)')
        self._inner_quote = re.compile(rf'"(?:[^"{mark}\n]|(?<=[^"{mark}\n]"))')
        self._plain = re.compile(rf"[^{mark}\n]*")
        self._whole_quoted = re.compile(rf'(?<![^{mark}\n])"((?:[^"]++|"")*+)"(?=[{mark}\n])')

    def flat_cells(self, text: str, width: int) -> list[str] | None:
        """All cells, with a line end after each row's, if every line is one full row."""
        count = text.count("\n")
        if not self._has_quoted_cells(text):
            cells = text.replace("\n", f"{self.separator}\n{self.separator}").split(self.separator)
        elif marked := self._mark_cells(text, count):
            cells = marked.split(_CELL_END)
        else:
            return None
        cells.pop()
        ends = cells[width :: width + 1]
        return cells if len(ends) == ends.count("\n") == count else None

    def _mark_cells(self, text: str, lines: int) -> str | None:
        """The text with its cells unquoted and marked off. Twice as quick as the csv module."""
        parts = text.split('"')
        outside = '"'.join(parts[::2])  # a quote here stands for a stretch within quotes
        if _CELL_END in text or outside.count("\n") != lines or self._inner_quote.search(outside):
            return None
        outside = outside.replace(self.separator, _CELL_END)
        first, *others = outside.replace("\n", f"{_CELL_END}\n{_CELL_END}").split('"')
        parts[::2] = [first, *[part or '"' for part in others]]  # nothing between two: a "" pair
        return "".join(parts)

    def rows(self, chunk: Chunk, more: Iterator[Chunk], limit: int) -> list[Row]:
        """The rows that are not blank. A quote that is still open at the end draws on `more`."""
        number, text = chunk
        quoting = self._has_quoted_cells(text)
        rows, start = [], 0
        while start < len(text):
            end = text.index("\n", start)
            record = text[start:end]
            if quoting and '"' in record:
                text, end, cells = self._quoted_row(text, start, number, more, limit)
                record = text[start:end]
            else:
                cells = record.split(self.separator)
            if any(map(str.strip, cells)) or (quoting and record == '""'):
                rows.append(Row(number, record, cells))
            number, start = number + 1 + record.count("\n"), end + 1
        return rows

    def _quoted_row(
        self, text: str, start: int, number: int, more: Iterator[Chunk], limit: int
    ) -> tuple[str, int, list[str]]:
        cells, position = [], start
        while True:
            cell = self._quoted.match(text, position)
            if cell and not cell[2] and (extra := _up_to_quote(more, limit - len(text) + start)):
                text += extra
                continue
            if cell and cell[2] and not ("\n" in cell[1] and self._spans_rows(text, start, cell)):
                cells.append(cell[1].replace('""', '"'))
            else:
                cell = self._plain.match(text, position)
                assert cell is not None
                cells.append(cell[0])
                if cell[0].startswith('"'):
                    self.first_stray_quote = self.first_stray_quote or number
            if text[cell.end()] == "\n":
                return text, cell.end(), cells
            position = cell.end() + 1

    def _spans_rows(self, text: str, start: int, cell: re.Match[str]) -> bool:
        """Whether two stray quotes, in different rows, only look like the ends of one cell."""
        first, *others = filter(None, text[start : text.index("\n", cell.end())].split("\n"))
        return self.is_row(first) and 2 * sum(map(self.is_row, others)) >= len(others)

    def _has_quoted_cells(self, text: str) -> bool:
        """Most TSV files have no quoting. One that has, quotes every cell that holds a quote."""
        if '"' not in text:
            return False
        if self._quoting is not None:
            return self._quoting
        parts = self._whole_quoted.split(text)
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


def _up_to_quote(chunks: Iterator[Chunk], room: int) -> str:
    """The text of the next chunks, as far as one that could close a quote."""
    taken = []
    while room > 0 and (chunk := next(chunks, None)):
        taken.append(chunk.text)
        room -= len(chunk.text)
        if '"' in chunk.text.replace('""', ""):
            break
    return "".join(taken)
