"""What shows that lines are a log: time stamps, levels, and lines that continue a record."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial

# A function that splits a line into its label and the rest.
LabelRule = Callable[[str], tuple[str | None, str]]

MONTH = (
    "(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    "|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
)
WEEKDAY = "(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?)"
COMPACT_DATE = r"(?:19|20)?\d\d(?:0[1-9]|1[012])(?:0[1-9]|[12]\d|3[01])"
CLOCK = r"\d\d?:\d\d"
DATE = (
    r"(?:(?:19|20)\d\d[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:19|20)\d\d|\d\d?/\d\d?/\d\d\b"
    rf"|\d\d?[-/]{MONTH}[-/]\d\d|\d\d? {MONTH},? (?:19|20)\d\d)"
)

_STAMP = re.compile(
    r"(?:<\d{1,3}>(?:1 )?|[DIWEFA], |\d+:[A-Z] |@?(?:time|ts|t|timestamp|date)=\"?)?[\[(]?"
    rf"(?:{WEEKDAY},? +)?"
    rf"(?:{DATE}|{CLOCK}[:\] ]|(?:\d{{4}} )?{MONTH}\.? +\d\d?,? +(?:\d{{4}}|{CLOCK})"
    rf"|\d\d[-/.]\d\d(?:[-/.]\d\d)?[ T]{CLOCK}|{COMPACT_DATE}[- T_]+(?:\d{{6}}|{CLOCK})"
    rf"|[IWEF]\d{{4,8}} {CLOCK}| *\d+\.\d{{3,}}\]|\S+ \S+ \S+ \[\d\d/{MONTH}/)",
    re.IGNORECASE,
)
_FOREIGN_STAMP = re.compile(rf"[^\W\d]{{3,5}}\.? +\d\d? {CLOCK}:\d\d ")  # syslog's, in any language

_LEVEL = (
    "(?:TRACE|DEBUG|INFO(?:RMATION(?:AL)?)?|NOTICE|WARN(?:ING)?|ERR(?:OR)?|SEVERE|FATAL|PANIC"
    "|CRIT(?:ICAL)?|ALERT|EMERG(?:ENCY)?|VERBOSE|FINE(?:R|ST)?|TRC|VRB|DBG|INF|WRN|FTL"
    "|DBUG|DEBU|ERRO|FATA|TRCE)"
)
_RARE_LEVEL = "(?:NOTE|SYSTEM|LOG|CONFIG|SUCCESS|FAIL(?:URE)?|DETAIL|HINT|STATEMENT)"
# Each with the share of the records that must match. The match leaves the text.
_LEVEL_STYLES = (
    (r"^([IWEF])(?=\d{4,8} \d\d:)", 0.5),  # glog
    (r"(?:^|(?<=\d ))([VDIWEFA])(?:/(?=[^:]+:)| (?=\S[^:]*: ))", 0.8),  # Android
    (r"(?i)\b(?:log[._]?)?(?:level|lvl|severity)[=:] ?\"?(\w+)\"?", 0.5),
    (rf"(?i)\[(?:\w*:)? *({_LEVEL}|{_RARE_LEVEL})\d? *\]", 0.5),
    (rf"(?<![\w/-])({_LEVEL}|{_RARE_LEVEL}(?=: | +\|))(?![\w-]):?", 0.5),
    (rf"(?i)(?<![\w/-])({_LEVEL}|fail(?=:))(?![\w/-]):?", 0.9),
)
_PRIORITY = re.compile(r"<(\d{1,3})>")
_SEVERITIES = ("emerg", "alert", "crit", "err", "warning", "notice", "info", "debug")
_LEVEL_IN_SHORT = re.compile(r"\A(?:<\d{1,3}>|[DIWEFA], (?=\[))")  # syslog's and Ruby's
_LEVEL_FIRST = re.compile(
    rf"\[? *{_LEVEL}\b|[VDIWEFA]/[^:]+:|(?i:\[{_LEVEL}\]|(?:{_LEVEL}|fail):|level={_LEVEL}\b)"
)
_CAPITALS = re.compile(r"\[?[A-Z_]+\]?:?\s")
_HEADER_LENGTH = 250

_FRAME = r"(?:[ \t]*at (?:\S+ )?[\w.$<>/`]+ ?\(\S*[.:)]|[ \t]+at \S+:\d|[ \t]+File \".*\", line \d)"
_HAS_FRAME = re.compile(rf"\n{_FRAME}")
_TRACE = re.compile(
    rf"{_FRAME}|\s*(?:Caused by:|Suppressed:|\.\.\. \d+ (?:more|common)|Traceback \(most recent"
    r"|During handling of the|The above exception was|Exception in thread|--- End of )"
    r"|(?:[\w$]+\.)*\w*(?:Exception|Error|Interrupt|Exit|Throwable)(?::|\s*\Z)"
)


def _uncoloured(line: str) -> str:
    return re.sub(r"\x1b\[[\d;]*m", "", line) if "\x1b" in line else line


def is_stamped(line: str) -> bool:
    """Whether the line starts with a time stamp."""
    line = _uncoloured(line)
    return bool(_STAMP.match(line) or _FOREIGN_STAMP.match(line))


def is_level(word: str) -> bool:
    return bool(re.fullmatch(rf"\W*(?:level=)?{_LEVEL}\W*", word, re.IGNORECASE))


def starts_with_level(word: str) -> bool:
    return bool(_LEVEL_FIRST.match(word) or re.match(r"[VDIWEFA]/\w", word))


def has_trace(text: str) -> bool:
    """Whether a line other than the first is a frame of a stack trace."""
    return "(" in text and bool(_HAS_FRAME.search(text))


def level_rule(sample: Sequence[str]) -> LabelRule | None:
    """The rule that takes a record's level out of it, in the way that this log writes levels."""
    lines = list(map(_uncoloured, sample))
    best_pattern = None
    most_found = 0
    for style, share in _LEVEL_STYLES:
        pattern = re.compile(style)
        found = sum(1 for line in lines if pattern.search(line, 0, _HEADER_LENGTH))
        if found >= share * len(lines) and found > most_found:
            best_pattern = pattern
            most_found = found
    if sum(1 for line in lines if _PRIORITY.match(line)) > most_found:
        return _split_priority
    if best_pattern is None:
        return None
    return partial(_split_level, best_pattern)


