"""Sparse count vectors, and counting fingerprints without sorting them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stream_sfm.embed.esp import FULL_HEIGHT, Tree, new_tree, parse
from stream_sfm.embed.hashing import GOLDEN
from stream_sfm.embed.symbols import Symbols, to_symbols
from stream_sfm.support.compiled import Array, inline, kernel


class Counts(NamedTuple):
    """Sparse rows: row i holds `fingerprints[offsets[i]:offsets[i + 1]]`, with those `values`."""

    offsets: Array  # int64
    fingerprints: Array  # uint64
    values: Array  # float64


class Tally(NamedTuple):
    """The distinct fingerprints of one sequence, in order of first appearance."""

    firsts: Array  # where each first stands in the sequence
    counts: Array
    table: Array  # scratch: a hash table of positions in `firsts`


def new_tally(size: int) -> Tally:
    """Room to count a sequence of up to `size` fingerprints."""
    return Tally(
        firsts=np.empty(size + 1, np.uint32),
        counts=np.empty(size + 1, np.uint32),
        table=np.empty(1 << _table_bits.py_func(size), np.uint32),  # type: ignore[attr-defined]
    )


@inline
def _table_bits(size: int) -> int:
    """Sparse enough that collisions are rare, while that is cheap."""
    wanted = max(min(8 * size, 1 << 15), 2 * size)
    bits = 4
    while (1 << bits) < wanted:
        bits += 1
    return bits


@kernel
def count_fingerprints(fingerprints: Array, tally: Tally) -> int:
    """Fill `tally`, and return the number of distinct fingerprints."""
    firsts, counts, table = tally.firsts, tally.counts, tally.table
    bits = _table_bits(len(fingerprints))
    mask, shift, one = np.uint64((1 << bits) - 1), np.uint64(64 - bits), np.uint64(1)
    for i in range(1 << bits):
        table[i] = 0
    distinct = np.uint64(0)
    for i in range(len(fingerprints)):
        fingerprint = fingerprints[i]
        bucket = (fingerprint * GOLDEN) >> shift
        # The fingerprint is first entered as new. An empty bucket then finds that entry, so new and
        # repeated fingerprints take the same branch.
        firsts[distinct] = i
        counts[distinct] = 0
        while True:
            entry = min(np.uint64(table[bucket]) - one, distinct)
            if fingerprints[firsts[entry]] == fingerprint:
                break
            bucket = (bucket + one) & mask
        table[bucket] = entry + one
        counts[entry] += 1
        distinct += np.uint64(entry == distinct)
    return np.int64(distinct)  # type: ignore[return-value]


def esp_counts(strings: Sequence[str], height: int = FULL_HEIGHT) -> Counts:
    """Each string's characteristic vector: how often each fingerprint stands in its ESP tree."""
    symbols = to_symbols(strings)
    longest, room = max(map(len, strings), default=0), 2 * len(symbols.codes)
    out = Counts(np.zeros(len(strings) + 1, np.int64), np.empty(room, np.uint64), np.empty(room))
    _fill_esp_counts(symbols, height, new_tree(longest), new_tally(2 * longest), out)
    return Counts(out.offsets, out.fingerprints[: out.offsets[-1]], out.values[: out.offsets[-1]])


@kernel
def _fill_esp_counts(symbols: Symbols, height: int, tree: Tree, tally: Tally, out: Counts) -> None:
    for row in range(len(symbols.offsets) - 1):
        size = parse(symbols.codes[symbols.offsets[row] : symbols.offsets[row + 1]], height, tree)
        distinct = count_fingerprints(tree.fingerprints[:size], tally)
        start = out.offsets[row]
        for i in range(distinct):
            out.fingerprints[start + i] = tree.fingerprints[tally.firsts[i]]
            out.values[start + i] = tally.counts[i]
        out.offsets[row + 1] = start + distinct
