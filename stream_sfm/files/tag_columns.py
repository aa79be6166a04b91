"""How a file writes its tags, where only the first rows together can show it."""

import logging
from contextlib import suppress
from itertools import chain, filterfalse, islice
from typing import Any

from stream_sfm.errors import RecordError, StreamSFMError
from stream_sfm.files.detect.columns import SAMPLE_ROWS, announce
from stream_sfm.files.options import ReadOptions
from stream_sfm.files.rows import role_kind
from stream_sfm.records.labels import is_indicator, read_flag
from stream_sfm.records.tag_cells import TAG_SEPARATORS, is_enclosed, parse_tag_cell
from stream_sfm.records.validator import convert
from stream_sfm.records.values import read_label
from stream_sfm.support.terminal import printable

logger = logging.getLogger(__name__)

_ENOUGH_ROWS = 20  # to conclude anything from what they lack
_MINUS_ONE = "-1"


class TagColumns:
    """Rewrites a file's columns of tags in the forms that the validator reads.

    The first rows that have any tag settle how they are written.
    """

    def __init__(self, options: ReadOptions) -> None:
        self._settled = False
        self.separator = options.shape.tag_separator
        self._by_position = False  # a cell is a list with a 0 or 1 for each tag
        self._hold_names = False  # each of several columns holds a tag's name, and not a flag
        self._unknown = set(map(_spelling, options.missing_label)) - {None}
        self._absent = set(map(_spelling, options.absent_label)) - {None}
        self._guessed_absent: str | None = None

    def rewrite(self, columns: dict[str, list[Any]], source: str) -> None:
        """Change the label's columns in place."""
        roles = [role for role in columns if role_kind(role) == "label"]
        if not self._settled:
            self._study([columns[role] for role in roles], source)
        if len(roles) == 1:
            columns[roles[0]] = self._one_column(columns[roles[0]])
        elif self._hold_names:
            rows = zip(*(columns.pop(role) for role in roles), strict=True)
            columns["label"] = [self._names(row) for row in rows]
        elif self._absent or self._unknown:
            for role in roles:
                self._check_guess(columns[role], source)
                columns[role] = convert(columns[role], self._flag, {})

    def _study(self, columns: list[list[Any]], source: str) -> None:
        in_row_order = chain.from_iterable(zip(*columns, strict=True))
        cells = list(islice(filterfalse(self._says_nothing, in_row_order), SAMPLE_ROWS))
        if not cells:
            return
        self._settled = True
        if len(columns) == 1:
            self._study_one_column(cells, source)
        elif sum(map(_is_flag, cells)) < len(cells) / 2:
            self._hold_names = True
            announce(source, "each label column holds the name of a tag")
        else:
            spellings = _spellings(list(chain.from_iterable(columns)))
            self._study_flags(spellings - self._unknown - self._absent, len(columns[0]), source)

    def _says_nothing(self, cell: object) -> bool:
        """Whether a cell is unknown or a stand-in for no tag, and so shows no form of tags."""
        if cell is None or cell == "" or cell == []:
            return True
        spelling = _spelling(cell)
        if spelling in self._unknown or spelling in self._absent:
            return True
        with suppress(RecordError):
            return spelling is not None and read_flag(spelling) is None
        return False

    def _study_one_column(self, cells: list[Any], source: str) -> None:
        if not self.separator:
            self.separator = _likely_separator(
                [cell.strip() for cell in cells if isinstance(cell, str)]
            )
            if self.separator:
                announce(source, f"tags are separated by {self.separator!r} (see --tag-separator)")
        lists = list(map(self._parsed, cells))
        if all(map(is_indicator, lists)) and len(set(map(len, lists))) == 1 and len(lists[0]) > 1:
            self._by_position = True
            last = len(lists[0]) - 1
            announce(source, f"a label has a 0 or 1 for each tag; the tags are called 0 to {last}")

    def _study_flags(self, spellings: set[str | None], rows: int, source: str) -> None:
        """Find what stands for "absent" or "unknown" besides 0 and an empty cell."""
        has_absent = bool(self._absent) or any(map(_says_absent, spellings))
        has_minus_one = _MINUS_ONE in spellings
        if has_absent and has_minus_one:
            self._unknown.add(_MINUS_ONE)
            logger.warning(
                "%s: -1 in a tag's column is read as unknown, as with --missing-label=-1; if it "
                "means absent, add --absent-label=-1",
                printable(source),
            )
        elif has_minus_one:
            self._guess_absent(_MINUS_ONE, source)
        elif not has_absent and "" not in self._unknown and rows >= _ENOUGH_ROWS:
            self._guess_absent("", source)

    def _guess_absent(self, spelling: str, source: str) -> None:
        self._guessed_absent = spelling
        self._absent.add(spelling)
        logger.warning(
            "%s: no cell of the tags' columns is 0, so %s is read as absent; if it means unknown, "
            "add --missing-label=%r",
            printable(source),
            spelling or "an empty one",
            spelling,
        )

    def _check_guess(self, cells: list[Any], source: str) -> None:
        guess = self._guessed_absent
        if guess is not None and any(map(_says_absent, _spellings(cells))):
            raise StreamSFMError(
                f"{source}: the first rows had no 0 for any tag, and later ones do; say what "
                f"{guess or 'an empty cell'} means with --absent-label={guess!r} or "
                f"--missing-label={guess!r}"
            )

    def _one_column(self, cells: list[Any]) -> list[Any]:
        if self._absent or self._unknown:
            cells = convert(cells, self._whole_cell, {})
        if not self._by_position:
            return cells
        lists = map(self._parsed, cells)
        return [dict(enumerate(tags)) if is_indicator(tags) else tags for tags in lists]

    def _parsed(self, cell: Any) -> Any:
        return parse_tag_cell(cell.strip(), self.separator) if isinstance(cell, str) else cell

    def _whole_cell(self, cell: Any) -> Any:
        spelling = _spelling(cell)
        if spelling in self._absent:
            return []
        return None if spelling in self._unknown else cell

    def _names(self, row: tuple[Any, ...]) -> list[Any] | None:
        """The tags that a row names. With only empty cells it has no label."""
        spellings = list(map(_spelling, row))
        no_tag = self._unknown | self._absent | {""}
        names = [
            cell for cell, spelling in zip(row, spellings, strict=True) if spelling not in no_tag
        ]
        if names or self._absent.intersection(spellings):
            return names
        return None

    def _flag(self, cell: Any) -> Any:
        spelling = _spelling(cell)
        if spelling in self._absent:
            return False
        return None if spelling in self._unknown else cell


