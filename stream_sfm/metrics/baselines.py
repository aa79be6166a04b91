"""What can be had without reading the texts, and signs that a log flatters any model."""

from collections.abc import Sequence

import numpy as np

from stream_sfm.engine.outcome import Ints
from stream_sfm.metrics.confusion import Confusion
from stream_sfm.records.columns import Record

_RING = 1 << 22  # labels remembered
_KEPT_HASHES = 1 << 18


class PreviousLabel:
    """Answers with the last label that had arrived when the record was predicted."""

    def __init__(self) -> None:
        self.confusion = Confusion()
        self.switches = 0  # labels that differ from the one before
        self._ring = np.empty(_RING, np.int32)
        self._labels = 0

    def update(self, truth: Ints, lag: Ints, classes: int) -> None:
        turns = np.arange(self._labels, self._labels + len(truth))
        self._ring[turns & (_RING - 1)] = truth
        self._labels += len(truth)
        neighbour = self._label_at(turns - 1)
        self.switches += int(np.count_nonzero((neighbour != truth) & (turns > 0)))
        if lag.any():
            neighbour = self._label_at(turns - 1 - np.minimum(lag, _RING // 2))
        self.confusion.update(truth, neighbour, classes)

    def _label_at(self, turns: Ints) -> Ints:
        return np.where(turns >= 0, self._ring[turns & (_RING - 1)], np.int64(-1))


def majority(counts: Ints) -> Confusion:
    """The result of always answering with the class that turned out to be the most common."""
    confusion = Confusion(len(counts))
    if len(counts):
        confusion.counts[:, counts.argmax()] = counts
    return confusion


def entropy(counts: Ints) -> float | None:
    """The log loss of always answering with the classes' final shares."""
    shares = counts[counts > 0] / counts.sum()
    return float((shares * np.log(1 / shares)).sum()) if len(shares) else None


def shuffled_switches(counts: Ints) -> float:
    """How often the label would differ from the one before, on average, in a random order."""
    total = int(counts.sum())
    return total - float(np.square(counts, dtype=np.float64).sum()) / max(total, 1)


class Repeats:
    """The share of texts that came before: exact while few are distinct, then within about 0.5%.

    It keeps the smallest hashes; how closely they lie tells how many there are in all.
    """

    def __init__(self) -> None:
        self._hashes = [np.empty(0, np.uint64)]
        self._unsorted = 0
        self._texts = 0

    def update(self, texts: Sequence[Record]) -> None:
        self._hashes.append(np.fromiter(map(hash, texts), np.int64, len(texts)).view(np.uint64))
        self._texts += len(texts)
        self._unsorted += len(texts)
        if self._unsorted > _KEPT_HASHES:
            self._keep_smallest()

    @property
    def share(self) -> float:
        self._keep_smallest()
        kept = self._hashes[0]
        distinct = len(kept) * (2.0**64 / float(kept[-1]) if len(kept) == _KEPT_HASHES else 1)
        return max(0.0, 1 - distinct / self._texts) if self._texts else 0.0

    def _keep_smallest(self) -> None:
        hashes = np.sort(np.concatenate(self._hashes))
        distinct = np.concatenate([hashes[:1], hashes[1:][hashes[1:] != hashes[:-1]]])
        self._hashes, self._unsorted = [distinct[:_KEPT_HASHES]], 0
