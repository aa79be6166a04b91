"""A column, and what its name and its values suggest that it holds."""

import logging
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

from stream_sfm.files.detect.logs import COMPACT_DATE, MONTH, WEEKDAY
from stream_sfm.records.numbers import means_no_number
from stream_sfm.records.values import label_spelling
from stream_sfm.records.written_numbers import written_number
from stream_sfm.support.terminal import printable

logger = logging.getLogger(__name__)

SAMPLE_ROWS = 1000

# For each role: patterns of names, the surest first. They match a name in `snake_case`.
USUAL_NAMES = {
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
    "target": ("target|y", r"labels|sentiment|\w+_label", "value|score|rating|measurement"),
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
_FLAGS = {"0", "1", "-1", "true", "false", "yes", "no"}
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[/.]\d\d?[/.]\d{4}|\d\d:\d\d|1\d{9}")
_FEW_ROWS = 20
_LONGEST_LABEL = 100


@dataclass(eq=False)
class Column:
    """A column of a table, or a field of objects, with its values in the first rows."""

    key: Any  # what its reader finds it by: an index or a path
    number: int  # from 1
    name: str | None
    sample: Sequence[object]
    is_folder: bool = False  # the name of a folder gives it, and not the file

    def __str__(self) -> str:
        return repr(printable(self.name, 40)) if self.name else f"column {self.number}"

    def is_called(self, name: str) -> bool:
        return same_name(self.name or "", name)

    @cached_property
    def values(self) -> list[str]:
        """The sample's strings and numbers, spelled out, without the empty ones."""
        plain = [value for value in self.sample if isinstance(value, str | int | float | Decimal)]
        spelled = [str(value).strip() for value in plain]
        return [value for value in spelled if value]

    @cached_property
    def mean_length(self) -> float:
        return sum(map(len, self.values)) / max(len(self.values), 1)

    @property
    def is_mostly_filled(self) -> bool:
        return len(self.values) > len(self.sample) / 2

    @property
    def has_lists(self) -> bool:
        return any(isinstance(value, list) for value in self.sample)

    @property
    def is_wordy(self) -> bool:
        """Whether most values are neither numbers nor dates."""
        return sum(not is_number_or_date(value) for value in self.values) > len(self.values) / 2

    @property
    def is_numeric(self) -> bool:
        """Whether nearly all values that are not missing are numbers."""
        known = [value for value in self.values if not means_no_number(value)]
        return count_matches(is_number, known) > 0.8 * len(known)

    @property
    def is_flags(self) -> bool:
        """Whether its values say yes or no. An odd one must not cost a whole tag."""
        known = [value.lower() for value in self.values if not means_no_number(value)]
        odd = sum(label_spelling(value) not in _FLAGS for value in known)
        allowed = max(1, len(known) / 100) if len(known) >= _FEW_ROWS else 0
        return bool(self.values) and odd <= allowed

    @property
    def is_key_or_time(self) -> bool:
        """Whether it identifies or dates the rows. A key such as "class_id" does not."""
        name = snake_case(self.name or "")
        if _CLASS_KEY.fullmatch(name) and could_be_labels(self.values):
            return False
        return bool(KEY_NAME.fullmatch(name)) or are_times(self.values)

    @property
    def is_calendar_or_split(self) -> bool:
        """Whether it holds days, or "train" and "test", which recur as labels do and are none."""
        values = set(map(str.lower, self.values))
        is_split = bool(values & {"train", "test"}) and values <= _PART_OF_DATA
        return is_split or are_days(self.values)


def count_matches(test: Callable[[str], object], values: Iterable[str]) -> int:
    """How many of the values pass the test, which may be a pattern's `match`."""
    return sum(1 for value in values if test(value))


def snake_case(name: str) -> str:
    """A name's words in lower case, joined by "_".

    >>> snake_case(" Review Text"), snake_case("reviewText")
    ('review_text', 'review_text')
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return "_".join(re.findall(r"[^\W_]+", spaced)).casefold()


def is_usual_name(name: str) -> bool:
    """Whether it is a name that marks a header. "score" and "value" are too common as words."""
    if KEY_NAME.fullmatch(snake_case(name)):
        return True
    return any(is_name_of(role, name) for role in USUAL_NAMES if role != "target")


def is_name_of(role: str, name: str) -> bool:
    """Whether it is a usual name for that role."""
    plain_name = snake_case(name)
    return any(re.fullmatch(pattern, plain_name) for pattern in USUAL_NAMES[role])


def same_name(one: str, other: str) -> bool:
    """Whether two names differ only in case and punctuation."""
    letters = snake_case(one).replace("_", "")
    return bool(letters) and letters == snake_case(other).replace("_", "")


def is_number(value: str) -> bool:
    return bool(_NUMBER.fullmatch(value) or written_number(value))


def is_number_or_date(value: str) -> bool:
    return bool(_NUMBER_OR_DATE.fullmatch(value) or written_number(value))


def are_times(values: Sequence[str]) -> bool:
    """Whether all are dates, times of day or seconds since the epoch."""
    return bool(values) and all(is_number_or_date(value) and _DATE.match(value) for value in values)


def are_days(values: Sequence[str]) -> bool:
    """Whether nearly all are weekdays, months, or dates in digits alone."""
    return count_matches(_DAY_OR_MONTH.fullmatch, values) > 0.9 * len(values)


def is_column_number(name: str) -> bool:
    """Whether a flag's value is a column's number; a negative one counts from the end."""
    return name.removeprefix("-").isdecimal()


def repeats(values: Sequence[str]) -> bool:
    """Whether values recur as labels do."""
    if not 0 < len(set(values)) <= 0.7 * len(values):
        return False
    return max(map(len, values)) <= _LONGEST_LABEL


def could_be_labels(values: Sequence[str]) -> bool:
    """Whether values recur, or are too few to show it."""
    return repeats(values) or 0 < len(values) < _FEW_ROWS


def announce(source: str, choices: str) -> None:
    """Tell the user how a source is read."""
    logger.info("%s: %s", printable(source), choices)
