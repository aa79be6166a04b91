"""A column, and what its name and its values suggest that it holds."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

from stream_sfm.files.detect.logs import COMPACT_DATE, MONTH, WEEKDAY
from stream_sfm.support.terminal import printable

logger = logging.getLogger(__name__)

SAMPLE_ROWS = 1000

# For each role: patterns of names, the surest first. They match a name's words, joined by "_".
NAMES = {
    "text": (
        "text",
        "texts|message|msg|body|content|sentence|sequence|seq|smiles|review|comment|tweet|sms"
        "|string|line|log|query|question|utterance|document",
        r"(\w+_)?(text|message|body|sequence|smiles)|text_(raw|clean)",
    ),
    "label": (
        "label",
        "labels|class|target|category|intent|sentiment|tag|y",
        r"(\w+_)?(label|class)|(label|class)_name",
        "(label|class)_?(id|idx|index|num|number|no|code)",
    ),
    "tags": ("tags", "topics|categories|classes|genres|keywords"),
    "target": ("target|y", "value|score|rating|measurement"),
    "id": ("id",),
    "time": (
        "time|timestamp",
        "datetime|date_time|ts|date|created_at|created|event_time",
        r"(unix|epoch)(_\w+)?",
        r"\w+_(time|timestamp|date|at)",
    ),
}
KEY_NAME = re.compile(r"(\w+_)?(id|uuid|index|idx)|unnamed_\d+")
_CLASS_KEY = re.compile(
    r"(\w+_)?(label|class|category|cat|target|intent|sentiment|tag|topic|type)_?(id|idx|index)"
)
_DAY_OR_MONTH = re.compile(rf"\W*({MONTH}|{WEEKDAY})\W*|{COMPACT_DATE}", re.IGNORECASE)
_PART_OF_DATA = {"train", "training", "test", "testing", "val", "valid", "validation", "dev"}
_NUMBER_OR_DATE = re.compile(r"[-+]?[\d.][-+\d.,:/ eETZ]*")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_FLAGS = {"0", "1", "0.0", "1.0", "true", "false", "yes", "no", "na", "nan"}
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[/.]\d\d?[/.]\d{4}|\d\d:\d\d|1\d{9}")
_FEW_ROWS = 20


@dataclass(eq=False)
class Column:
    key: Any  # what its reader finds it by
    number: int
    name: str | None
    sample: Sequence[object]

    def __str__(self) -> str:
        return repr(printable(self.name, 40)) if self.name else f"column {self.number}"

    @cached_property
    def values(self) -> list[str]:
        """The sample's plain values that are not empty."""
        plain = (value for value in self.sample if isinstance(value, str | int | float))
        return [text for value in plain if (text := str(value).strip())]

    @cached_property
    def mean_length(self) -> float:
        return sum(map(len, self.values)) / max(len(self.values), 1)

    @property
    def is_wordy(self) -> bool:
        return sum(not is_number_or_date(value) for value in self.values) > len(self.values) / 2

    @property
    def is_numeric(self) -> bool:
        values = [one for one in self.values if one.lower() not in ("na", "n/a", "nan", "null")]
        return sum(bool(_NUMBER.fullmatch(one)) for one in values) > 0.8 * len(values)

    @property
    def is_flags(self) -> bool:
        return bool(self.values) and set(map(str.lower, self.values)) <= _FLAGS

    @property
    def is_key_or_time(self) -> bool:
        name = words(self.name or "")
        if _CLASS_KEY.fullmatch(name) and could_be_labels(self.values):
            return False
        return bool(KEY_NAME.fullmatch(name)) or are_times(self.values)

    @property
    def is_calendar_or_split(self) -> bool:
        """Values that recur as labels do, and are none."""
        values = set(map(str.lower, self.values))
        return are_days(self.values) or (
            bool(values & {"train", "test"}) and values <= _PART_OF_DATA
        )


def words(name: str) -> str:
    """A name without its case and punctuation.

    >>> words(" Review Text"), words("reviewText")
    ('review_text', 'review_text')
    """
    return "_".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).casefold()


def is_usual_name(name: str) -> bool:
    patterns = chain([KEY_NAME.pattern], *(p for role, p in NAMES.items() if role != "target"))
    return any(re.fullmatch(pattern, words(name)) for pattern in patterns)


def is_name_of(role: str, name: str) -> bool:
    return any(re.fullmatch(pattern, words(name)) for pattern in NAMES[role])


def same_name(one: str, other: str) -> bool:
    return words(one).replace("_", "") == words(other).replace("_", "") != ""


def is_number_or_date(value: str) -> bool:
    return bool(_NUMBER_OR_DATE.fullmatch(value))


def are_times(values: Sequence[str]) -> bool:
    return bool(values) and all(is_number_or_date(one) and _DATE.match(one) for one in values)


def are_days(values: Sequence[str]) -> bool:
    """Weekdays, months, or dates in digits alone."""
    return sum(bool(_DAY_OR_MONTH.fullmatch(one)) for one in values) > 0.9 * len(values)


def is_place(name: str) -> bool:
    """A column's number; a negative one counts from the end."""
    return name.removeprefix("-").isdecimal()


def repeats(values: Sequence[str]) -> bool:
    """Whether values recur as labels do."""
    return 0 < len(set(values)) <= 0.7 * len(values) and max(map(len, values)) <= 100


def could_be_labels(values: Sequence[str]) -> bool:
    return repeats(values) or 0 < len(values) < _FEW_ROWS


def announce(source: str, choices: str) -> None:
    logger.info("%s: %s", printable(source), choices)
