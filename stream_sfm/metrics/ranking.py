"""ROC and precision-recall curves of each class against the rest, in bounded memory."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stream_sfm.metrics.arrays import Floats, Ints
from stream_sfm.support.compiled import Array, kernel

EXACT_CELLS = 1 << 20  # records times classes

# Past that, probabilities are counted in bins of their odds: 32 to an octave, from 2^-32 to 2^32.
# The leading bits of a float32 are such a bin.
_SHIFT = 18
_FIRST_BIN = (127 - 32) << 5
_BINS = 64 << 5
_TILE = 32  # classes that are counted together, so that their bins stay in the cache


@dataclass
class Curve:
    """How many records of the class, and of the others, got each score, from the highest down."""

    positives: Ints
    negatives: Ints
    exact: bool

    @cached_property
    def recall(self) -> Floats:
        return _running_share(self.positives)

    @cached_property
    def false_positive_rate(self) -> Floats:
        return _running_share(self.negatives)

    @cached_property
    def precision(self) -> Floats:
        found = self.positives.cumsum()
        precision: Floats = found / np.maximum(found + self.negatives.cumsum(), 1)
        return precision

    @property
    def auc(self) -> float:
        pairs_above = (self.recall * self.negatives).sum() / self.negatives.sum()
        return float(pairs_above - self._ties / 2)

    @property
    def auc_max_error(self) -> float:
        """Pairs that share a bin count as ties, though either may be the higher."""
        return 0.0 if self.exact else self._ties / 2

    @property
    def average_precision(self) -> float:
        return float((self.precision * self.positives).sum() / self.positives.sum())

    @property
    def _ties(self) -> float:
        """The share of pairs of a positive and a negative record that got the same score."""
        shares = self.positives / self.positives.sum()
        return float((shares * self.negatives).sum() / self.negatives.sum())


class Ranking:
    """The probabilities of a run: all of them while they are few, and histograms after that."""

    def __init__(self) -> None:
        self._kept: list[tuple[Floats, Ints]] = []
        self._records = 0
        self._counts = np.zeros((0, 2, _BINS), np.int64)  # class, whether it is the truth, bin

    def update(self, proba: Floats, truth: Ints) -> None:
        """A later block may have more columns; the records before it gave those classes 0."""
        self._kept.append((proba, truth))
        self._records += len(truth)
        if self._records * proba.shape[1] > EXACT_CELLS:
            for block in self._kept:
                self._count(*block)
            self._kept.clear()

    def curves(self) -> dict[int, Curve]:
        """The curve of each column that has both kinds of record."""
        curves = self._exact_curves() if self._kept else self._binned_curves()
        return {
            column: curve
            for column, curve in enumerate(curves)
            if curve.positives.any() and curve.negatives.any()
        }

    def _binned_curves(self) -> list[Curve]:
        return [
            Curve(positives[::-1], negatives[::-1], exact=False)
            for negatives, positives in self._counts
        ]

    def _exact_curves(self) -> list[Curve]:
        truth = np.concatenate([truth for _, truth in self._kept])
        last_proba, _ = self._kept[-1]
        columns = np.zeros((last_proba.shape[1], len(truth)))
        start = 0
        for proba, _ in self._kept:
            columns[: proba.shape[1], start : start + len(proba)] = proba.T
            start += len(proba)
        return [_exact_curve(scores, truth == column) for column, scores in enumerate(columns)]

    def _count(self, proba: Floats, truth: Ints) -> None:
        classes = proba.shape[1]
        before = len(self._counts)
        if before < classes:
            counted = self._counts[:1].sum()
            self._counts = np.pad(self._counts, ((0, classes - before), (0, 0), (0, 0)))
            self._counts[before:, 0, 0] = counted  # as negatives with the lowest score
        odds = np.empty(_TILE, np.float32)
        proba = np.ascontiguousarray(proba)
        truth = np.ascontiguousarray(truth)
        _count_bins(proba, truth, odds, odds.view(np.int32), self._counts)


@kernel
def _count_bins(proba: Array, truth: Array, odds: Array, bits: Array, counts: Array) -> None:
    """Count each probability in its bin. `odds` and `bits` are two views of one scratch array."""
    for first in range(0, proba.shape[1], _TILE):
        for row in range(len(truth)):
            tile = proba[row, first : first + _TILE]
            for k in range(len(tile)):
                odds[k] = tile[k] / max(1 - tile[k], 1e-30)
            for k in range(len(tile)):
                place = min(max((bits[k] >> _SHIFT) - _FIRST_BIN, 0), _BINS - 1)
                counts[first + k, int(first + k == truth[row]), place] += 1


def _exact_curve(scores: Floats, positive: np.ndarray) -> Curve:
    """A curve from counts at and between the positives' scores, which are its only corners."""
    positives = np.sort(scores[positive])
    negatives = np.sort(scores[~positive])
    corners = positives[np.diff(positives, prepend=-1) > 0]
    edges = np.column_stack([corners, np.nextafter(corners, np.inf)]).ravel()

    def counts(ordered: Floats) -> Ints:
        return np.diff(ordered.searchsorted(edges), prepend=0, append=len(ordered))[::-1]

    return Curve(counts(positives), counts(negatives), exact=True)


def _running_share(counts: Ints) -> Floats:
    shares: Floats = counts.cumsum() / counts.sum()
    return shares