def _spelling(cell: object) -> str | None:
    """A cell as flags are compared with it; None if it holds no single value."""
    if not isinstance(cell, list):
        with suppress(RecordError):
            return read_label(cell) or ""
    return None


def _spellings(cells: list[Any]) -> set[str | None]:
    return set(convert(cells, _spelling, {}))


def _says_absent(spelling: str | None) -> bool:
    with suppress(RecordError):
        return read_flag(spelling) is False
    return False


def _is_flag(cell: object) -> bool:
    """Whether a cell says if a tag is present, rather than naming one."""
    with suppress(RecordError):
        read_flag(cell)
        return True
    return _spelling(cell) == _MINUS_ONE


def _likely_separator(cells: list[str]) -> str | None:
    """What separates the tags: a space only if words combine freely, since a tag may hold one."""
    cells = [cell for cell in cells if cell and not is_enclosed(cell)]
    counts = {mark: sum(mark in cell for cell in cells) for mark in TAG_SEPARATORS}
    spaced = [cell.split() for cell in set(cells) if " " in cell]
    if max(counts.values()) > len(spaced) / 50:
        return max(counts, key=counts.__getitem__)
    if not spaced:
        return None
    whole_cells = set(cells)
    with_known_word = sum(not whole_cells.isdisjoint(words) for words in spaced)
    distinct_words = set(chain.from_iterable(spaced))
    if with_known_word >= len(spaced) / 2 or len(distinct_words) <= len(spaced):
        return " "
    return ","
