"""Lines of a CSV or TSV file as cells.

A chunk of full, well-quoted rows is split in a few passes of C code. Any other is split row by
row, which copes with blank and broken rows and with quotes that are only text.
"""

import re
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import accumulate, compress, repeat
from typing import NamedTuple

from stream_sfm.files.text import Chunk

_CELL_END, _ROW_END = "\x1e", "\x00"
_LONG_CELL = 1 << 16


class Row(NamedTuple):
    line: int
    record: str
    cells: list[str]


class _Patterns(NamedTuple):
    cell: re.Pattern[str]
    plain: re.Pattern[str]
    inner_quote: re.Pattern[str]
    whole_quoted: re.Pattern[str]


class Splitter:
    """`quoting` says whether a cell may be in quotes; None leaves that to the first quotes."""

    def __init__(self, separator: str, quoting: bool | None) -> None:
        self.separator = separator
        self.is_row: Callable[[str], bool] = lambda line: False
        self.first_stray_quote: int | None = None
        self._quoting = quoting

    @cached_property
    def _patterns(self) -> _Patterns:
        ends = re.escape(self.separator) + r"\n"
        return _Patterns(
            cell=re.compile(rf' *+"((?:[^"]++|"")*+)(" *(?=[{ends}])|\Z)|[^{ends}]*+'),
            plain=re.compile(rf"[^{ends}]*"),
            # These two begin with the quote itself, which lets the search skip ahead.
            inner_quote=re.compile(rf'"(?:[^"{ends}]|(?<=[^"{ends}]"))'),
            whole_quoted=re.compile(rf'"(?<![^{ends}]")((?:[^"]++|"")*+)"(?=[{ends}])'),
        )

    def flat_cells(self, text: str, width: int) -> list[str] | None:
        """All cells, with a mark after each row's, if there are only full and well-quoted rows."""
        separator = self.separator
        if _ROW_END in text or _CELL_END in text:
            return None
        if not self._has_quoted_cells(text):
            marked = text.replace("\n", f"{separator}{_ROW_END}{separator}")
            cells, count = marked.split(separator), (len(marked) - len(text)) // 2
        elif unquoted := self._unquote(text):
            cells, count = unquoted
        else:
            return None
        cells.pop()
        ends = cells[width :: width + 1]
        return cells if len(ends) == ends.count(_ROW_END) == count else None

    def open_row(self, text: str) -> int | None:
        """Where the last row starts, if the text ends within one of its quoted cells."""
        if not self._has_quoted_cells(text) or text.count('"') % 2 == 0:
            return None
        start, quotes = len(text), 0
        while quotes % 2 == 0:
            end, start = start, text.rfind("\n", 0, start - 1) + 1
            quotes += text.count('"', start, end)
        return start if self._unquote(text[start:] + '"\n') else None

    def _unquote(self, text: str) -> tuple[list[str], int] | None:
        """The cells and the number of rows. On long cells this is twice as quick as `csv`."""
        parts = text.split('"')
        outside = '"'.join(parts[::2])  # a quote here stands for a stretch within quotes
        if len(parts) % 2 == 0 or self._patterns.inner_quote.search(outside):
            return None
        count = outside.count("\n")
        if count != text.count("\n"):
            lines = text.split("\n")
            is_open = (total % 2 for total in accumulate(map(str.count, lines, repeat('"'))))
            if any(map(self.is_row, compress(lines[1:], is_open))):
                return None
        outside = outside.replace(self.separator, _CELL_END)
        first, *others = outside.replace("\n", _CELL_END + _ROW_END + _CELL_END).split('"')
        parts[::2] = [first, *[part or '"' for part in others]]  # nothing between two: a "" pair
        return "".join(parts).split(_CELL_END), count

    def rows(self, chunk: Chunk, more: Iterator[Chunk], limit: int) -> Iterator[Row]:
        """The rows that are not blank. A quote that is still open at the end draws on `more`."""
        number, text = chunk
        quoting = self._has_quoted_cells(text)
        start = 0
        while start < len(text):
            end = text.index("\n", start)
            record = text[start:end]
            if quoting and '"' in record:
                text, end, cells = self._quoted_row(text, start, number, more, limit)
                record = text[start:end]
            else:
                cells = record.split(self.separator)
            if cells[0].strip() or any(map(str.strip, cells)) or (quoting and record == '""'):
                yield Row(number, record, cells)
            number, start = number + 1 + record.count("\n"), end + 1
            if start > _LONG_CELL and 2 * start > len(text):  # drawing must not pile up text
                text, start = text[start:], 0

    def _quoted_row(
        self, text: str, start: int, number: int, more: Iterator[Chunk], limit: int
    ) -> tuple[str, int, list[str]]:
        """The text with whatever was drawn from `more`, the row's end in it, and its cells."""
        cells, position = [], start
        while True:
            cell = self._patterns.cell.match(text, position)
            assert cell is not None
            quoted, closing = cell.groups()
            if quoted is None:
                value = cell[0]
            elif closing and not ("\n" in quoted and self._spans_rows(text, start, cell.end())):
                value = quoted.replace('""', '"')
            elif not closing and (extra := self._draw(text, start, more, limit)):
                text += extra
                continue
            else:
                cell = self._patterns.plain.match(text, position)
                assert cell is not None
                value, quoted = cell[0], None
            if quoted is None and value.startswith('"'):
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
        """Whether a stray quote in one row and the rows after it only look like one cell."""
        first, *others = filter(None, text[start : text.index("\n", end)].split("\n"))
        return 2 * sum(map(self.is_row, others)) >= len(others) > 0 and self.is_row(first)

    def _has_quoted_cells(self, text: str) -> bool:
        """Most TSV files have no quoting. One that has, quotes every cell that holds a quote."""
        if '"' not in text:
            return False
        if self._quoting is not None:
            return self._quoting
        parts = self._patterns.whole_quoted.split(text)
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
