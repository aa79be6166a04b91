"""Loss and error along a stream of any length, in a bounded number of stretches."""

from typing import Any, NamedTuple

import numpy as np

from stream_sfm.engine.outcome import Floats, Judged

_STRETCHES = 64


class Stretches(NamedTuple):
    """Means over successive stretches of the stream."""

    middles: Floats  # in labels scored
    log_loss: Floats  # in a regression, the absolute error
    error: Floats  # the share of misses


class LearningCurve:
    """When the stretches run out, neighbours merge and each becomes twice as long."""

    def __init__(self) -> None:
        self.stretch = 16
        self._labels = 0
        self._sums = np.zeros((3, _STRETCHES))  # labels, loss, mistakes

    def update(self, scored: Judged) -> None:
        start, self._labels = self._labels, self._labels + len(scored)
        while self._labels > self.stretch * _STRETCHES:
            merged = self._sums[:, ::2] + self._sums[:, 1::2]
            self._sums = np.hstack([merged, np.zeros_like(merged)])
            self.stretch *= 2
        places = np.arange(start, self._labels) // self.stretch
        values: tuple[Any, ...] = (None, scored.losses, scored.misses)
        if not (answered := ~np.isnan(scored.losses)).all():
            values = (answered, np.nan_to_num(scored.losses), scored.misses & answered)
        for sums, weights in zip(self._sums, values, strict=True):
            sums += np.bincount(places, weights, _STRETCHES)

    def stretches(self) -> Stretches:
        """A last stretch under half full joins the one before: alone, it would be mostly noise."""
        sums = self._sums[:, self._sums[0] > 0]
        if sums.shape[1] > 1 and 2 * sums[0, -1] < self.stretch:
            sums = np.column_stack([sums[:, :-2], sums[:, -2:].sum(axis=1)])
        labels, loss, mistakes = sums
        return Stretches(labels.cumsum() - labels / 2, loss / labels, mistakes / labels)
