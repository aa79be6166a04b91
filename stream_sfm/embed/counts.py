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
            out.fingerprints[start + i] = tally.distinct[i]
            out.values[start + i] = tally.counts[i]
        out.offsets[row + 1] = start + distinct
