"""Which column holds the text, the label, the id, the weight and the time."""

import logging
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

from stream_sfm.errors import StreamSFMError
from stream_sfm.files.detect.logs import COMPACT_DATE, MONTH, WEEKDAY
from stream_sfm.files.options import ReadOptions
from stream_sfm.support.terminal import printable

logger = logging.getLogger(__name__)

SAMPLE_ROWS = 1000

# For each role: patterns of names, the surest first. They match a name's words, joined by "_".
_NAMES = {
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
    "id": ("id",),
    "time": (
        "time|timestamp",
        "datetime|date_time|ts|date|created_at|created|event_time",
        r"(unix|epoch)(_\w+)?",
        r"\w+_(time|timestamp|date|at)",
    ),
}
_KEY_NAME = re.compile(r"(\w+_)?(id|uuid|index|idx)|unnamed_\d+")
_CLASS_KEY = re.compile(
    r"(\w+_)?(label|class|category|cat|target|intent|sentiment|tag|topic|type)_?(id|idx|index)"
)
_DAY_OR_MONTH = re.compile(rf"\W*({MONTH}|{WEEKDAY})\W*|{COMPACT_DATE}", re.IGNORECASE)
_PART_OF_DATA = {"train", "training", "test", "testing", "val", "valid", "validation", "dev"}
_NUMBER_OR_DATE = re.compile(r"[-+]?[\d.][-+\d.,:/ eETZ]*")
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[/.]\d\d?[/.]\d{4}|\d\d:\d\d|1\d{9}")
_MUCH_LONGER = 3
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
    def is_key_or_time(self) -> bool:
        name = words(self.name or "")
        if _CLASS_KEY.fullmatch(name) and could_be_labels(self.values):
            return False
        return bool(_KEY_NAME.fullmatch(name)) or are_times(self.values)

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
    patterns = chain([_KEY_NAME.pattern], *_NAMES.values())
    return any(re.fullmatch(pattern, words(name)) for pattern in patterns)


def is_name_of(role: str, name: str) -> bool:
    return any(re.fullmatch(pattern, words(name)) for pattern in _NAMES[role])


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


def choose_columns(
    source: str, layout: str, columns: Sequence[Column], options: ReadOptions
) -> dict[str, Column]:
    """The column for each role that has one. Says what it chose, and stops rather than guess."""
    if options.label_pattern is not None:
        raise StreamSFMError(
            f"{source} is read as {layout}, and --label-pattern is for plain lines and FASTA: "
            "use --label, or add --format text"
        )
    chosen = _Chooser(source, columns, options).choose()
    if not options.need_texts:
        chosen.pop("text", None)
    if not options.reads_labels:
        chosen.pop("label", None)
    choices = [f"{role} from {column}" for role, column in chosen.items()]
    if options.two_files:
        choices += ["row numbers as ids (see --id)"] * ("id" not in chosen)
    elif options.labels == "optional" and "label" not in chosen:
        choices.append("no label (see --label)")
    announce(source, f"{layout}; {', '.join(choices)}")
    return chosen


