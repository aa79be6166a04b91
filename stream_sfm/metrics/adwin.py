"""ADWIN, which notices a change in the mean of a series (Bifet and Gavaldà, 2007).

It acts as River's does when that checks after every value, and starts again after a change. River's
own takes most of a second to import.
"""

import math

import numpy as np

from stream_sfm.metrics.arrays import Floats
from stream_sfm.support.compiled import Array, kernel, step

_DELTA = 0.002  # the chance of a false alarm that each check allows
_MOST_BUCKETS = 5  # of one size
_SIZES = 63  # a bucket of level k sums 2^k values
_FEWEST_VALUES = 3
_COUNT, _TOTAL, _SQUARES = range(3)  # in `moments`; the squares are of distances from the mean


class Adwin:
    """The values since the last change, summed in buckets that are larger the older they are."""

    def __init__(self) -> None:
        self._buckets = np.zeros((_SIZES, _MOST_BUCKETS + 1))  # by level, the oldest first
        self._filled = np.zeros(_SIZES, np.int64)  # how many buckets each level has
        self._moments = np.zeros(3)

    def update(self, values: Floats) -> list[int]:
        """Take in `values`, and return the places of those at which a change showed."""
        changed = np.zeros(len(values), np.int64)
        _find_changes(values, self._buckets, self._filled, self._moments, changed)
        places: list[int] = np.flatnonzero(changed).tolist()
        return places


@kernel
def _find_changes(
    values: Array, buckets: Array, filled: Array, moments: Array, changed: Array
) -> None:
    for place in range(len(values)):
        _add(values[place], buckets, filled, moments)
        if moments[_COUNT] >= _FEWEST_VALUES and _has_cut(buckets, filled, moments):
            changed[place] = 1
            for level in range(_SIZES):
                filled[level] = 0
            for moment in range(len(moments)):
                moments[moment] = 0


@step
def _add(value: float, buckets: Array, filled: Array, moments: Array) -> None:
    before = moments[_COUNT]
    if before:
        gap = value - moments[_TOTAL] / before
        moments[_SQUARES] += before * gap * gap / (before + 1)
    moments[_COUNT] += 1
    moments[_TOTAL] += value
    for level in range(_SIZES):
        buckets[level, filled[level]] = value
        filled[level] += 1
        if filled[level] <= _MOST_BUCKETS:
            return
        value = buckets[level, 0] + buckets[level, 1]  # the two oldest move up as one
        filled[level] -= 2
        for bucket in range(filled[level]):
            buckets[level, bucket] = buckets[level, bucket + 2]


@step
def _has_cut(buckets: Array, filled: Array, moments: Array) -> bool:
    """Whether the means before and after some bucket differ by more than chance allows."""
    count = moments[_COUNT]
    variance = moments[_SQUARES] / count
    confidence = math.log(2 * math.log(count) / _DELTA)
    older_count = 0.0
    older_total = 0.0
    for level in range(_SIZES - 1, -1, -1):
        for bucket in range(filled[level]):
            older_count += 1 << level
            older_total += buckets[level, bucket]
            newer_count = count - older_count
            if newer_count < 1:
                return False
            gap = older_total / older_count - (moments[_TOTAL] - older_total) / newer_count
            spread = (1 / older_count + 1 / newer_count) * confidence
            if abs(gap) > math.sqrt(2 * variance * spread) + 2 / 3 * spread:
                return True
    return False
