"""Reading columns of written numbers, whose values together show their decimal mark."""

import logging
import re
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from stream_sfm.records.numbers import means_no_number
from stream_sfm.records.shape import Shape
from stream_sfm.records.values import shown
from stream_sfm.records.written_numbers import COMMA, POINT, WrittenNumber, written_number

logger = logging.getLogger(__name__)

# These look at all of a column's texts at once, a line each.
_PLAIN_NUMBERS = re.compile(r"[-+0-9.eE\n]*")
_SIGN_BEHIND = re.compile(r"[-+](?:\n|\Z)")
_PLAIN_FRACTION = re.compile(r"(?m)^-?(?:\d*\.(?:\d\d?|\d{4,})|(?:0|\d{4,})\.\d+)$")
# With so many marks that three digits follow, and no other, chance is no longer the likely cause.
_ENOUGH_GROUPS = 10


class TypedNumber(str):
    """A number that its file stores as one, spelled as a cell. Its decimal mark is not in doubt."""

    __slots__ = ()


class NumberColumn:
    """Turns the written numbers of one column into floats.

    The decimal mark is the one that is `given`, or else the one that `study` finds. Without either
    each value is read by itself, and an ambiguous one by the `expected` mark, which is that of a
    model's training.

    >>> NumberColumn("the price", expected="comma").numbers(["1.779", "$16.79", 3, ""], {})
    [1779.0, 16.79, 3, '']
    """

    def __init__(self, name: str, given: str | None = None, expected: str | None = None) -> None:
        self.name = name
        self.mark = given
        self.expected = expected
        self.unread = 0  # values that have digits and were not read
        self.first_unread = ""
        self._is_given = given is not None
        self._assumed_point = False  # values such as 1.779 have been read as fractions
        self._met_comma = False  # a decimal comma, while no mark was settled
        self._first_unit: str | None = None
        self._said: set[str] = set()

    def start_source(self) -> None:
        """Let the next values show a decimal mark of their own, since they are in another file."""
        if not self._is_given:
            self.expected = self.mark or self.expected
            self.mark = None
            self._assumed_point = False

    def study(self, values: list[Any]) -> dict[str, WrittenNumber]:
        """Settle the mark if these values show it. If they leave it in doubt, return them, read."""
        if self.mark:
            return {}
        texts = _texts_in(values)
        lines = "\n".join(texts)
        if "," not in lines and "." not in lines:
            return {}
        if "," not in lines and _PLAIN_FRACTION.search(lines):
            self.mark = POINT
            return {}
        written = _readings(texts)
        marks = Counter(number.mark for number in written.values() if number.mark)
        if not marks:
            return written if any(number.is_ambiguous for number in written.values()) else {}
        # What has been read with a point cannot be taken back.
        self.mark = POINT if self._assumed_point else marks.most_common(1)[0][0]
        if self.mark == COMMA:
            self._say_once(logging.INFO, "%s has decimal commas (see --decimal-mark)")
        return {}

    def guess(self, written: dict[str, WrittenNumber], others_mark: str | None) -> None:
        """Decide on values in which three digits follow every mark, as far as that is safe."""
        ambiguous = [text for text, number in written.items() if number.is_ambiguous]
        with_commas = [text for text in ambiguous if "," in text]
        if self._assumed_point and not with_commas:
            return
        if others_mark == COMMA and not self._assumed_point:
            self.mark = COMMA
            self._say_once(
                logging.WARNING,
                "%s has values such as %s, which are read with a decimal comma, as another "
                "column's are (see --decimal-mark)",
                shown(ambiguous[0]),
            )
        elif others_mark == POINT:
            self.mark = POINT
        elif self.expected:
            self.mark = self.expected
        elif not with_commas:
            self._assumed_point = True
            if len(ambiguous) >= _ENOUGH_GROUPS:
                self._say_once(
                    logging.WARNING,
                    "%s has values such as %s, which are read as fractions; if the point separates "
                    "thousands, add --decimal-mark comma, and if not, --decimal-mark point",
                    shown(ambiguous[0]),
                )
        elif len(with_commas) >= _ENOUGH_GROUPS and len(ambiguous) < len(written):
            # Decimals that are always three would be written after the whole numbers too.
            self.mark = POINT
            self._say_once(
                logging.WARNING,
                "%s has values such as %s, whose comma is read as separating thousands; if it is "
                "the decimal mark, add --decimal-mark comma",
                shown(with_commas[0]),
            )

    def numbers(self, values: list[Any], faults: dict[int, str]) -> list[Any]:
        """The values, with floats for the texts that `read_number` would refuse or misread.

        A row whose number does not fit the column gets a fault.
        """
        texts = _texts_in(values)
        if not texts or self._need_no_reading("\n".join(texts)):
            return values
        written = _readings(texts)
        self._watch_units(written)
        numbers = list(map(_decoded, values))
        for row, value in enumerate(numbers):
            if type(value) is not str:
                continue
            if value in written:
                numbers[row] = self._value(written[value])
                if numbers[row] is None:
                    faults.setdefault(row, self._misfit(value, written[value]))
                    self._count_unread(value)
            elif _is_unknown_form(value):
                self._count_unread(value)
        return numbers

    def _need_no_reading(self, lines: str) -> bool:
        """Whether `float` reads all the texts as this column means them."""
        if not _PLAIN_NUMBERS.fullmatch(lines) or _SIGN_BEHIND.search(lines):
            return False
        if self._first_unit is None and re.search("[1-9]", lines):
            self._first_unit = ""
        may_have_commas = self._met_comma or (self.mark or self.expected) == COMMA
        return self._first_unit != "%" and not (may_have_commas and "." in lines)

    def _value(self, number: WrittenNumber) -> float | None:
        """The number in this column, or None if it does not fit or is in doubt."""
        if self.mark:
            fits = self._is_given or number.mark in (None, self.mark)
            return number.value(self.mark) if fits else None
        if number.mark == COMMA and self.expected != COMMA:
            self._met_comma = True
            self._say_once(logging.WARNING, "%s has decimal commas; say so with --decimal-mark")
        if not number.is_ambiguous:
            return number.value(number.mark or POINT)
        if self.expected and not self._met_comma:
            return number.value(self.expected)
        is_fraction = abs(number.with_point or 0) < abs(number.with_comma or 0)
        return number.with_point if is_fraction and not self._met_comma else None

    def _misfit(self, text: str, number: WrittenNumber) -> str:
        start = f"{self.name} is {shown(text)}"
        if self.mark is None:
            return (
                f"{start}, which may be {number.with_point:.10g} or {number.with_comma:.10g}; say "
                "which with --decimal-mark point or --decimal-mark comma"
            )
        if self._is_given:
            return f"{start}, but its decimal mark is a {self.mark}, as --decimal-mark says"
        return f"{start}, but other values are read with a decimal {self.mark} (see --decimal-mark)"

    def _watch_units(self, written: dict[str, WrittenNumber]) -> None:
        """Warn of numbers that cannot be compared. Zero, or a bare price, fits with any."""
        for text, number in written.items():
            if not number.with_point and not number.with_comma:
                continue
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
        """Log a message whose first `%s` is the column."""
        if message not in self._said:
            self._said.add(message)
            logger.log(level, message, self.name[0].upper() + self.name[1:], *details)