def _split_level(pattern: re.Pattern[str], line: str) -> tuple[str | None, str]:
    line = _uncoloured(line)
    match = pattern.search(line, 0, _HEADER_LENGTH)
    if not match:
        return None, line
    before = _LEVEL_IN_SHORT.sub("", line[: match.start()])
    after = line[match.end() :]
    return match[1], f"{before.rstrip()} {after.lstrip()}".strip()


def _split_priority(line: str) -> tuple[str | None, str]:
    """The name of the severity in syslog's `<priority>`, and the rest."""
    match = _PRIORITY.match(line)
    if not match:
        return None, line
    return _SEVERITIES[int(match[1]) % 8], line[match.end() :]


class ContinuationFinder:
    """Tells the lines that continue a record from those that start one, by the log's own habit.

    `joining` says that the user asked for such lines to be joined, so that less proof is needed.
    """

    def __init__(self, sample: Sequence[str], record_start: str | None, joining: bool) -> None:
        self._joining = joining
        self._in_trace = False
        self._own_levels: set[str] = set()
        self._starts_record: Callable[[str], object] | None
        if record_start is None:
            self._starts_record = self._find_habit(sample)
        else:
            self._starts_record = re.compile(record_start).match

    def find(self, text: str) -> list[bool] | None:
        """For each line of `text` that is not blank, whether it continues; None if none does."""
        if not (self._starts_record or self._joining or self._in_trace or has_trace("\n" + text)):
            return None
        lines = filter(str.strip, text.split("\n"))
        starts_record = self._starts_record or self._is_outside_trace
        continuing = [not starts_record(line) for line in lines]
        return continuing if any(continuing) else None

    def _find_habit(self, sample: Sequence[str]) -> Callable[[str], object] | None:
        """A test for a record's first line, if records start with a time stamp or a level."""
        outside_traces = [line for line in sample if line.strip() and not _TRACE.match(line)]
        lines = [line.strip() for line in outside_traces]
        stamps = sum(map(is_stamped, lines))
        if stamps > 0.3 * len(lines) or (stamps > 1 and is_stamped(lines[0])):
            indented = [line.strip() for line in sample if line[:1].isspace()]
            if sum(map(is_stamped, indented)) > stamps / 2:
                return lambda line: is_stamped(line.strip())
            return lambda line: _STAMP.match(line) or is_stamped(line.removeprefix(" "))
        levels = filter(None, map(_LEVEL_FIRST.match, lines))
        initials = [level[0].strip("[ ").removeprefix("level=")[0] for level in levels]
        kinds_needed = 1 if self._joining else 2
        if len(initials) < len(lines) / 2 or len(set(initials)) < kinds_needed:
            return None
        first_words = Counter(line.split()[0] for line in outside_traces if line[0].isalpha())
        for word, count in first_words.items():
            if word.isalpha() and count > max(1, len(lines) / 20):
                self._own_levels.add(word)
        return self._starts_with_level

    def _starts_with_level(self, line: str) -> bool:
        if _LEVEL_FIRST.match(line.lstrip()):
            return True
        if self._joining:
            return False
        # A word in capitals, or a common one, may be a level of the user's own.
        return bool(_CAPITALS.match(line)) or line.split()[0] in self._own_levels

    def _is_outside_trace(self, line: str) -> bool:
        is_indented = line[0].isspace() and (self._in_trace or self._joining)
        self._in_trace = is_indented or bool(_TRACE.match(line))
        return not self._in_trace
