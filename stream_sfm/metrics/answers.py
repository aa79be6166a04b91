"""How many answers a model gives, and how many of them are right, at each `min_probability`."""

from typing import NamedTuple

import numpy as np

from stream_sfm.metrics.arrays import Flags, Floats, Ints

# Round values, which are finer near 1.
_THRESHOLDS = np.concatenate(
    [np.arange(100) / 100, np.arange(990, 999) / 1000, np.arange(9990, 10_000) / 10_000]
)
_CONFIDENCE_Z = 1.645  # a precision is met with 95% confidence


class AnswerPoint(NamedTuple):
    """What one value of `min_probability` gives."""

    min_probability: float
    answered: float  # answers, as a share of what there was to find
    recall: float  # right answers, as a share of the same
    error: float | None  # the share of the answers that are wrong, if there are any


class AnswerCurve:
    """Answers counted by their probability. Besides round values, it is exact at `own_value`."""

    def __init__(self, own_value: float | None = None) -> None:
        self._thresholds: Floats = np.union1d(_THRESHOLDS, [own_value or 0.0])
        self._answers: Ints = np.zeros(len(self._thresholds), np.int64)
        self._right: Ints = np.zeros(len(self._thresholds), np.int64)
        self._to_find = 0

    def update(self, proba: Floats, is_right: Flags, to_find: int) -> None:
        """Add some answers, which were meant to find so many classes or tags."""
        bins = np.zeros(len(proba), np.int64)
        likely = proba >= self._thresholds[1]  # nearly all tags are not, and need no search
        bins[likely] = self._thresholds.searchsorted(proba[likely], side="right") - 1
        self._answers += np.bincount(bins, minlength=len(self._thresholds))
        self._right += np.bincount(bins[is_right], minlength=len(self._thresholds))
        self._to_find += to_find

    def at(self, min_probability: float) -> AnswerPoint:
        """The point for `own_value`, or for a round value."""
        return self.points()[int(self._thresholds.searchsorted(min_probability))]

    def lowest_for(self, precision: float) -> AnswerPoint | None:
        """The lowest value whose answers are right so often, with a margin for chance."""
        answers, right = self._at_or_above()
        meets = np.flatnonzero(_least_precision(answers, right) >= precision)
        return self.points()[meets[0]] if len(meets) else None

    def points(self) -> list[AnswerPoint]:
        """A point for each value, from 0 up."""
        to_find = max(self._to_find, 1)
        answers, right = self._at_or_above()
        rows = zip(self._thresholds.tolist(), answers.tolist(), right.tolist(), strict=True)
        points = []
        for threshold, given, hits in rows:
            error = 1 - hits / given if given else None
            points.append(AnswerPoint(threshold, given / to_find, hits / to_find, error))
        return points

    def _at_or_above(self) -> tuple[Ints, Ints]:
        """For each threshold, the answers that it lets through, and the right ones among them."""
        return self._answers[::-1].cumsum()[::-1], self._right[::-1].cumsum()[::-1]


def _least_precision(answers: Ints, right: Ints) -> Floats:
    """Wilson's lower bound. A few lucky answers must not pass for a high precision."""
    square = _CONFIDENCE_Z**2
    variance = right * (1 - right / np.maximum(answers, 1))
    margin = _CONFIDENCE_Z * np.sqrt(variance + square / 4)
    bound: Floats = (right + square / 2 - margin) / (answers + square)
    return bound
