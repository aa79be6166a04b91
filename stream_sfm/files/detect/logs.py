"""What shows that lines are a log: time stamps, levels, and lines that continue a record."""

import re
from collections import Counter
from collections.abc import Callable, Sequence

# A line's label and the rest of it.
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
    line = _uncoloured(line)
    return bool(_STAMP.match(line) or _FOREIGN_STAMP.match(line))


def is_level(word: str) -> bool:
    return bool(re.fullmatch(rf"\W*(?:level=)?{_LEVEL}\W*", word, re.IGNORECASE))


def starts_with_level(word: str) -> bool:
    return bool(_LEVEL_FIRST.match(word) or re.match(r"[VDIWEFA]/\w", word))


def has_trace(text: str) -> bool:
    return "(" in text and bool(_HAS_FRAME.search(text))


def level_rule(sample: Sequence[str]) -> LabelRule | None:
    """Takes a record's level out of it, in the way that this log writes its levels."""
    best, most, sample = None, 0, list(map(_uncoloured, sample))
    for style, share in _LEVEL_STYLES:
        pattern = re.compile(style)
        found = sum(bool(pattern.search(line, 0, _HEADER_LENGTH)) for line in sample)
        if found >= share * len(sample) and found > most:
            best, most = pattern, found
    if sum(bool(_PRIORITY.match(line)) for line in sample) > most:
        return _split_priority
    if best is None:
        return None

    def split(line: str) -> tuple[str | None, str]:
        line = _uncoloured(line)
        if not (match := best.search(line, 0, _HEADER_LENGTH)):
            return None, line
        before = _LEVEL_IN_SHORT.sub("", line[: match.start()])
        return match[1], f"{before.rstrip()} {line[match.end() :].lstrip()}".strip()

    return split


def _split_priority(line: str) -> tuple[str | None, str]:
    match = _PRIORITY.match(line)
    return (_SEVERITIES[int(match[1]) % 8], line[match.end() :]) if match else (None, line)


class Continuations:
    """Tells the lines that continue a record from those that start one, by the log's own habit."""

    def __init__(self, sample: Sequence[str], record_start: str | None, joining: bool) -> None:
        heads = [line.strip() for line in sample if line.strip() and not _TRACE.match(line)]
        levels = [
            match[0].strip("[ ").removeprefix("level=")[0]
            for one in heads
            if (match := _LEVEL_FIRST.match(one))
        ]
        stamps = sum(map(is_stamped, heads))
        self._joining = joining
        self._in_trace = False
        self._own_levels: set[str] = set()
        self._starts: Callable[[str], object] | None = None
        if record_start is not None:
            self._starts = re.compile(record_start).match
        elif stamps > 0.3 * len(heads) or (stamps > 1 and is_stamped(heads[0])):
            self._starts = lambda line: _STAMP.match(line) or is_stamped(line.removeprefix(" "))
            if 2 * sum(line[:1].isspace() and is_stamped(line.strip()) for line in sample) > stamps:
                self._starts = lambda line: is_stamped(line.strip())
        elif 2 * len(levels) >= len(heads) and len(set(levels)) > (not joining):
            self._starts = self._starts_by_level
            firsts = Counter(
                line.split()[0] for line in sample if line[:1].isalpha() and not _TRACE.match(line)
            )
            common = (word for word, count in firsts.items() if count > max(1, len(heads) / 20))
            self._own_levels = set(filter(str.isalpha, common))

    def find(self, text: str) -> list[bool] | None:
        """For each line of `text` that is not blank, whether it continues; None if none does."""
        if not (self._starts or self._joining or self._in_trace or has_trace("\n" + text)):
            return None
        lines = filter(str.strip, text.split("\n"))
        starts = self._starts or self._starts_outside_trace
        found = [not starts(line) for line in lines]
        return found if any(found) else None

    def _starts_by_level(self, line: str) -> object:
        if _LEVEL_FIRST.match(line.lstrip()):
            return True
        # A word in capitals, or a common one, may be a level of the user's own.
        return not self._joining and (_CAPITALS.match(line) or line.split()[0] in self._own_levels)

    def _starts_outside_trace(self, line: str) -> bool:
        is_indented = line[0].isspace() and (self._in_trace or self._joining)
        self._in_trace = is_indented or bool(_TRACE.match(line))
        return not self._in_trace
