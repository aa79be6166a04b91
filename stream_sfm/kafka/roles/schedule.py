"""When a worker exchanges what it has learned with its group."""

import math
import time

from stream_sfm.kafka.config import Config

LEAST_LABELS = 128
_GROWTH_DIVISOR = 8  # a young model is exchanged each time that it has grown by an eighth
_MATURE_RECORDS = 32_768  # from here on, only the clock decides
_REST_PER_EXCHANGE = 20


def labels_between_exchanges(shared_records: int) -> float:
    """How many labels a worker may learn by itself, on a shared model of this many records.

    Workers drift apart fastest while the model is young, which is also when it is small.
    """
    if shared_records >= _MATURE_RECORDS:
        return math.inf
    return max(LEAST_LABELS, shared_records // _GROWTH_DIVISOR)


class ExchangeSchedule:
    """The clock of the exchanges. It slows down if they would take over a twentieth of the time."""

    def __init__(self, config: Config) -> None:
        self._shortest_rest = config.exchange_seconds
        self._longest_rest = config.checkpoint_seconds
        self._last_ended = time.monotonic()
        self._last_took = 0.0

    def note_exchange(self, began: float) -> None:
        """An exchange has ended just now."""
        self._last_ended = time.monotonic()
        self._last_took = self._last_ended - began

    @property
    def waited(self) -> float:
        """Seconds since the last exchange."""
        return time.monotonic() - self._last_ended

    def is_due(self) -> bool:
        rest = max(self._shortest_rest, _REST_PER_EXCHANGE * self._last_took)
        return self.waited >= min(rest, self._longest_rest)
