"""The patterns of a string that the dictionary keeps: ESP nodes, substrings and placed symbols.

An ESP boundary depends on a dozen symbols of context, so a short motif is often cut apart.
Substrings make up for that. They ignore case, and the long ones also ignore which digit stands
where, while the nodes keep the text as it is.
"""

from typing import NamedTuple

import numpy as np

from stream_sfm.embed.counts import Tally, count_fingerprints, new_tally
from stream_sfm.embed.esp import FULL_HEIGHT, Tree, new_tree, parse
from stream_sfm.embed.hashing import GOLDEN, Word, mix
from stream_sfm.embed.symbols import Symbols
from stream_sfm.support.compiled import Array, inline, kernel

# Kinds of pattern. A branch is a node too long to be stored as text; its children are stored.
# A shape is a long substring in which all digits count as one.
NODE, BRANCH, SUBSTRING, SHAPE, PLACED = range(5)
LONGEST_LITERAL = 12

SUBSTRING_LENGTHS = (2, 3, 5)
SHAPE_LENGTH = 8
SUBSTRING_REACH = 1 << 16  # substrings come from this many symbols at most, to bound the scratch
PLACED_REACH = 64

_SPACE, _ZERO = np.uint64(ord(" ")), np.uint64(ord("0"))
_SUBSTRING_KEY = np.uint64(0xBB67AE8584CAA73B)
_SHAPE_KEY = np.uint64(0x3C6EF372FE94F82B)
_PLACED_KEY = np.uint64(0xA54FF53A5F1D36F1)
# Latin, Greek, Cyrillic and Armenian, whose case pairs are the same in every Unicode version.
_LOWER = np.array([ord(chr(code).lower()[0]) for code in range(0x590)], np.uint32)


class Patterns(NamedTuple):
    """The distinct patterns of each string of a block, string after string."""

    # A row a string: where its nodes, substrings, shapes and placed symbols begin, and the end.
    bounds: Array
    fingerprints: Array
    counts: Array
    kinds: Array
    spans: Array  # start and end of the first occurrence; -1 and length + 1 stand for the edges
    children: Array  # of branches only; 0 where there is no third


class Scratch(NamedTuple):
    tree: Tree
    tally: Tally
    folded: Array
    states: Array
    fingerprints: Array


def new_scratch(longest: int) -> Scratch:
    reach = min(longest, SUBSTRING_REACH) + 2
    tally = new_tally(2 * longest + 2)
    return Scratch(new_tree(longest), tally, *(np.empty(reach, np.uint64) for _ in range(3)))


def room_needed(strings: int, symbols: int) -> int:
    """The most patterns that so many strings, of so many symbols in all, can have."""
    lengths = len(SUBSTRING_LENGTHS) + 1
    substrings = lengths * (min(symbols, strings * SUBSTRING_REACH) + strings)
    return 2 * symbols + substrings + min(symbols, strings * PLACED_REACH)


def new_patterns(strings: int, room: int) -> Patterns:
    return Patterns(
        bounds=np.empty((strings, 5), np.int64),
        fingerprints=np.empty(room, np.uint64),
        counts=np.empty(room, np.float32),
        kinds=np.empty(room, np.uint8),
        spans=np.empty((room, 2), np.int32),
        children=np.empty((room, 3), np.uint64),
    )


@kernel
def find_patterns(
    symbols: Symbols, longest: int, placed: bool, scratch: Scratch, out: Patterns
) -> None:
    """The nodes, the substrings of up to `longest` symbols and, if wanted, the placed symbols."""
    end = 0
    for row in range(len(symbols.offsets) - 1):
        codes = symbols.codes[symbols.offsets[row] : symbols.offsets[row + 1]]
        out.bounds[row, 0] = end
        out.bounds[row, 1] = end = _add_nodes(codes, scratch, out, end)
        folded = scratch.folded[: min(len(codes), SUBSTRING_REACH) + 2]
        _fold_case(codes[:SUBSTRING_REACH], folded)
        out.bounds[row, 2] = end = _add_windows(folded, SUBSTRING, longest, scratch, out, end)
        _fold_digits(folded)
        out.bounds[row, 3] = end = _add_windows(folded, SHAPE, longest, scratch, out, end)
        out.bounds[row, 4] = end = _add_placed(codes[: (PLACED_REACH + 1) * placed], out, end)


