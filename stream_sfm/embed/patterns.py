"""The patterns of a string that the dictionary keeps: ESP nodes and substrings.

An ESP boundary depends on a dozen symbols of context, so a short motif is often cut apart.
Substrings make up for that. They ignore case, and the long ones also ignore which digit stands
where, while the nodes keep the text as it is.
"""

from typing import NamedTuple

import numpy as np

from stream_sfm.embed.counts import Tally, count_fingerprints, new_tally
from stream_sfm.embed.esp import FULL_HEIGHT, Tree, new_tree, parse
from stream_sfm.embed.hashing import GOLDEN, Word, mix
from stream_sfm.support.compiled import Array, inline, kernel, step

# Kinds of pattern. A branch is a node too long to be stored as text; its children are stored.
# A shape is a long substring in which all digits count as one. Placed symbols have an offset.
NODE, BRANCH, SUBSTRING, SHAPE, PLACED = range(5)
LONGEST_LITERAL = 12

SUBSTRING_LENGTHS = (2, 3, 5)
SHAPE_LENGTH = 8
SUBSTRING_REACH = 1 << 16  # substrings come from this many symbols at most, to bound the scratch

_SPACE, _ZERO = np.uint64(ord(" ")), np.uint64(ord("0"))
_SUBSTRING_KEY = np.uint64(0xBB67AE8584CAA73B)
_SHAPE_KEY = np.uint64(0x3C6EF372FE94F82B)
# Latin, Greek, Cyrillic and Armenian, whose case pairs are the same in every Unicode version.
_LOWER = np.array([ord(chr(code).lower()[0]) for code in range(0x590)], np.uint32)


class Patterns(NamedTuple):
    """The distinct patterns of strings, one string after another."""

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
    """The most nodes and substrings that so many strings, of so many symbols in all, can have."""
    lengths = len(SUBSTRING_LENGTHS) + 1
    return 2 * symbols + lengths * (min(symbols, strings * SUBSTRING_REACH) + strings)


def new_patterns(room: int) -> Patterns:
    return Patterns(
        fingerprints=np.empty(room, np.uint64),
        counts=np.empty(room, np.float32),
        kinds=np.empty(room, np.uint8),
        spans=np.empty((room, 2), np.int32),
        children=np.empty((room, 3), np.uint64),
    )


@kernel
def find_patterns(
    codes: Array, longest: int, scratch: Scratch, out: Patterns, bounds: Array
) -> None:
    """Write the nodes, then the substrings and shapes of up to `longest` symbols, from `bounds[0]`.

    The next three bounds get the end of each.
    """
    bounds[1] = _add_nodes(codes, scratch, out, bounds[0])
    folded = scratch.folded[: min(len(codes), SUBSTRING_REACH) + 2]
    _fold_case(codes[:SUBSTRING_REACH], folded)
    bounds[2] = _add_windows(folded, SUBSTRING, longest, scratch, out, bounds[1])
    _fold_digits(folded)
    bounds[3] = _add_windows(folded, SHAPE, longest, scratch, out, bounds[2])


@inline
def put_pattern(
    out: Patterns, at: int, fingerprint: Word, count: float, kind: int, span: Word
) -> None:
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
        put_pattern(out, at + i, tree.fingerprints[node], tally.counts[i], NODE, (start, end))
        if end - start > LONGEST_LITERAL:
            first = tree.first_child[node]
            out.kinds[at + i] = BRANCH
            out.children[at + i, 0] = tree.fingerprints[first]
            out.children[at + i, 1] = tree.fingerprints[first + 1]
            out.children[at + i, 2] = tree.fingerprints[first + 2] * (tree.ends[first + 1] < end)
    return at + distinct


@inline
def lower_case(code: Word) -> Word:
    return _LOWER[code] if code < len(_LOWER) else code


@inline
def _fold_case(codes: Array, folded: Array) -> None:
    """With a space at each end, so that the first and last words look like any other."""
    folded[0] = folded[len(codes) + 1] = _SPACE
    for i in range(len(codes)):
        folded[i + 1] = lower_case(codes[i])


@inline
def _fold_digits(folded: Array) -> None:
    for i in range(len(folded)):
        folded[i] = _ZERO if folded[i] - _ZERO < np.uint64(10) else folded[i]


@step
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
                put_pattern(out, at + i, fingerprints[first], tally.counts[i], kind, span)
            at += distinct
    return at
