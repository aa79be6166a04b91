"""Count Sketch, and Pham and Pagh's Tensor Sketch: the convolution of several Count Sketches.

A fingerprint's bucket is a shuffle of it modulo `dim`, shifted by a hash of the quotient. Two
then share a bucket with chance 1 / dim as usual, but never if they have the same quotient,
as the first `dim` columns of a matrix do. That lowers the variance on narrow data.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stream_sfm.embed.counts import Counts
from stream_sfm.embed.hashing import Word, mix, random_words
from stream_sfm.embed.vectors import LARGEST_VALUE, row_blocks, unit_rows
from stream_sfm.maps.base import FeatureMap, Features, sparse_features
from stream_sfm.support.checks import check_flag, check_number, check_whole
from stream_sfm.support.compiled import Array, inline, kernel

_CONSTANT = np.uint64(0x3C6EF372FE94F82B)  # the fingerprint of the added coordinate
_BLOCK_CELLS = 1 << 15  # sketches are convolved while they are still in the cache


class Hashes(NamedTuple):
    """The bucket and sign functions of one Count Sketch."""

    key: Word
    shuffle: Array  # a permutation of the buckets


@dataclass(eq=False, repr=False, kw_only=True)
class CountMap(FeatureMap):
    """Count Sketch: each entry is added to one column, with a random sign."""

    _sparse = True

    def _map(self, rows: Counts) -> Features:
        (hashes,) = _hashes(int(self.seed), int(self.dim), 1)
        buckets = np.empty(len(rows.values), np.int32)
        values = np.empty(len(rows.values))
        _hash_entries(rows, hashes, buckets, values)
        return sparse_features(values, buckets, rows.offsets, self.dim)


@dataclass(eq=False, repr=False, kw_only=True)
class TensorMap(FeatureMap):
    """Tensor Sketch, for the polynomial kernel. `TensorSketch` describes the settings."""

    degree: int = 2
    constant: float = 0.0
    normalize: bool = False

    def _check(self) -> None:
        super()._check()
        check_whole("degree", self.degree, 1, 64)
        check_number("constant", self.constant, 0, LARGEST_VALUE)
        check_flag("normalize", self.normalize)

    def _map(self, rows: Counts) -> Features:
        if self.normalize:
            rows = unit_rows(rows, 2)
        out = np.empty((len(rows.offsets) - 1, self.dim), np.float32)
        size = max(1, _BLOCK_CELLS // int(self.dim))
        for index, block in enumerate(row_blocks(rows, size)):
            out[index * size : (index + 1) * size] = self._convolve(block)
        return out

    def _convolve(self, rows: Counts) -> Array:
        """The circular convolution of `degree` Count Sketches of each row."""
        from scipy import fft

        sketches = np.empty((len(rows.offsets) - 1, self.dim), np.float32)
        sums = np.empty(self.dim)
        product = np.complex64(1)
        for hashes in _hashes(int(self.seed), int(self.dim), int(self.degree)):
            _fill_sketches(rows, hashes, math.sqrt(self.constant), sums, sketches)
            product = product * fft.rfft(sketches)
        return np.asarray(fft.irfft(product, self.dim))


@functools.lru_cache(maxsize=4)
def _hashes(seed: int, dim: int, count: int) -> list[Hashes]:
    """The hash functions of `count` independent Count Sketches."""
    found = []
    for index in range(count):
        words = random_words(seed, index, dim + 1)
        shuffle = words[1:].argsort().astype(np.uint32)
        found.append(Hashes(words[0], shuffle))
    return found


@inline
def _bucket_and_sign(hashes: Hashes, fingerprint: Word) -> tuple[Word, float]:
    dim = np.uint64(len(hashes.shuffle))
    quotient = fingerprint // dim
    shift = ((mix(hashes.key ^ quotient) >> np.uint64(32)) * dim) >> np.uint64(32)
    bucket = hashes.shuffle[fingerprint - quotient * dim] + shift
    sign = 1.0 - 2.0 * np.int64(mix(~hashes.key ^ fingerprint) >> np.uint64(63))
    return min(bucket, bucket - dim), sign  # unsigned, so this is the remainder


@kernel
def _hash_entries(rows: Counts, hashes: Hashes, buckets: Array, values: Array) -> None:
    """Write each entry's bucket and its signed value."""
    for j in range(len(rows.fingerprints)):
        bucket, sign = _bucket_and_sign(hashes, rows.fingerprints[j])
        buckets[j] = bucket
        values[j] = sign * rows.values[j]


@kernel
def _fill_sketches(rows: Counts, hashes: Hashes, added: float, sums: Array, out: Array) -> None:
    """Write the Count Sketch of each row, with one more coordinate of the value `added`."""
    for row in range(len(out)):
        sums[:] = 0
        bucket, sign = _bucket_and_sign(hashes, _CONSTANT)
        sums[bucket] = sign * added
        for j in range(rows.offsets[row], rows.offsets[row + 1]):
            bucket, sign = _bucket_and_sign(hashes, rows.fingerprints[j])
            sums[bucket] += sign * rows.values[j]
        for i in range(len(sums)):
            out[row, i] = sums[i]
