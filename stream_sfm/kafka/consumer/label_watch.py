"""Notices late labels that keep missing their records."""

import time
from collections.abc import Mapping

_LEAST_LABELS = 100
_SETTLING_SECONDS = 5
_TOO_MANY = 0.25


class LabelWatch:
    """Labels that merely come early are found by their records soon, and then count as joined."""

    def __init__(self) -> None:
        self.share: float | None = None  # of recent labels, those that found no record
        self._start: tuple[float, float] | None = None
        self._full_at: float | None = None
        self._records_wait = False

    def restart(self) -> None:
        """What waits has been replaced, as at a rebalance."""
        self._start = self._full_at = None

    def update(self, gauges: Mapping[str, float | None], last: bool = False) -> None:
        def total(*names: str) -> float:
            return sum(gauges.get(name) or 0 for name in names)

        counts = total("waiting_labels", "expired_labels_total"), total("joined_total")
        self._start = self._start or counts
        missed, joined = max(0, counts[0] - self._start[0]), counts[1] - self._start[1]
        if missed + joined < _LEAST_LABELS:
            return
        self._full_at = self._full_at or time.monotonic()
        if last or time.monotonic() - self._full_at >= _SETTLING_SECONDS:
            self.share = missed / (missed + joined)
            self._records_wait = total("waiting_records", "expired_records_total") >= missed / 4
            self._start, self._full_at = counts, None

    def problem(self) -> str | None:
        if (self.share or 0) <= _TOO_MANY or not self._records_wait:
            return None
        return (
            f"{self.share:.0%} of recent labels found no record, while records wait for labels. "
            "Most likely they are in different partitions: the two producers need the same key "
            "and partitioner (Java hashes by murmur2, librdkafka by CRC32 unless given "
            "partitioner=murmur2_random), and adding partitions moves keys. Or else the ids "
            "differ, or max_age or max_waiting is too small"
        )
