"""Sparse count vectors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stream_sfm.embed.esp import FULL_HEIGHT, Tree, new_tree, parse
from stream_sfm.embed.symbols import Symbols, to_symbols
from stream_sfm.embed.tally import Tally, count_fingerprints, new_tally
from stream_sfm.support.compiled import Array, kernel


class Counts(NamedTuple):
    """Sparse rows: row i holds `fingerprints[offsets[i]:offsets[i + 1]]`, with those `values`."""

    offsets: Array  # int64
    fingerprints: Array  # uint64
    values: Array  # float64


def esp_counts(strings: Sequence[str], height: int = FULL_HEIGHT) -> Counts:
    """Each string's characteristic vector: how often each fingerprint stands in its ESP tree."""
    symbols = to_symbols(strings)
    longest = max(map(len, strings), default=0)
    most_nodes = 2 * len(symbols.codes)
    out = Counts(
        offsets=np.zeros(len(strings) + 1, np.int64),
        fingerprints=np.empty(most_nodes, np.uint64),
        values=np.empty(most_nodes),
    )
    _fill_esp_counts(symbols, height, new_tree(longest), new_tally(2 * longest), out)
    used = out.offsets[-1]
    return Counts(out.offsets, out.fingerprints[:used], out.values[:used])


@kernel
def _fill_esp_counts(symbols: Symbols, height: int, tree: Tree, tally: Tally, out: Counts) -> None:
    for row in range(len(symbols.offsets) - 1):
        codes = symbols.codes[symbols.offsets[row] : symbols.offsets[row + 1]]
        nodes = parse(codes, height, tree)
        distinct = count_fingerprints(tree.fingerprints[:nodes], tally)
        start = out.offsets[row]
        for i in range(distinct):
            out.fingerprints[start + i] = tally.distinct[i]
            out.values[start + i] = tally.counts[i]
        out.offsets[row + 1] = start + distinct
