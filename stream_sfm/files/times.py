"""Times as people write them, in seconds since the epoch. A time with no zone is in UTC."""

import logging
import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime

from stream_sfm.errors import RecordError, StreamSFMError
from stream_sfm.support.terminal import printable

logger = logging.getLogger(__name__)

_UNITS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_ORDERS = ("dmy", "mdy")
_SPREADSHEET = "spreadsheet"  # days since the end of 1899
_DAYS_TO_1970 = 25_569
_LIKELY_DAYS = range(30_000, 60_000)
_FORMATS = (*_UNITS, _SPREADSHEET, *_ORDERS)
_YEAR_5138 = 1e11  # in seconds; in milliseconds it is 1973
_YEAR_1973 = 1e8

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[012])([0-2]\d|3[01])(\d{4}|\d{6})?")
_DAY_AND_MONTH = re.compile(r"(?:[A-Za-z]{3,9},? )?(\d\d?)[-/. ] ?(\d\d?)(?:[-/.]|,? )")
_WEB_LOG_COLON = re.compile(r"(?<=/\d{4}):")
_ZONES = ("UTC", "GMT", "Z", "UT")
_NO_DATE = datetime(2000, 1, 1)  # a leap year, so that 29 February needs no year


class TimeParser:
    """Reads a column of times. `time_format` is one of `_FORMATS`, or a pattern for strptime."""

    def __init__(self, time_format: str | None = None) -> None:
        if time_format and time_format not in _FORMATS and "%" not in time_format:
            raise StreamSFMError(
                f"--time-format must be one of {', '.join(_FORMATS)} or a pattern such "
                f"as '%d/%m/%Y %H:%M', not {time_format!r}"
            )
        self._in_days = time_format == _SPREADSHEET
        self._unit = 1.0 if self._in_days else _UNITS.get(time_format or "")
        self._pattern = time_format if "%" in (time_format or "") else None
        self._day_first = time_format == "dmy" if time_format in _ORDERS else None
        self._compact = False
        self._warned_of_year = False

    def study(self, source: str, sample: Sequence[object]) -> None:
        """Settle, from the first values, what one value alone leaves open."""
        spelled = [str(value).strip() for value in sample if value is not None]
        values = [value for value in spelled if value]
        if not values or self._pattern or self._unit:
            return
        compact_dates = [value for value in values if _COMPACT_DATE.fullmatch(value)]
        self._compact = len(compact_dates) > 0.9 * len(values)
        numbers = [float(value) for value in values if _NUMBER.fullmatch(value)]
        if numbers and _LIKELY_DAYS.start <= min(numbers) and max(numbers) < _LIKELY_DAYS.stop:
            raise StreamSFMError(
                f"{source}: times such as {numbers[-1]:g} may be seconds or a spreadsheet's days; "
                f"say which with --time-format s or --time-format {_SPREADSHEET}"
            )
        if numbers and not self._compact and max(numbers) < _YEAR_1973:
            logger.warning(
                "%s: times such as %s are read as seconds; --time-format names another unit",
                printable(source),
                printable(f"{numbers[-1]:g}"),
            )
        pairs = [match for match in map(_DAY_AND_MONTH.match, values) if match]
        if pairs and self._day_first is None:
            day_first = any(int(pair[1]) > 12 for pair in pairs)
            month_first = any(int(pair[2]) > 12 for pair in pairs)
            if day_first == month_first:
                raise StreamSFMError(f"{source}: {_either_order(pairs[0].string)}")
            self._day_first = day_first

    def seconds(self, value: object) -> float:
        """The time in seconds since the epoch."""
        text = "" if value is None else str(value).strip()
        if not text:
            raise RecordError("the record has no time")
        try:
            if self._pattern:
                moment = datetime.strptime(text, self._pattern)
            elif self._compact and _COMPACT_DATE.fullmatch(text):
                moment = datetime.strptime(text.ljust(14, "0"), "%Y%m%d%H%M%S")
            elif _NUMBER.fullmatch(text):
                return self._from_number(float(text))
            else:
                moment = self._from_words(text)
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        except RecordError:
            raise
        except (ValueError, ArithmeticError, re.error):
            raise RecordError(
                f"{printable(text, 40)!r} is not a time (see --time-format)"
            ) from None

    def _from_number(self, number: float) -> float:
        if self._in_days:
            number = round((number - _DAYS_TO_1970) * 86_400, 3)
        units = [self._unit] if self._unit else _UNITS.values()
        for unit in units:
            if math.fabs(number) / unit < _YEAR_5138:
                return number / unit
        raise OverflowError

    def _from_words(self, text: str) -> datetime:
        try:
            return datetime.fromisoformat(text)
        except ValueError:
            if len(text) > 100:
                raise
        from dateutil.parser import parse

        pair = _DAY_AND_MONTH.match(text)
        if pair and self._day_first is None:
            raise RecordError(_either_order(text))
        day_first = bool(pair and self._day_first)
        text = _WEB_LOG_COLON.sub(" ", text.strip("[]"))
        # dateutil takes "GMT+1" for an hour behind Greenwich, as POSIX does and nobody else.
        text = re.sub(r"(?:GMT|UTC)(?=[-+]\d)| \([A-Za-z ]+\)$", "", text)
        moment: datetime = parse(text, default=_NO_DATE, dayfirst=day_first, tzinfos=_offset)
        # dateutil swaps day and month when it must, and fills in whatever is missing.
        if pair and int(pair[1 if day_first else 2]) != moment.day:
            raise RecordError(f"{text!r} has day and month in another order than the times before")
        if moment.month == moment.day == 1 or moment.year == _NO_DATE.year:
            other = parse(text, default=datetime(2004, 3, 3), dayfirst=day_first, tzinfos=_offset)
            if (other.month, other.day) != (moment.month, moment.day):
                raise ValueError
            if other.year != moment.year and not self._warned_of_year:
                self._warned_of_year = True
                logger.warning("Times such as %r have no year, and are read as of one year", text)
        return moment


def _offset(name: str | None, offset: int | None) -> int | None:
    """A zone's offset from UTC in seconds, as dateutil asks for it."""
    if offset is not None or name is None:
        return offset
    if name not in _ZONES:
        raise RecordError(f"the zone {name!r} has several meanings; write an offset such as +01:00")
    return 0


def _either_order(text: str) -> str:
    return (
        f"the time {printable(text, 40)!r} may have the day or the month first; "
        "say which with --time-format dmy or --time-format mdy"
    )
