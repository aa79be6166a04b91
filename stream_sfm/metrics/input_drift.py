"""Notices that the texts have changed, without any label.

A sample of the records is parsed, and each one's ESP counts become a small 2-stable sketch.
Sketches add up, so the mean of a window's sketches is a sketch of the window, and two windows are
as far apart as their sketches. The records' spread says how much of that is chance.
"""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from stream_sfm.embed.counts import Counts, esp_counts
from stream_sfm.embed.hashing import GOLDEN
from stream_sfm.metrics.arrays import Floats
from stream_sfm.records.columns import Record
from stream_sfm.support.compiled import Array, kernel

_STRIDE = 16  # one record in this many is sampled
_SYMBOLS = 256  # of each
_HEIGHT = 1  # higher nodes seldom repeat, so they add more noise than signal
_DIM = 32
_POOL = 2048
_SHORT_WINDOW = 32  # samples
_LONG_WINDOW = 128
_REFERENCE = 256
_RIDGE = 3.0
_THRESHOLD = 22.0  # chance averages at most _DIM / (1 + _RIDGE)

# Counters and timestamps change all the time in a stream that stays the same. A pattern is several
# times as quick if its first symbol is one of a few, so these are two, and they heed case.
_NUMBER = re.compile(r"[0-9][0-9a-fA-Fx]*(?:,[0-9]{3})*")
_DAY_OR_MONTH = re.compile(
    r"(?:Mon|Tue|Tues|Wed|Wednes|Thu|Thurs|Fri|Sat|Satur|Sun|Jan|January|Feb|February|Mar|March|Apr"
    r"|April|May|June?|July?|Aug|August|Sep|September|Oct|October|Nov|November|Dec|December|AM|PM)"
    r"(?:day)?\b"
)


class _Window:
    """The sketches of some successive samples, with their mean and spread."""

    def __init__(self, *parts: Floats) -> None:
        self.sketches = np.concatenate(parts) if len(parts) > 1 else parts[0]
        size = len(self.sketches)
        self.mean = np.add.reduce(self.sketches) / size
        self._centred = self.sketches - self.mean
        self.variance = float(np.vdot(self._centred, self._centred)) / (size - 1)

    @property
    def covariance(self) -> Floats:
        covariance: Floats = self._centred.T @ self._centred / (len(self.sketches) - 1)
        return covariance


class InputDrift:
    """A watch on the texts. It compares the latest with those just after the last change.

    `distance` is the L2 distance between the two windows' mean vectors, each record scaled to
    length 1, less what chance gives: 0 for a steady stream, and at most about 1.4.
    """

    def __init__(self) -> None:
        self.changes = 0
        self.distance: float | None = None
        # A row of normal numbers, and a row of signs.
        self._pool = np.random.default_rng(0).standard_normal((2, _POOL + _DIM), np.float32)
        self._pool[1] = np.sign(self._pool[1])
        self._records = 0
        self._samples: list[str] = []  # not yet sketched
        self._windows = 0
        self._reference: _Window | None = None
        self._recent: list[Floats] = []
        self._sketch(["load the compiled code"])

    def update(
        self, records: Sequence[Record], readable: Callable[[Record], str] = str
    ) -> list[int]:
        """The changes found, each as the number of records seen by then."""
        self._sample(records, readable)
        ready = len(self._samples) // _SHORT_WINDOW * _SHORT_WINDOW
        if not ready:
            return []
        sketches = self._sketch(self._samples[:ready])
        del self._samples[:ready]
        found = []
        for start in range(0, ready, _SHORT_WINDOW):
            self._windows += 1
            if self._shows_change(sketches[start : start + _SHORT_WINDOW]):
                found.append(self._windows * _SHORT_WINDOW * _STRIDE)
        self.changes += len(found)
        return found

    def _sample(self, records: Sequence[Record], readable: Callable[[Record], str]) -> None:
        """Keep one record of each stride, at a place that no period in the stream lines up with."""
        first = self._records
        self._records += len(records)
        strides = np.arange(first // _STRIDE, math.ceil(self._records / _STRIDE))
        offsets = (strides * strides * 0x9E3779B1 >> 28) % _STRIDE
        rows = strides * _STRIDE + offsets - first
        rows = rows[(rows >= 0) & (rows < len(records))]
        for row in rows.tolist():
            text = readable(records[row])[: 2 * _SYMBOLS]  # its end must not move with a counter
            steady = _DAY_OR_MONTH.sub("0", _NUMBER.sub("0", text))
            self._samples.append(steady[:_SYMBOLS])

    def _sketch(self, texts: Sequence[str]) -> Floats:
        """A row for each text, of about length 1."""
        counts = esp_counts(texts, _HEIGHT)
        sums = np.zeros((len(texts), _DIM), np.float32)
        _add_normals(counts, self._pool, sums)
        nodes = np.maximum(np.diff(counts.offsets), 1)
        sketches: Floats = sums / np.sqrt(nodes * _DIM)[:, None]
        return sketches

    def _shows_change(self, latest: Floats) -> bool:
        """Take in a short window of sketches, and say whether the texts have changed.

        A short window finds a sharp change soon, and a long one finds a slight change.
        """
        reference = self._reference
        if reference is None:
            self._reference = _Window(latest)
            return False
        self.distance, changed = _compare(reference, _Window(latest))
        if len(reference.sketches) < _REFERENCE:
            self._reference = _Window(reference.sketches, latest)
        else:
            self._recent.append(latest)
        if len(self._recent) * _SHORT_WINDOW == _LONG_WINDOW:
            _, changed_slowly = _compare(reference, _Window(*self._recent))
            changed = changed or changed_slowly
            self._recent = []
        if changed:
            self._reference = None  # `latest` may straddle the change
            self._recent = []
        return changed


@kernel
def _add_normals(counts: Counts, pool: Array, sketches: Array) -> None:
    """Add to a row's sketch, for each node, a stretch of the pool with the signs of another.

    A node counts once, or the common letters would drown the rest.
    """
    for row in range(len(sketches)):
        for fingerprint in counts.fingerprints[counts.offsets[row] : counts.offsets[row + 1]]:
            bits = np.int64((fingerprint * GOLDEN) >> np.uint64(40))
            normals = pool[0, bits % _POOL :]
            signs = pool[1, bits // _POOL % _POOL :]
            for place in range(_DIM):
                sketches[row, place] += normals[place] * signs[place]


def _compare(one: _Window, other: _Window) -> tuple[float, bool]:
    """The distance between two windows, and whether it is more than chance.

    The test is Hotelling's with a ridge. Both windows weigh the same in the covariance, so a rare
    kind of record that turns up in only one of them raises no alarm.
    """
    gap = one.mean - other.mean
    scale = (1 / len(one.sketches) + 1 / len(other.sketches)) / 2
    square = float(gap @ gap)
    chance = scale * (one.variance + other.variance)
    distance = math.sqrt(max(square - chance, 0))
    ridge = _RIDGE * chance / _DIM + 1e-9
    if square <= _THRESHOLD * ridge:  # the ridge alone explains it, as it nearly always does
        return distance, False
    noise = scale * (one.covariance + other.covariance) + ridge * np.eye(_DIM)
    return distance, bool(gap @ np.linalg.solve(noise, gap) > _THRESHOLD)
