"""Which class was taken for which, and the scores that follow from that."""

import numpy as np

from stream_sfm.metrics.arrays import Floats, Ints

NO_ANSWER = -1  # in the place of a predicted class


class Confusion:
    """A confusion matrix, `counts[label, prediction]`.

    A ratio with nothing below the line is 0, as in scikit-learn.
    """

    def __init__(self, classes: int = 0) -> None:
        self.counts = np.zeros((classes, classes), np.int64)

    def update(self, truth: Ints, predicted: Ints, classes: int) -> None:
        """A record with NO_ANSWER is left out."""
        if classes > len(self.counts):
            self.counts = np.pad(self.counts, (0, classes - len(self.counts)))
        cells = truth * classes + predicted
        np.add.at(self.counts.reshape(-1), cells[predicted != NO_ANSWER], 1)

    @property
    def error(self) -> float | None:
        total = self.counts.sum()
        return float((total - self.counts.trace()) / total) if total else None

    @property
    def precision(self) -> Floats:
        return self._right_over(self.counts.sum(axis=0))

    @property
    def recall(self) -> Floats:
        return self._right_over(self.counts.sum(axis=1))

    @property
    def f1(self) -> Floats:
        return 2 * self._right_over(self._mentions)

    @property
    def macro_f1(self) -> float | None:
        """The mean over the classes that were a label or a prediction."""
        return float(self.f1[self._mentions > 0].mean()) if self.counts.any() else None

    @property
    def _mentions(self) -> Ints:
        """How often each class was a label, plus how often it was a prediction."""
        mentions: Ints = self.counts.sum(axis=0) + self.counts.sum(axis=1)
        return mentions

    def _right_over(self, totals: Ints) -> Floats:
        shares: Floats = self.counts.diagonal() / np.maximum(totals, 1)
        return shares
