"""What can be had without reading the texts, and signs that a log flatters any model."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from stream_sfm.metrics.arrays import Floats, Ints
from stream_sfm.metrics.confusion import NO_ANSWER, Confusion
from stream_sfm.records.columns import Columns, Record

_RING = 1 << 22  # labels remembered
_MEANS_RING = 1 << 20  # running means remembered
_KEPT_HASHES = 1 << 18


class PreviousLabel:
    """The baseline that answers with the last label that had arrived by then."""

    def __init__(self) -> None:
        self.confusion = Confusion()
        self.switches = 0  # labels that differ from the one before
        self._ring = np.empty(_RING, np.int32)
        self._labels = 0

    def update(self, truth: Ints, lag: Ints, classes: int) -> None:
        turns = np.arange(self._labels, self._labels + len(truth))
        self._ring[turns & (_RING - 1)] = truth
        self._labels += len(truth)
        previous = self._label_at(turns - 1)
        is_switch = (previous != truth) & (turns > 0)
        self.switches += int(np.count_nonzero(is_switch))
        if lag.any():
            previous = self._label_at(turns - 1 - np.minimum(lag, _RING // 2))
        self.confusion.update(truth, previous, classes)

    def _label_at(self, turns: Ints) -> Ints:
        return np.where(turns >= 0, self._ring[turns & (_RING - 1)], np.int64(NO_ANSWER))


class RunningMean:
    """The baseline that answers with the mean of the labels that had arrived by then."""

    def __init__(self) -> None:
        self.first_label = 0.0  # sums are of distances from it, so that no offset costs digits
        self._labels = 0
        self._total = 0.0
        self._means = np.zeros(_MEANS_RING)  # by the number of labels

    def update(self, truth: Floats, lag: Ints) -> Floats:
        """Take in some labels, and return the answer that each one's record had got."""
        if not self._labels:
            self.first_label = float(truth[0])
        turns = np.arange(self._labels, self._labels + len(truth))
        totals = self._total + (truth - self.first_label).cumsum()
        self._means[(turns + 1) % _MEANS_RING] = totals / (turns + 1)
        self._labels += len(truth)
        self._total = float(totals[-1])
        labels_then = np.maximum(turns - np.minimum(lag, _MEANS_RING // 2), 0)
        answers: Floats = self.first_label + self._means[labels_then % _MEANS_RING]
        return answers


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
    """The share of records that came before: exact while few are distinct, then within about 0.5%.

    It keeps the smallest hashes; how closely they lie tells how many there are in all.
    """

    def __init__(self) -> None:
        self._hashes = [np.empty(0, np.uint64)]
        self._unsorted = 0
        self._records = 0

    def update(self, records: Sequence[Record]) -> None:
        keys: Iterable[Hashable] = records
        if isinstance(records, Columns) and records.has_values:
            keys = records.as_keys()
        hashes = np.fromiter(map(hash, keys), np.int64, len(records))
        self._hashes.append(hashes.view(np.uint64))
        self._records += len(records)
        self._unsorted += len(records)
        if self._unsorted > _KEPT_HASHES:
            self._keep_smallest()

    @property
    def share(self) -> float:
        if not self._records:
            return 0.0
        self._keep_smallest()
        kept = self._hashes[0]
        distinct = float(len(kept))
        if len(kept) == _KEPT_HASHES:
            distinct *= 2.0**64 / float(kept[-1])
        return max(0.0, 1 - distinct / self._records)

    def _keep_smallest(self) -> None:
        hashes = np.sort(np.concatenate(self._hashes))
        distinct = np.concatenate([hashes[:1], hashes[1:][hashes[1:] != hashes[:-1]]])
        self._hashes = [distinct[:_KEPT_HASHES]]
        self._unsorted = 0
