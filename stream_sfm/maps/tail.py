"""SFM's sparse generator: of a fingerprint's Cauchy frequencies, only the largest.

A frequency that is small beside beta hardly turns its wave, and nearly all are. So a fingerprint
gets one stretch of the phases, with frequencies from the distribution's tail, and leaves the others
alone.
"""

import functools
import math

import numpy as np

from stream_sfm.embed.hashing import Word, mix, random_word, random_words
from stream_sfm.support.compiled import Array, inline, kernel
from stream_sfm.support.compiled.lanes import LANES, lanes_at, put_lanes
from stream_sfm.support.memory import aligned_zeros

TAIL_SIZE = 1 << 11
_LEAST_SHARE = 1 / 16  # of the phases that a fingerprint turns
_ANGLE = 4  # with a small beta, the share is this over beta


@functools.lru_cache(maxsize=4)
def make_tail(seed: int) -> Array:
    """Signed Pareto quantiles. Any LANES in a row have one from each part of the distribution."""
    words = random_words(seed, 0, TAIL_SIZE + LANES)
    parts = np.resize(np.argsort(words[TAIL_SIZE:], kind="stable"), TAIL_SIZE)
    words = words[:TAIL_SIZE]
    shares = (parts + ((words >> 40) + 0.5) / (1 << 24)) / LANES
    signs = np.where(words & 1, -1, 1)
    return np.resize(signs * 2 / (math.pi * shares), TAIL_SIZE + LANES).astype(np.float32)


def new_phases(count: int) -> Array:
    """An array for `count` phases, with room after them up to a whole number of LANES."""
    return aligned_zeros(4 * (count + LANES)).view(np.float32)[:count]


@kernel
def tail_phases(
    tail: Array, seed: Word, beta: float, fingerprints: Array, values: Array, phases: Array
) -> None:
    """Project one sparse vector, into an array from `new_phases`."""
    blocks = (len(phases) + LANES - 1) // LANES
    share = max(_LEAST_SHARE, min(_ANGLE / beta, 1.0))
    taken = min(math.ceil(blocks * share), blocks)
    scale = np.float32(blocks / taken)
    key = random_word(seed, 1, 0)
    phases[:] = 0
    for j in range(len(fingerprints)):
        word = mix(fingerprints[j] ^ key)
        block: Word = np.int64((word >> np.uint64(32)) * np.uint64(blocks) >> np.uint64(32))
        zero_or_two = np.int32((word >> np.uint64(30)) & np.uint64(2))
        sign = np.float32(zero_or_two - 1)
        value = values[j] * scale * sign
        _add_window(tail, np.int64(word), value, phases, block)
        for i in range(1, taken):
            block = block + 1 if block + 1 < blocks else 0
            _add_window(tail, np.int64(word) + LANES * i, value, phases, block)


@inline
def _add_window(tail: Array, start: Word, value: float, phases: Array, block: Word) -> None:
    """Add `value` times LANES frequencies to one block of the phases."""
    window = lanes_at(tail, start & (TAIL_SIZE - 1))
    put_lanes(phases, LANES * block, lanes_at(phases, LANES * block) + window * value)
