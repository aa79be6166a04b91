"""Logs a warning that repeats only once, and from then on how often it came."""

import logging
import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

_PACKAGE = "stream_sfm"
_FIRST_PERIOD_SECONDS = 60.0  # it doubles for as long as the warning goes on
_LONGEST_PERIOD_SECONDS = 3600.0
_TICK_SECONDS = 1
_MOST_KINDS = 1000
_NUMBER = re.compile(r"\d[\d,.]*")

# As `extra`, this has a line below the level of a warning summed up too.
MAY_REPEAT = {"may_repeat": True}


@dataclass
class _Repeats:
    """The repeats of one warning that have not been summed up yet."""

    since: float
    period: float
    count: int = 0
    latest: logging.LogRecord | None = None


class RepeatFilter(logging.Filter):
    """A filter that passes the first of the warnings that differ only in their numbers."""

    def __init__(self) -> None:
        super().__init__()
        self._lock = threading.Lock()
        self._repeats: dict[tuple[str, str], _Repeats] = {}  # by logger and wording

    def filter(self, record: logging.LogRecord) -> bool:
        is_watched = record.levelno >= logging.WARNING or hasattr(record, "may_repeat")
        if not is_watched or hasattr(record, "is_summary"):
            return True
        kind = (record.name, _NUMBER.sub("0", record.getMessage()))
        with self._lock:
            repeats = self._repeats.get(kind)
            if repeats is None:
                if len(self._repeats) < _MOST_KINDS:
                    self._repeats[kind] = _Repeats(time.monotonic(), _FIRST_PERIOD_SECONDS)
                return True
            repeats.count += 1
            repeats.latest = _as_text_only(record)
            return False

    def sum_up(self, now: float, last: bool = False) -> None:
        """Log the repeats of each warning whose period is over, or with `last` of all.

        A warning that did not repeat in its period is forgotten, and is logged at once next time.
        """
        summaries = []
        with self._lock:
            for kind, repeats in list(self._repeats.items()):
                seconds = now - repeats.since
                if seconds < repeats.period and not last:
                    continue
                del self._repeats[kind]
                if repeats.latest is None:
                    continue
                summaries.append(_summary(repeats.latest, repeats.count, seconds))
                period = min(2 * repeats.period, _LONGEST_PERIOD_SECONDS)
                self._repeats[kind] = _Repeats(now, period)
        for summary in summaries:
            logging.getLogger(summary.name).handle(summary)


def _as_text_only(record: logging.LogRecord) -> logging.LogRecord:
    """A copy without the arguments, which may be errors that keep a whole model alive."""
    place = (record.pathname, record.lineno)
    return logging.LogRecord(record.name, record.levelno, *place, record.getMessage(), (), None)


def _summary(latest: logging.LogRecord, count: int, seconds: float) -> logging.LogRecord:
    times = "once more" if count == 1 else f"{count:,} more times"
    summary = _as_text_only(latest)
    summary.msg = f"{times} in {seconds:,.0f} s, last as: {latest.getMessage()}"
    summary.is_summary = True
    return summary


def _own_loggers() -> list[logging.Logger]:
    """The package's loggers so far. A filter on their parent would not see their lines."""
    names = list(logging.root.manager.loggerDict)
    return [logging.getLogger(name) for name in names if name.partition(".")[0] == _PACKAGE]


@contextmanager
def summing_up_repeats() -> Iterator[None]:
    """Sum up the package's repeating warnings while the block runs, whoever handles its log."""
    repeat_filter = RepeatFilter()
    done = threading.Event()

    def attach() -> None:
        for logger in _own_loggers():
            logger.addFilter(repeat_filter)  # which does nothing the second time

    def tick() -> None:
        while not done.wait(_TICK_SECONDS):
            attach()  # a module may have been imported since
            repeat_filter.sum_up(time.monotonic())

    attach()
    thread = threading.Thread(target=tick, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        for logger in _own_loggers():
            logger.removeFilter(repeat_filter)
        repeat_filter.sum_up(time.monotonic(), last=True)
