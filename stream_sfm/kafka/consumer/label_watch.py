"""Notices late labels that keep missing their records."""

import time
from collections.abc import Mapping
from typing import NamedTuple

_LEAST_LABELS = 100
_SETTLING_SECONDS = 5
_TOO_MANY = 0.25
_LEAST_RECORDS_PER_MISS = 0.25  # with fewer records unlabelled, the labels have merely come early


class _LabelCounts(NamedTuple):
    """The late labels so far that have found no record, and those that have."""

    missed: float
    joined: float


class LabelWatch:
    """The share of late labels that found no record, over windows of 100 labels or more.

    Labels that merely come early are found by their records soon, and then count as joined.
    """

    def __init__(self) -> None:
        self.share: float | None = None  # in the last window
        self._window_start: _LabelCounts | None = None
        self._window_full_at: float | None = None
        self._records_wait = False

    def restart(self) -> None:
        """Begin a new window, since what waits has been replaced, as at a rebalance."""
        self._window_start = None
        self._window_full_at = None

    def update(self, gauges: Mapping[str, float | None], last: bool = False) -> None:
        """Take in the role's gauges. With `last`, no more records will come."""

        def total(*names: str) -> float:
            return sum(gauges.get(name) or 0 for name in names)

        counts = _LabelCounts(
            missed=total("waiting_labels", "expired_labels_total"), joined=total("joined_total")
        )
        if self._window_start is None:
            self._window_start = counts
        missed = max(0, counts.missed - self._window_start.missed)
        joined = counts.joined - self._window_start.joined
        if missed + joined < _LEAST_LABELS:
            return
        if self._window_full_at is None:
            self._window_full_at = time.monotonic()
        if not last and time.monotonic() - self._window_full_at < _SETTLING_SECONDS:
            return
        self.share = missed / (missed + joined)
        unlabelled = total("waiting_records", "expired_records_total")
        self._records_wait = unlabelled >= _LEAST_RECORDS_PER_MISS * missed
        self._window_start = counts
        self._window_full_at = None

    def problem(self) -> str | None:
        """What to tell the operator, if too many labels missed in the last window."""
        if self.share is None or self.share <= _TOO_MANY or not self._records_wait:
            return None
        return (
            f"{self.share:.0%} of recent labels found no record, while records wait for labels. "
            "Most likely they are in different partitions: the two producers need the same key "
            "and partitioner (Java hashes by murmur2, librdkafka by CRC32 unless given "
            "partitioner=murmur2_random), and adding partitions moves keys. Or else the ids "
            "differ, or max_age or max_waiting is too small"
        )
