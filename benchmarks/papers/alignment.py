"""Baselines that align every pair of strings: edit distance, and the global and local kernels.

One string is aligned with many at once, the many innermost, so that the loops vectorise.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from stream_sfm.embed.symbols import code_points
from stream_sfm.support.compiled import Array, kernel

LONGEST = 300  # beyond this, the sums over alignments can leave the range of float64
GLOBAL_MISMATCH = 1 / 3  # a match weighs 1
MATCH, MISMATCH, GAP_OPEN, GAP_EXTEND = (math.exp(score) for score in (2, -2, -4, -1))
_LANES = 32

# (string, others by column, scratch, out). out[j] is for the first j symbols of each other string.
Aligner = Callable[[Array, Array, Array, Array], None]


def align_all(aligner: Aligner, left: Sequence[str], right: Sequence[str]) -> Array:
    out = np.empty((len(left), len(right)))
    lengths = np.array([len(text) for text in right])
    waiting = dict(enumerate(map(code_points, left)))
    for lanes in np.array_split(lengths.argsort(), math.ceil(len(right) / _LANES)):
        others = np.zeros((lengths[lanes].max(), len(lanes)), np.uint32)
        for lane, index in enumerate(lanes):
            others[: lengths[index], lane] = code_points(right[index])
        scratch = np.empty((2, 3, len(others) + 1, len(lanes)))
        found = np.empty(scratch.shape[2:])
        for row, string in waiting.items():
            aligner(string, others, scratch, found)
            out[row, lanes] = found[lengths[lanes], np.arange(len(lanes))]
        if left is right:  # all three measures are symmetric
            waiting = {row: string for row, string in waiting.items() if row not in lanes}
            rest = np.fromiter(waiting, np.intp)
            out[np.ix_(lanes, rest)] = out[np.ix_(rest, lanes)].T
    return out


@kernel
def edit_distance(string: Array, others: Array, scratch: Array, out: Array) -> None:
    old, new = scratch[0, 0], scratch[1, 0]
    for j in range(len(old)):
        old[j] = j
    for i, symbol in enumerate(string):
        new[0] = i + 1
        for j in range(len(others)):
            for k in range(others.shape[1]):
                replaced = old[j, k] + (others[j, k] != symbol)
                new[j + 1, k] = min(replaced, min(old[j + 1, k], new[j, k]) + 1)
        old, new = new, old
    _copy(old, out)


@kernel
def global_alignment(string: Array, others: Array, scratch: Array, out: Array) -> None:
    """Cuturi's sum, over all warping paths, of the product of the aligned pairs' weights."""
    old, new = scratch[0, 0], scratch[1, 0]
    old[:] = 0
    old[0] = 1
    for symbol in string:
        new[0] = 0
        for j in range(len(others)):
            for k in range(others.shape[1]):
                weight = 1.0 if others[j, k] == symbol else GLOBAL_MISMATCH
                new[j + 1, k] = weight * (old[j, k] + old[j + 1, k] + new[j, k])
        old, new = new, old
    _copy(old, out)


@kernel
def local_alignment(string: Array, others: Array, scratch: Array, out: Array) -> None:
    """Saigo et al.'s sum of exp(score) over all local alignments, with affine gaps.

    The three planes are the alignments that end in a pair, a gap in one string, or in the other.
    """
    scratch[:] = 0
    out[:] = 0
    old, new = scratch[0], scratch[1]
    for symbol in string:
        for j in range(len(others)):
            for k in range(others.shape[1]):
                weight = MATCH if others[j, k] == symbol else MISMATCH
                new[0, j + 1, k] = weight * (1 + old[0, j, k] + old[1, j, k] + old[2, j, k])
                out[j + 1, k] += new[0, j + 1, k]
            for k in range(others.shape[1]):
                new[1, j + 1, k] = GAP_OPEN * old[0, j + 1, k] + GAP_EXTEND * old[1, j + 1, k]
            for k in range(others.shape[1]):
                opened = GAP_OPEN * (new[0, j, k] + new[1, j, k])
                new[2, j + 1, k] = opened + GAP_EXTEND * new[2, j, k]
        old, new = new, old
    out[0] = 1  # the empty alignment
    for j in range(len(others)):
        for k in range(others.shape[1]):
            out[j + 1, k] += out[j, k]


@kernel
def _copy(source: Array, out: Array) -> None:
    for j in range(out.shape[0]):
        for k in range(out.shape[1]):
            out[j, k] = source[j, k]
