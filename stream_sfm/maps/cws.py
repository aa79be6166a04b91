"""Consistent weighted sampling (Ioffe), and Li's 0-bit, b-bit features from it.

Two vectors draw the same sample (fingerprint, level) with a chance equal to their min-max kernel.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stream_sfm.embed.counts import Counts
from stream_sfm.embed.hashing import GOLDEN, Word, extend, mix, random_word
from stream_sfm.embed.vectors import unit_rows
from stream_sfm.errors import StreamSFMError
from stream_sfm.maps.base import FeatureMap, Features, sparse_features
from stream_sfm.maps.elementary import Float, logarithm
from stream_sfm.support.checks import check_flag, check_whole
from stream_sfm.support.compiled import Array, inline, kernel

_UNIFORM_BITS = 21  # three uniform numbers to a word


class Samples(NamedTuple):
    """A row of samples for each vector."""

    entries: Array  # int32: which of the row's entries was drawn, or -1 from a row of zeros
    levels: Array  # int32: the paper's t*


@dataclass(eq=False, repr=False, kw_only=True)
class CwsMap(FeatureMap):
    """One-hot features of consistent weighted samples. `CWS` describes the settings."""

    bits: int | None = None
    full: bool = False
    normalize: bool = False

    _nonnegative = True
    _sparse = True

    @property
    def _bits(self) -> int:
        """The bits kept of each sample.

        By default as many as leave 256 samples, from 2 (the least variance a column) to 8.
        """
        if self.bits is not None:
            return int(self.bits)
        return min(max(int(self.dim).bit_length() - 9, 2), 8)

    def _check(self) -> None:
        super()._check()
        if self.bits is not None:
            check_whole("bits", self.bits, 1, 16)
        if self.dim < 1 << self._bits:
            raise StreamSFMError(
                f"dim must be at least {1 << self._bits}, the columns of one sample, not {self.dim}"
            )
        check_flag("full", self.full)
        check_flag("normalize", self.normalize)

    def _samples(self, rows: Counts) -> Samples:
        count = int(self.dim) >> self._bits
        shape = (len(rows.offsets) - 1, count)
        out = Samples(np.empty(shape, np.int32), np.empty(shape, np.int32))
        scaled = unit_rows(rows, 1) if self.normalize else rows
        _draw(scaled, np.uint64(self.seed), np.empty(count, np.float32), out)
        return out

    def _map(self, rows: Counts) -> Features:
        samples = self._samples(rows)
        count = samples.entries.shape[1]
        filled = samples.entries[:, 0] >= 0
        columns = np.empty((filled.sum(), count), np.int32)
        if not self.full:
            samples.levels[:] = 0
        _one_hot(rows, samples, np.uint64(self.seed), self._bits, columns)
        values = np.full(columns.size, count**-0.5, np.float32)
        offsets = np.concatenate(([0], filled.cumsum() * count))
        return sparse_features(values, columns.ravel(), offsets, self.dim)


@inline
def _uniform(word: Word, index: int) -> Float:
    """Uniform number 0, 1 or 2 of a random word."""
    mask = np.uint64((1 << _UNIFORM_BITS) - 1)
    bits = np.int32((word >> np.uint64(index * _UNIFORM_BITS)) & mask)
    return (np.float32(bits) + np.float32(0.5)) * np.float32(2.0**-_UNIFORM_BITS)


@inline
def _offer_entry(state: Word, log_value: Float, entry: int, best: Array, drawn: Samples) -> None:
    """Let one entry take each sample in which it beats the best so far.

    This is Algorithm 1 of Li, in logarithms and with the paper's r, c and a.
    """
    entries, levels = drawn
    for i in range(len(best)):
        state += GOLDEN
        first = mix(state)
        second = mix(first)
        r = -logarithm(_uniform(first, 0) * _uniform(first, 1))
        c = -logarithm(_uniform(second, 0) * _uniform(second, 1))
        offset = _uniform(first, 2)
        level = np.floor(log_value / r + offset)
        log_a = logarithm(c) - r * (level - offset + np.float32(1))
        wins = log_a < best[i]
        best[i] = log_a if wins else best[i]
        entries[i] = np.int32(entry) if wins else entries[i]
        levels[i] = np.int32(level) if wins else levels[i]


@kernel
def _draw(rows: Counts, seed: Word, best: Array, out: Samples) -> None:
    """Draw each row's samples. `best` is scratch."""
    for row in range(len(out.entries)):
        drawn = Samples(out.entries[row], out.levels[row])
        start = rows.offsets[row]
        best[:] = np.inf
        drawn.entries[:] = -1
        for j in range(start, rows.offsets[row + 1]):
            if rows.values[j] > 0:
                state = random_word(seed, rows.fingerprints[j], 0)
                log_value = np.float32(math.log(rows.values[j]))
                _offer_entry(state, log_value, j - start, best, drawn)


@kernel
def _one_hot(rows: Counts, samples: Samples, seed: Word, bits: int, columns: Array) -> None:
    """Write the column that each sample sets, of its own 2^bits. Rows of zeros are left out."""
    filled = 0
    for row in range(len(samples.entries)):
        if samples.entries[row, 0] >= 0:
            for i in range(columns.shape[1]):
                fingerprint = rows.fingerprints[rows.offsets[row] + samples.entries[row, i]]
                sample = extend(fingerprint, np.int64(samples.levels[row, i]))
                word = random_word(seed, sample, i)
                columns[filled, i] = (i << bits) + np.int64(word >> np.uint64(64 - bits))
            filled += 1