class _Chooser:
    def __init__(self, source: str, columns: Sequence[Column], options: ReadOptions) -> None:
        self._source = source
        self._columns = columns
        self._options = options
        self._chosen: dict[str, Column] = {}

    def choose(self) -> dict[str, Column]:
        options = self._options
        for role, name in options.named().items():
            # Of two files, the first may lack the label, and the second any column named.
            may_lack = options.two_files and (role == "label" or not options.need_texts)
            is_there = is_place(name) or any(
                same_name(one.name or "", name) for one in self._columns
            )
            if is_there or not may_lack:
                self._chosen[role] = self._find(role, name)
        if "text" in self._chosen and self._chosen["text"] is self._chosen.get("label"):
            raise self._error("--text and --label name the same column")
        for role in ("text", "label", "id", *["time"] * options.need_times):
            self._settle(role, self._by_name(role))
        if options.need_times and options.need_texts:
            self._require("time", lambda: [one for one in self._free() if are_times(one.values)])
        if options.need_texts:
            self._require("text", self._likely_texts)
        else:
            self._require("id", self._likely_ids)
        if options.labels == "needed":
            self._require("label", self._likely_labels)
        elif len(self._columns) <= 2 or not any(column.name for column in self._columns):
            self._settle("label", [one for one in self._likely_labels() if repeats(one.values)])
        order = ("text", "label", "id", "weight", "time")
        return {role: self._chosen[role] for role in order if role in self._chosen}

    def _free(self) -> list[Column]:
        return [column for column in self._columns if column not in self._chosen.values()]

    def _settle(self, role: str, candidates: Sequence[Column]) -> None:
        if len(candidates) == 1:
            self._chosen.setdefault(role, candidates[0])

    def _require(self, role: str, by_content: Callable[[], list[Column]]) -> None:
        if role in self._chosen:
            return
        candidates = self._by_name(role) or by_content()
        if len(candidates) != 1:
            doubt = " or ".join(map(str, candidates[:6]))
            problem = f"the {role} could be {doubt}" if doubt else f"found no {role} column"
            raise self._error(f"{problem}; name it with --{role}")
        self._chosen[role] = candidates[0]

    def _find(self, role: str, name: str) -> Column:
        columns = self._columns
        found = (
            [column for column in columns if column.name == name]
            or [column for column in columns if same_name(column.name or "", name)]
            or [column for column in columns if str(column.number) == name]
            or [column for column in columns if str(column.number - len(columns) - 1) == name]
        )
        if len(found) > 1:
            raise self._error(f"several columns are called {name!r}; give --{role} a number")
        if not found:
            raise self._error(f"there is no column {name!r} for --{role}")
        return found[0]

    def _by_name(self, role: str) -> list[Column]:
        # A nested field goes by its last part, but "user.id" is not the record's id.
        names = {
            column: words(column.name if role == "id" else column.name.rpartition(".")[2])
            for column in self._free()
            if column.name
        }
        for pattern in _NAMES[role]:
            found = [column for column, name in names.items() if re.fullmatch(pattern, name)]
            if role == "text" and pattern != "text":  # "line" and "seq" may be counters
                found = [column for column in found if column.is_wordy or not column.sample]
            if role == "label" and pattern == _NAMES[role][-1]:  # it may number the rows instead
                found = [one for one in found if could_be_labels(one.values) or not one.sample]
            if found:
                return [column for column in found if "." not in str(column.name)] or found
        return []

    def _likely_texts(self) -> list[Column]:
        if len(self._columns) == 1:
            return self._free()
        wordy = [one for one in self._free() if one.is_wordy and not one.is_key_or_time]
        wordy = [one for one in wordy if 2 * len(one.values) > len(one.sample)] or wordy
        longest = max((column.mean_length for column in wordy), default=0)
        long = [column for column in wordy if column.mean_length * _MUCH_LONGER > longest]
        return [column for column in long if not repeats(column.values)] or long

    def _likely_labels(self) -> list[Column]:
        free = [one for one in self._free() if not (one.is_key_or_time or one.is_calendar_or_split)]
        # An unnamed column beside named ones is an index, or the overflow of a long row.
        free = [column for column in free if column.name] or free
        return [column for column in free if repeats(column.values)] or [
            column for column in free if could_be_labels(column.values)
        ]

    def _likely_ids(self) -> list[Column]:
        free = [column for column in self._free() if column.values]
        keys = [column for column in free if _KEY_NAME.fullmatch(words(column.name or ""))]
        return keys or [column for column in free if not repeats(column.values)]

    def _error(self, problem: str) -> StreamSFMError:
        listed = [
            f"  {column.number}: {column.name or '(no name)'}"
            + (f", such as {printable(column.values[0], 40)!r}" if column.values else "")
            for column in self._columns[:50]
        ]
        return StreamSFMError("\n".join([f"{self._source}: {problem}. The columns are:", *listed]))
