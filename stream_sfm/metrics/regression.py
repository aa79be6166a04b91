"""The scores of a run with a number a record."""

import math

import numpy as np

from stream_sfm.engine.outcome import Floats
from stream_sfm.engine.tasks.regression import ScoredNumbers
from stream_sfm.metrics.rolling import RollingMetrics

_RING = 1 << 20  # running means remembered
_SAMPLE = 2000


class NumberEvaluation:
    """A record that was predicted before any label has no answer, and counts in no score."""

    def __init__(self, frozen: bool = False) -> None:
        self.labelled = self.answered = 0
        self.recent = RollingMetrics()
        self.sample: Floats = np.zeros((0, 2))  # labels and predictions, evenly spaced
        self._stride = 1
        self._origin = 0.0  # sums are of distances from the first label, so no offset costs digits
        self._total = 0.0
        self._means = np.zeros(_RING)
        self._errors = np.zeros((2, 2))  # model and running mean; absolute and squared
        self._sums = np.zeros(4)  # of the labels, their squares, those covered, the widths

    def update(self, scored: ScoredNumbers) -> None:
        if not len(scored):
            return
        self.recent.update(scored)
        means, answered = self._running_means(scored), scored.known > 0
        truth, (guess, low, high) = scored.truth[answered], scored.proba[answered].T
        errors, centred = abs(np.array([guess, means[answered]]) - truth), truth - self._origin
        self._errors += np.column_stack([errors.sum(axis=1), np.square(errors).sum(axis=1)])
        each = centred, np.square(centred), ~scored.misses[answered], high - low
        self._sums += [one.sum() for one in each]
        kept = slice(-self.answered % self._stride, None, self._stride)
        self.sample = np.vstack([self.sample, np.column_stack([truth, guess])[kept]])
        while len(self.sample) > _SAMPLE:
            self.sample, self._stride = self.sample[::2], 2 * self._stride
        self.answered += len(truth)

    def _running_means(self, scored: ScoredNumbers) -> Floats:
        """For each record, the mean of the labels that had come when it was predicted."""
        self._origin = self._origin if self.labelled else float(scored.truth[0])
        turns = np.arange(self.labelled, self.labelled + len(scored))
        totals = self._total + (scored.truth - self._origin).cumsum()
        self._means[(turns + 1) % _RING] = totals / (turns + 1)
        self.labelled, self._total = self.labelled + len(scored), float(totals[-1])
        then = np.maximum(turns - np.minimum(scored.lag, _RING // 2), 0)
        means: Floats = self._origin + self._means[then % _RING]
        return means

    def scores(self) -> dict[str, float | None]:
        shares = (self._sums[2:] / self.answered).tolist() if self.answered else [None] * 2
        return self._scores(0) | dict(zip(("coverage", "interval_width"), shares, strict=True))

    def running_mean_scores(self) -> dict[str, float | None]:
        return self._scores(1)

    def _scores(self, row: int) -> dict[str, float | None]:
        if not self.answered:
            return dict.fromkeys(("rmse", "mae", "r2"))
        absolute, squared = (self._errors[row] / self.answered).tolist()
        mean, square = (self._sums[:2] / self.answered).tolist()
        variance = square - mean * mean
        r2 = 1 - squared / variance if variance > 1e-12 * square else None
        return {"rmse": math.sqrt(squared), "mae": absolute, "r2": r2}
