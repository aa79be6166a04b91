"""SFM's quick generator: a fingerprint's frequencies are a window on one table of Cauchy quantiles.

The table has a fixed size and comes from the seed. Windows overlap, so Theorem 1 of Tabei et al.
does not cover it.
"""

import functools
import math

import numpy as np

from stream_sfm.embed.counts import Counts
from stream_sfm.embed.hashing import Word, random_word
from stream_sfm.maps.elementary import Float, cauchy_quantile
from stream_sfm.maps.fourier import to_waves
from stream_sfm.support.compiled import Array, inline, kernel

POOL_SIZE = 1 << 17


@functools.lru_cache(maxsize=4)
def make_pool(seed: int, dim: int) -> Array:
    """The shuffled quantiles, continued from the start so that no window has to wrap."""
    quantiles = np.empty(POOL_SIZE, np.float32)
    _shuffle_quantiles(np.uint64(seed), quantiles)
    return np.resize(quantiles, POOL_SIZE + dim // 2)


@kernel
def _shuffle_quantiles(seed: Word, out: Array) -> None:
    """Fill `out` with evenly spaced Cauchy quantiles, by an inside-out Fisher-Yates shuffle."""
    for i in range(len(out)):
        other = random_word(seed, 0, i) % np.uint64(i + 1)
        out[i] = out[other]
        out[other] = cauchy_quantile(np.float32((i + 0.5) / len(out) - 0.5))


@inline
def _window(
    pool: Array, seed: Word, fingerprints: Array, values: Array, j: int
) -> tuple[Array, Float]:
    """Entry j's frequencies and signed value. Past the last entry the value is 0."""
    last = len(fingerprints) - 1
    word = random_word(seed, fingerprints[min(j, last)], 0)
    sign = np.float32(1) - np.float32(2) * np.float32(word >> np.uint64(63))
    value = sign * np.float32(values[j]) if j <= last else np.float32(0)
    start = np.int64(word & np.uint64(POOL_SIZE - 1))
    return pool[start:], value


@kernel
def pool_phases(pool: Array, seed: Word, fingerprints: Array, values: Array, phases: Array) -> None:
    """Project one sparse vector onto the frequencies, into `phases`.

    Taking four entries at a time saves loads and stores of the phases.
    """
    phases[:] = 0
    for j in range(0, len(fingerprints), 4):
        a, a_value = _window(pool, seed, fingerprints, values, j)
        b, b_value = _window(pool, seed, fingerprints, values, j + 1)
        c, c_value = _window(pool, seed, fingerprints, values, j + 2)
        d, d_value = _window(pool, seed, fingerprints, values, j + 3)
        for i in range(len(phases)):
            phases[i] += a_value * a[i] + b_value * b[i] + c_value * c[i] + d_value * d[i]


def pool_features(rows: Counts, dim: int, beta: float, seed: int) -> Array:
    """float32 rows whose inner products estimate exp(-L1 / beta)."""
    out = np.empty((len(rows.offsets) - 1, dim), np.float32)
    phases = np.empty(dim // 2, np.float32)
    turns = 1 / (beta * math.tau)
    _fill_features(rows, make_pool(seed, dim), np.uint64(seed), turns, phases, out)
    return out


@kernel
def _fill_features(
    rows: Counts, pool: Array, seed: Word, turns: float, phases: Array, out: Array
) -> None:
    for row in range(len(out)):
        start = rows.offsets[row]
        end = rows.offsets[row + 1]
        pool_phases(pool, seed, rows.fingerprints[start:end], rows.values[start:end], phases)
        to_waves(phases, turns, out[row])
