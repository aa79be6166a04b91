"""The CGK embedding (Chakraborty, Goldenberg and Koucky): edit distance as Hamming distance.

A pointer walks along the string. Step j emits the symbol under it, and advances by a seeded bit of
(j, symbol), so no alphabet is needed. Past the end it would emit padding.

Tabei et al. give 1/2 to each (j, symbol), padding included, up to a length fixed beforehand. Here
a step inside the string gives 1/2 to (j, symbol) and 1/2 to j alone, and padding gives nothing.
The L1 distance is the same Hamming distance, and no longest length has to be known.
"""

from collections.abc import Sequence

import numpy as np

from stream_sfm.embed.counts import Counts
from stream_sfm.embed.hashing import Word, extend, random_word
from stream_sfm.embed.symbols import Symbols, to_symbols
from stream_sfm.support.compiled import Array, inline, kernel

_STEP = np.uint64(0xBB67AE8584CAA73B)
_WALK = np.uint64(1 << 40)  # an index of the fingerprint's random sequence that no map reads


def cgk_counts(strings: Sequence[str], seed: int) -> Counts:
    """Each string's walk, as a sparse row."""
    symbols = to_symbols(strings)
    offsets = np.zeros(len(strings) + 1, np.int64)
    # The length of a walk is random, so a first one only measures.
    _walk(symbols, np.uint64(seed), offsets, np.empty(0, np.uint64))
    fingerprints = np.empty(offsets[-1], np.uint64)
    _walk(symbols, np.uint64(seed), offsets, fingerprints)
    return Counts(offsets, fingerprints, np.full(len(fingerprints), 0.5))


@inline
def _advance(seed: Word, fingerprint: Word) -> Word:
    """How far the pointer moves: 0 or 1."""
    return np.int64(random_word(seed, fingerprint, _WALK) >> np.uint64(63))


@kernel
def _walk(symbols: Symbols, seed: Word, offsets: Array, fingerprints: Array) -> None:
    """Fill `offsets` and, unless it is empty, `fingerprints`."""
    size = 0
    for row in range(len(offsets) - 1):
        pointer = symbols.offsets[row]
        step = 0
        while pointer < symbols.offsets[row + 1]:
            occupied = extend(_STEP, step)
            emitted = extend(occupied, symbols.codes[pointer])
            if len(fingerprints):
                fingerprints[size] = occupied
                fingerprints[size + 1] = emitted
            pointer += _advance(seed, emitted)
            size += 2
            step += 1
        offsets[row + 1] = size