class NumberColumns:
    """The columns of numbers in one source.

    Only a reader of files calls `study`. In a stream, a number must not depend on its neighbours.
    """

    def __init__(self, shape: Shape) -> None:
        names = {f"numbers {name}": f"the field {name!r}" for name in shape.fields.numbers}
        if shape.task.has_numbers:
            names["label"] = "the label"
        if shape.decimal_mark:
            names["weight"] = "the weight"
        self.by_role: dict[str, NumberColumn] = {}
        for role, name in names.items():
            expected = shape.layout.decimal_mark_of(role)
            self.by_role[role] = NumberColumn(name, shape.decimal_mark, expected)

    def study(self, columns: Mapping[str, list[Any]]) -> None:
        """Settle each column's decimal mark by its own values, or else by the other columns'."""
        in_doubt = {}
        for role, column in self.by_role.items():
            if written := column.study(columns.get(role, [])):
                in_doubt[column] = written
        settled = [column for column in self.by_role.values() if column.mark]
        # Columns that are written as in training do not overrule what is expected of another.
        changed = [column for column in settled if column.mark != column.expected]
        for column, written in in_doubt.items():
            marks = {other.mark for other in (changed if column.expected else settled)}
            column.guess(written, marks.pop() if len(marks) == 1 else None)

    def marks(self) -> tuple[str, ...]:
        """The marks that are known, as `InputLayout.decimal_marks` has them."""
        known = {role: column.mark or column.expected for role, column in self.by_role.items()}
        return tuple(f"{role}: {mark}" for role, mark in known.items() if mark)


def _texts_in(values: list[Any]) -> list[str]:
    types = set(map(type, values))
    if types == {str}:
        return values
    if str not in types and bytes not in types:
        return []
    return [value for value in map(_decoded, values) if type(value) is str]


def _decoded(value: Any) -> Any:
    """A header's bytes as text. Invalid ones stay as they are, for `read_number` to refuse."""
    if type(value) is bytes:
        with suppress(UnicodeDecodeError):
            return value.decode()
    return value


def _readings(texts: list[str]) -> dict[str, WrittenNumber]:
    """The readings of those texts that are numbers."""
    readings = {text: written_number(text) for text in dict.fromkeys(texts)}
    return {text: number for text, number in readings.items() if number}


def _is_unknown_form(text: str) -> bool:
    """Whether a text that is no written number has digits, and is going to be refused."""
    with suppress(ValueError):
        float(text)
        return False
    return not means_no_number(text) and any(map(str.isdecimal, text))
