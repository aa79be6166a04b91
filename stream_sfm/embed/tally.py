"""Counting fingerprints without sorting them."""

from typing import NamedTuple

import numpy as np

from stream_sfm.embed.hashing import GOLDEN, Word
from stream_sfm.support.compiled import Array, inline, kernel


class Tally(NamedTuple):
    """The distinct fingerprints of one sequence, in order of first appearance."""

    distinct: Array
    firsts: Array  # where each first stands in the sequence
    counts: Array
    table: Array  # scratch: a hash table of places in `distinct`, each plus the sequence's stamp
    stamp: Array  # one number; it rises with each sequence, so the table need not be cleared


class Lookup(NamedTuple):
    """The part of a tally's table that one sequence uses."""

    table: Array
    shift: Word
    mask: Word
    stamp: Word


def new_tally(size: int) -> Tally:
    """Room to count a sequence of up to `size` fingerprints."""
    return Tally(
        distinct=np.empty(size + 1, np.uint64),
        firsts=np.empty(size + 1, np.uint32),
        counts=np.empty(size + 1, np.uint32),
        table=np.zeros(1 << _table_bits.py_func(size), np.uint32),  # type: ignore[attr-defined]
        stamp=np.ones(1, np.int64),
    )


@inline
def _table_bits(size: int) -> int:
    """The base-2 logarithm of a table's size: sparse, for few collisions, while that is cheap."""
    wanted = max(min(16 * size, 1 << 15), 2 * size)
    bits = 8
    while (1 << bits) < wanted:
        bits += 1
    return bits


@inline
def begin_sequence(tally: Tally, size: int) -> Lookup:
    """An empty hash table for a sequence of `size` fingerprints."""
    if tally.stamp[0] + size >= 1 << 32:
        tally.table[:] = 0
        tally.stamp[0] = 1
    bits = _table_bits(size)
    stamp = np.uint64(tally.stamp[0])
    tally.stamp[0] += size
    return Lookup(tally.table, np.uint64(64 - bits), np.uint64((1 << bits) - 1), stamp)


@inline
def place_among(lookup: Lookup, distinct: Array, count: Word, fingerprint: Word) -> Word:
    """A fingerprint's place among the first `count` of `distinct`. A new one is put after them."""
    # An empty bucket finds this entry, so new and repeated fingerprints take the same branch.
    distinct[count] = fingerprint
    bucket = (fingerprint * GOLDEN) >> lookup.shift
    while True:
        place = min(np.uint64(lookup.table[bucket]) - lookup.stamp, count)
        if distinct[place] == fingerprint:
            lookup.table[bucket] = place + lookup.stamp
            return place
        bucket = (bucket + np.uint64(1)) & lookup.mask


@inline
def count_after(place: Word, count: Word) -> Word:
    """The number of distinct fingerprints, once `place_among` has answered with `place`."""
    is_new = place == count
    return count + np.uint64(is_new)  # a branch here could not be predicted


@kernel
def count_fingerprints(fingerprints: Array, tally: Tally) -> int:
    """Fill `tally`, and return the number of distinct fingerprints."""
    lookup = begin_sequence(tally, len(fingerprints))
    count = np.uint64(0)
    for i in range(len(fingerprints)):
        tally.firsts[count] = i
        tally.counts[count] = 0
        place = place_among(lookup, tally.distinct, count, fingerprints[i])
        tally.counts[place] += 1
        count = count_after(place, count)
    return np.int64(count)  # type: ignore[return-value]
