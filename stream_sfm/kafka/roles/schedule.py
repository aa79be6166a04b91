"""When a worker exchanges what it has learned with its group."""

import math
import time

from stream_sfm.kafka.config import Config

LEAST_LABELS = 128
_LABELS_SHARE = 8
_GROWN_UP = 32_768
_REST_PER_EXCHANGE = 20


def labels_between_exchanges(shared_records: int) -> float:
    """Workers drift apart fastest while the model is young, which is also when it is small."""
    if shared_records >= _GROWN_UP:
        return math.inf
    return max(LEAST_LABELS, shared_records // _LABELS_SHARE)


class ExchangeSchedule:
    """Exchanges by the clock, further apart if they would take over a twentieth of the time."""

    def __init__(self, config: Config) -> None:
        self._least, self._most = config.exchange_seconds, config.checkpoint_seconds
        self._ended, self._took = time.monotonic(), 0.0

    def note_exchange(self, began: float) -> None:
        self._ended = time.monotonic()
        self._took = self._ended - began

    @property
    def waited(self) -> float:
        return time.monotonic() - self._ended

    def is_due(self) -> bool:
        return self.waited >= min(max(self._least, _REST_PER_EXCHANGE * self._took), self._most)