@inline
def _put(out: Patterns, at: int, fingerprint: Word, count: float, kind: int, span: Word) -> None:
    i = np.uint64(at)
    out.fingerprints[i], out.counts[i], out.kinds[i] = fingerprint, count, kind
    out.spans[i, 0], out.spans[i, 1] = span


@inline
def _add_nodes(codes: Array, scratch: Scratch, out: Patterns, at: int) -> int:
    """Leaves first, then level by level, so that children always come before their parent."""
    tree, tally = scratch.tree, scratch.tally
    distinct = count_fingerprints(tree.fingerprints[: parse(codes, FULL_HEIGHT, tree)], tally)
    for i in range(distinct):
        node = tally.firsts[i]
        start, end = tree.starts[node], tree.ends[node]
        _put(out, at + i, tree.fingerprints[node], tally.counts[i], NODE, (start, end))
        if end - start > LONGEST_LITERAL:
            first = tree.first_child[node]
            out.kinds[at + i] = BRANCH
            out.children[at + i, 0] = tree.fingerprints[first]
            out.children[at + i, 1] = tree.fingerprints[first + 1]
            out.children[at + i, 2] = tree.fingerprints[first + 2] * (tree.ends[first + 1] < end)
    return at + distinct


@inline
def _fold_case(codes: Array, folded: Array) -> None:
    """With a space at each end, so that the first and last words look like any other."""
    folded[0] = folded[len(codes) + 1] = _SPACE
    for i in range(len(codes)):
        folded[i + 1] = _LOWER[codes[i]] if codes[i] < len(_LOWER) else codes[i]


@inline
def _fold_digits(folded: Array) -> None:
    for i in range(len(folded)):
        folded[i] = _ZERO if folded[i] - _ZERO < np.uint64(10) else folded[i]


@kernel
def _add_windows(
    folded: Array, kind: int, longest: int, scratch: Scratch, out: Patterns, at: int
) -> int:
    """Each window's polynomial hash grows a symbol at a time, all windows at once."""
    states, fingerprints, tally = scratch.states, scratch.fingerprints, scratch.tally
    states[: len(folded)] = _SUBSTRING_KEY if kind == SUBSTRING else _SHAPE_KEY
    longest = min(longest, len(folded), SUBSTRING_LENGTHS[-1] if kind == SUBSTRING else longest)
    for length in range(1, longest + 1):
        last_symbols = folded[length - 1 :]
        for i in range(len(last_symbols)):
            states[i] = states[i] * GOLDEN + last_symbols[i]
        if length in SUBSTRING_LENGTHS if kind == SUBSTRING else length == SHAPE_LENGTH:
            for i in range(len(last_symbols)):
                fingerprints[i] = mix(states[i])
            distinct = count_fingerprints(fingerprints[: len(last_symbols)], tally)
            for i in range(distinct):
                first = tally.firsts[i]
                span = (first - 1, first - 1 + length)
                _put(out, at + i, fingerprints[first], tally.counts[i], kind, span)
            at += distinct
    return at


@inline
def _add_placed(codes: Array, out: Patterns, at: int) -> int:
    """Pairs of symbols together with their offset, for strings with a fixed layout."""
    for i in range(len(codes) - 1):
        state = ((_PLACED_KEY + np.uint64(i)) * GOLDEN + codes[i]) * GOLDEN + codes[i + 1]
        _put(out, at + i, mix(state), 1, PLACED, (i, i + 2))
    return at + max(len(codes) - 1, 0)
