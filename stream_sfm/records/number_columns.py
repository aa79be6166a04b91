"""Reading the numbers of one column, whose values together show their decimal mark."""

import logging
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

from stream_sfm.records.values import shown
from stream_sfm.records.written_numbers import COMMA, POINT, WrittenNumber, written_number

logger = logging.getLogger(__name__)

_PLAIN_NUMBERS = re.compile(r"[-+0-9.eE\n]*")
_DIGIT = re.compile(r"\d")
# With so many marks that three digits follow, and no other, chance is no longer the likely cause.
_ENOUGH_GROUPS = 10


class TypedNumber(str):
    """A number that its file stores as one, spelled as a cell. Its decimal mark is not in doubt."""

    __slots__ = ()


class NumberColumn:
    """Turns the written numbers of one column into floats, with one decimal mark for all.

    The mark is the one that is `given`, or else the one that the first values show. While they show
    none, the `expected` one counts, which is that of a model's training.

    >>> NumberColumn("the price").numbers(["1.779", "16,79 €", 3, ""], {})
    [1779.0, 16.79, 3, '']
    """

    def __init__(self, name: str, given: str | None = None, expected: str | None = None) -> None:
        self.name = name
        self.mark = given
        self.unread = 0  # values that have digits and are no numbers
        self.first_unread = ""
        self._is_given = given is not None
        self._expected = expected
        self._assumed_point = False
        self._first_unit: str | None = None
        self._warned: set[str] = set()

    def start_source(self) -> None:
        """Let the next values show a decimal mark of their own, since they are in another file."""
        if not self._is_given:
            self._expected = self.mark or self._expected
            self.mark = None
            self._assumed_point = False

    def numbers(self, values: list[Any], faults: dict[int, str]) -> list[Any]:
        """The values, with floats for the texts that `read_number` would refuse or misread.

        A row whose number does not fit the column gets a fault.
        """
        values = [_as_text(value) if type(value) is bytes else value for value in values]
        texts = [value for value in values if type(value) is str]
        if not texts or self._need_no_reading(texts):
            return values
        readings = {text: written_number(text) for text in dict.fromkeys(texts)}
        written = {text: number for text, number in readings.items() if number}
        if self.mark is None:
            self._find_mark(written)
        self._watch_units(written)
        for row, value in enumerate(values):
            if type(value) is not str:
                continue
            if value in written:
                values[row] = self._value(written[value])
                if values[row] is None:
                    faults.setdefault(row, self._misfit(value, written[value]))
                    self._count_unread(value)
            elif _DIGIT.search(value) and not value.startswith("#") and not _is_float(value):
                self._count_unread(value)
        return values

    def _need_no_reading(self, texts: list[str]) -> bool:
        """Whether all are plain numbers that have nothing new to show."""
        joined = "\n".join(texts)
        if self._first_unit != "" or not _PLAIN_NUMBERS.fullmatch(joined):
            return False
        has_sign_behind = "+\n" in joined or "-\n" in joined or joined.endswith(("+", "-"))
        return not has_sign_behind and (self.mark == POINT or "." not in joined)

    def _find_mark(self, written: dict[str, WrittenNumber]) -> None:
        shown_marks = Counter(number.mark for number in written.values() if number.mark)
        ambiguous = [text for text, number in written.items() if number.is_ambiguous]
        if shown_marks:
            # What has been read with a point cannot be taken back.
            self.mark = (
                POINT if self._assumed_point else max(shown_marks, key=shown_marks.__getitem__)
            )
            if self.mark == COMMA:
                self._say_once(logging.INFO, "%s has decimal commas (see --decimal-mark)")
        elif ambiguous and self._expected:
            self._assumed_point = self._expected == POINT
            if self._expected == COMMA:
                self.mark = COMMA
        elif ambiguous:
            self._guess_mark(ambiguous, has_whole_numbers=len(ambiguous) < len(written))

    def _guess_mark(self, ambiguous: list[str], has_whole_numbers: bool) -> None:
        """Decide on a column in which three digits follow every mark."""
        with_commas = [text for text in ambiguous if "," in text]
        if not with_commas:
            self._assumed_point = True
            if len(ambiguous) >= _ENOUGH_GROUPS:
                self._say_once(
                    logging.WARNING,
                    "%s has values such as %s, which are read as fractions; if the point separates "
                    "thousands, add --decimal-mark comma, and if not, --decimal-mark point",
                    shown(ambiguous[0]),
                )
        elif has_whole_numbers and len(with_commas) >= _ENOUGH_GROUPS:
            # Decimals that are always three would be written after whole numbers too.
            self.mark = POINT
            self._say_once(
                logging.WARNING,
                "%s has values such as %s, whose comma is read as separating thousands; if it is "
                "the decimal mark, add --decimal-mark comma",
                shown(with_commas[0]),
            )

    def _value(self, number: WrittenNumber) -> float | None:
        """The number in this column, or None if it does not fit or is still in doubt."""
        if self.mark is not None:
            fits = self._is_given or number.mark in (None, self.mark)
            return number.value(self.mark) if fits else None
        if not number.is_ambiguous or self._expected == POINT:
            return number.with_point
        is_fraction = abs(number.with_point or 0) < abs(number.with_comma or 0)
        return number.with_point if is_fraction and self._assumed_point else None

    def _misfit(self, text: str, number: WrittenNumber) -> str:
        if self.mark is None:
            return (
                f"{self.name} is {shown(text)}, which may be {number.with_point:.10g} or "
                f"{number.with_comma:.10g}; say which with --decimal-mark point or "
                "--decimal-mark comma"
            )
        cause = "as --decimal-mark says" if self._is_given else "as other values show"
        return f"{self.name} is {shown(text)}, but its decimal mark is a {self.mark}, {cause}" + (
            "" if self._is_given else " (see --decimal-mark)"
        )

    def _watch_units(self, written: dict[str, WrittenNumber]) -> None:
        """Warn of numbers that cannot be compared. Zero, or a bare price, fits with any."""
        for text, number in _without_zeros(written.items()):
            if number.unit == "%":
                self._say_once(logging.INFO, "%s has percentages, which are read as 0.5 for 50%%")
            if self._first_unit is None or (not self._first_unit and number.unit != "%"):
                self._first_unit = number.unit
            elif number.unit != self._first_unit and (number.unit or self._first_unit == "%"):
                self._say_once(
                    logging.WARNING,
                    "%s mixes units: %s follows values with %s, and no currency is converted",
                    shown(text),
                    self._first_unit or "none",
                )

    def _count_unread(self, text: str) -> None:
        self.unread += 1
        self.first_unread = self.first_unread or text

    def _say_once(self, level: int, message: str, *details: object) -> None:
        if message not in self._warned:
            self._warned.add(message)
            logger.log(level, message, self.name[0].upper() + self.name[1:], *details)


def _without_zeros(pairs: Iterable[tuple[str, WrittenNumber]]) -> list[tuple[str, WrittenNumber]]:
    return [(text, number) for text, number in pairs if number.with_point or number.with_comma]


def _as_text(value: bytes) -> str | bytes:
    """A header's bytes as text. Others stay as they are, for `read_number` to refuse."""
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value


def _is_float(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
