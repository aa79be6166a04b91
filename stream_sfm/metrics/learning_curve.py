"""Losses and misses along a stream of any length, in a bounded number of stretches."""

from typing import NamedTuple

import numpy as np

from stream_sfm.metrics.arrays import Flags, Floats

_STRETCHES = 64
_FIRST_LENGTH = 16  # labels
_LABELS, _LOSS, _MISSES = range(3)  # the rows of the sums


class CurvePoints(NamedTuple):
    """Means over successive stretches of the stream."""

    middles: Floats  # in labels scored
    loss: Floats
    miss_share: Floats


class LearningCurve:
    """Sums over stretches of equal length. When they run out, neighbours merge."""

    def __init__(self) -> None:
        self.stretch_length = _FIRST_LENGTH
        self._labels = 0
        self._sums = np.zeros((3, _STRETCHES))

    def update(self, losses: Floats, misses: Flags) -> None:
        """A prediction whose loss is NaN takes its place in the stream, and adds nothing."""
        start = self._labels
        self._labels += len(losses)
        while self._labels > self.stretch_length * _STRETCHES:
            merged = self._sums[:, ::2] + self._sums[:, 1::2]
            self._sums = np.hstack([merged, np.zeros_like(merged)])
            self.stretch_length *= 2
        stretches = np.arange(start, self._labels) // self.stretch_length
        scored = ~np.isnan(losses)
        self._sums[_LABELS] += np.bincount(stretches, scored, _STRETCHES)
        self._sums[_LOSS] += np.bincount(stretches, np.where(scored, losses, 0), _STRETCHES)
        self._sums[_MISSES] += np.bincount(stretches, misses & scored, _STRETCHES)

    def points(self) -> CurvePoints:
        """A last stretch under half full joins the one before: alone, it would be mostly noise."""
        sums = self._sums[:, self._sums[_LABELS] > 0]
        if sums.shape[1] > 1 and sums[_LABELS, -1] < self.stretch_length / 2:
            sums = np.column_stack([sums[:, :-2], sums[:, -2:].sum(axis=1)])
        labels, loss, misses = sums
        return CurvePoints(labels.cumsum() - labels / 2, loss / labels, misses / labels)
