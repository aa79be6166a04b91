"""The time that a partition has reached, as far as its records' own times can be believed.

A producer with a wrong clock must not expire all that waits. Being slow to believe costs only
memory, since a record and its label are compared with each other when they meet.
"""

from dataclasses import dataclass

_LEAST_JUMP = 60.0  # seconds
_JUMPS_IN_MAX_AGE = 24
_ROWS_TO_BELIEVE = 100


@dataclass(slots=True)
class Clock:
    now: float = 0.0  # nothing that waits is taken to be older than this shows
    latest: float = 0.0  # the time of the last row
    believed: float | None = None
    strays: int = 0  # rows in a row whose times are far from the believed one
    strays_since: float = 0.0  # the time of the first of them

    def advance(self, time: float, max_age: float) -> None:
        """It takes two rows in a row to move on. A jump counts once `max_age` has passed in it."""
        if self.believed is None:
            self.believed = self.latest = time
        time, self.latest = min(time, self.latest), time
        if abs(time - self.believed) > max(_LEAST_JUMP, max_age / _JUMPS_IN_MAX_AGE):
            if not self.strays or time < self.strays_since:
                self.strays_since = time
            self.strays += 1
            if self.strays < _ROWS_TO_BELIEVE or time - self.strays_since < max_age:
                self.now = min(time, self.believed)
                return
        self.now = self.believed = time
        self.strays = 0
