"""The time that a partition has reached, as far as its records' own times can be believed.

A producer with a wrong clock must not expire all that waits. Being slow to believe costs only
memory, since a record and its label are compared with each other when they meet.
"""

from dataclasses import dataclass

_LEAST_JUMP = 60.0  # seconds
_JUMPS_IN_MAX_AGE = 24
_ROWS_TO_CONFIRM = 100


@dataclass(slots=True)
class Clock:
    """A partition's time. It moves on when two rows in a row say so.

    A jump counts only once enough rows in a row confirm it, and `max_age` has passed among them.
    """

    now: float = 0.0  # the time by which waiting entries are aged
    latest: float = 0.0  # the time of the last row
    watermark: float | None = None  # the last time that was believed
    outliers: int = 0  # rows in a row whose times are far from the watermark
    outliers_since: float = 0.0  # the earliest of their times

    def advance(self, row_time: float, max_age: float) -> None:
        """Take in the time of the next row."""
        if self.watermark is None:
            self.watermark = row_time
            self.latest = row_time
        time = min(row_time, self.latest)
        self.latest = row_time
        largest_step = max(_LEAST_JUMP, max_age / _JUMPS_IN_MAX_AGE)
        if abs(time - self.watermark) > largest_step and not self._confirms_jump(time, max_age):
            self.now = min(time, self.watermark)
            return
        self.now = time
        self.watermark = time
        self.outliers = 0

    def _confirms_jump(self, time: float, max_age: float) -> bool:
        """Count a time that is far from the watermark, and say whether to believe it."""
        if not self.outliers or time < self.outliers_since:
            self.outliers_since = time
        self.outliers += 1
        return self.outliers >= _ROWS_TO_CONFIRM and time - self.outliers_since >= max_age
