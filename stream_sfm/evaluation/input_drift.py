"""Notices that the texts have changed, without any label.

A sample of the records is parsed, and each one's ESP counts become a small 2-stable sketch.
Sketches add up, so the mean of a window's sketches is a sketch of the window, and two windows are
as far apart as their sketches. The records' spread says how much of that is chance.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stream_sfm.embed.counts import esp_counts
from stream_sfm.engine.outcome import Floats
from stream_sfm.maps.stable import StableMap

_STRIDE = 16  # one record in this many is sampled
_SYMBOLS = 256  # of each
_HEIGHT = 1  # higher nodes seldom repeat, so they add more noise than signal
_DIM = 32
_SHORT_WINDOW = 32  # samples
_LONG_WINDOW = 128
_REFERENCE = 256
_RIDGE = 3.0
_THRESHOLD = 22.0  # chance averages at most _DIM / (1 + _RIDGE)


class _Window(NamedTuple):
    sketches: Floats
    mean: Floats
    covariance: Floats


class InputDrift:
    """Compares the latest records with those from just after the last change, or the start.

    `distance` is the L2 distance between the two windows' mean vectors, each record scaled to
    length 1, less what chance gives: 0 for a steady stream, and at most about 1.4.
    """

    def __init__(self) -> None:
        self.changes = 0
        self.distance: float | None = None
        self._map = StableMap(_DIM, p=2)
        self._records = 0
        self._samples: list[str] = []  # not yet sketched
        self._steps = 0
        self._reference: _Window | None = None
        self._recent: list[Floats] = []
        self._sketch(["load the compiled code"])

    def update(self, texts: Sequence[str]) -> list[int]:
        """The changes found, each as the number of records seen by then."""
        self._sample(texts)
        ready = len(self._samples) // _SHORT_WINDOW * _SHORT_WINDOW
        if not ready:
            return []
        sketches, found = self._sketch(self._samples[:ready]), []
        del self._samples[:ready]
        for start in range(0, ready, _SHORT_WINDOW):
            self._steps += 1
            if self._step(sketches[start : start + _SHORT_WINDOW]):
                found.append(self._steps * _SHORT_WINDOW * _STRIDE)
        self.changes += len(found)
        return found

    def _sample(self, texts: Sequence[str]) -> None:
        """The place in each stride wanders, so that no period in the stream lines up with it."""
        first, self._records = self._records, self._records + len(texts)
        for stride in range(first // _STRIDE, -(-self._records // _STRIDE)):
            place = stride * _STRIDE + (stride * stride * 0x9E3779B1 >> 28) % _STRIDE - first
            if 0 <= place < len(texts):
                self._samples.append(texts[place][:_SYMBOLS])

    def _sketch(self, texts: Sequence[str]) -> Floats:
        counts = esp_counts(texts, _HEIGHT)
        # Each node counts once, or the common letters would drown the rest.
        sketches: Floats = self._map._project(counts._replace(values=np.sign(counts.values)))
        sketches /= np.sqrt(np.maximum(np.diff(counts.offsets), 1) * _DIM)[:, None]
        return sketches

    def _step(self, latest: Floats) -> bool:
        """A short window finds a sharp change soon, and a long one finds a slight change."""
        reference = self._reference
        if reference is None:
            self._reference = _window(latest)
            return False
        self.distance, changed = _compare(reference, _window(latest))
        if len(reference.sketches) < _REFERENCE:
            self._reference = _window(reference.sketches, latest)
        else:
            self._recent.append(latest)
        if len(self._recent) * _SHORT_WINDOW == _LONG_WINDOW:
            changed |= _compare(reference, _window(*self._recent))[1]
            self._recent = []
        if changed:
            self._reference, self._recent = None, []  # `latest` may straddle the change
        return changed


def _window(*parts: Floats) -> _Window:
    sketches = np.concatenate(parts)
    mean = sketches.sum(axis=0) / len(sketches)
    centred = sketches - mean
    return _Window(sketches, mean, centred.T @ centred / (len(sketches) - 1))


def _compare(one: _Window, other: _Window) -> tuple[float, bool]:
    """The distance between two windows, and whether it is more than chance.

    The test is Hotelling's with a ridge. Both windows weigh the same in the covariance, so a rare
    kind of record that turns up in only one of them raises no alarm.
    """
    gap = one.mean - other.mean
    scale = (1 / len(one.sketches) + 1 / len(other.sketches)) / 2
    noise = scale * (one.covariance + other.covariance)
    chance = float(noise.trace())
    noise.flat[:: _DIM + 1] += _RIDGE * chance / _DIM + 1e-9
    statistic = gap @ np.linalg.solve(noise, gap)
    return math.sqrt(max(float(gap @ gap) - chance, 0)), bool(statistic > _THRESHOLD)
