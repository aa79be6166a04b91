"""The patterns of a string that the dictionary keeps: ESP nodes and substrings.

An ESP boundary depends on a dozen symbols of context, so a short motif is often cut apart.
Substrings make up for that. They ignore case, and the long ones also ignore which digit stands
where, while the nodes keep the text as it is.
"""

from typing import NamedTuple

import numpy as np

from stream_sfm.embed.esp import Tree, new_tree, parse
from stream_sfm.embed.hashing import GOLDEN, Word, mix
from stream_sfm.embed.tally import Tally, begin_sequence, count_fingerprints, new_tally, place_among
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


class PatternScratch(NamedTuple):
    tree: Tree
    tally: Tally
    prefixes: Array  # hashes of the text's beginnings: for substrings, and for shapes


def new_pattern_scratch(longest: int) -> PatternScratch:
    prefixes = np.empty((2, min(longest, SUBSTRING_REACH) + 3), np.uint64)
    return PatternScratch(new_tree(longest), new_tally(2 * longest + 2), prefixes)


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
    codes: Array, height: int, longest: int, scratch: PatternScratch, out: Patterns, bounds: Array
) -> None:
    """Write the nodes up to `height`, then the substrings and shapes of up to `longest` symbols.

    They begin at `bounds[0]`, and the next three bounds get the end of each.
    """
    at = bounds[1] = _add_nodes(codes, height, scratch, out, bounds[0])
    size = min(len(codes), SUBSTRING_REACH) + 3
    substrings, shapes = scratch.prefixes[0][:size], scratch.prefixes[1][:size]
    _hash_prefixes(codes[:SUBSTRING_REACH], substrings, shapes)
    for length in SUBSTRING_LENGTHS:
        if length <= longest:
            at = _add_windows(substrings, SUBSTRING, length, scratch.tally, out, at)
    bounds[2] = bounds[3] = at
    if longest >= SHAPE_LENGTH:
        bounds[3] = _add_windows(shapes, SHAPE, SHAPE_LENGTH, scratch.tally, out, at)


@inline
def put_pattern(
    out: Patterns, at: int, fingerprint: Word, count: float, kind: int, span: Word
) -> None:
    i = np.uint64(at)
    out.fingerprints[i], out.counts[i], out.kinds[i] = fingerprint, count, kind
    out.spans[i, 0], out.spans[i, 1] = span


@inline
def _add_nodes(codes: Array, height: int, scratch: PatternScratch, out: Patterns, at: int) -> int:
    """Leaves first, then level by level, so that children always come before their parent."""
    tree, tally = scratch.tree, scratch.tally
    distinct = count_fingerprints(tree.fingerprints[: parse(codes, height, tree)], tally)
    for i in range(distinct):
        node = tally.firsts[i]
        start, end = tree.starts[node], tree.ends[node]
        put_pattern(out, at + i, tally.distinct[i], tally.counts[i], NODE, (start, end))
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
def _hash_prefixes(codes: Array, substrings: Array, shapes: Array) -> None:
    """With a space at each end, so that the first and last words look like any other."""
    substrings[0] = shapes[0] = 0
    substrings[1] = shapes[1] = plain = shape = _SPACE
    for i in range(len(codes)):
        code = np.uint64(lower_case(codes[i]))
        substrings[i + 2] = plain = plain * GOLDEN + code
        shapes[i + 2] = shape = shape * GOLDEN + (_ZERO if code - _ZERO < np.uint64(10) else code)
    substrings[-1], shapes[-1] = plain * GOLDEN + _SPACE, shape * GOLDEN + _SPACE


@step
def _add_windows(
    prefixes: Array, kind: int, length: int, tally: Tally, out: Patterns, at: int
) -> int:
    """A window's polynomial hash follows from those of the prefixes that end before and with it."""
    key, power = _SUBSTRING_KEY if kind == SUBSTRING else _SHAPE_KEY, np.uint64(1)
    for _ in range(length):
        power *= GOLDEN
    later, hashes = prefixes[length:], tally.distinct
    for i in range(len(later)):
        hashes[i] = mix(later[i] + (key - prefixes[i]) * power)
    fingerprints, counts, spans = out.fingerprints[at:], out.counts[at:], out.spans[at:]
    lookup, count = begin_sequence(tally, len(later)), np.uint64(0)
    for i in range(len(later)):
        counts[count], spans[count, 0], spans[count, 1] = 0, i - 1, i - 1 + length
        place = place_among(lookup, fingerprints, count, hashes[i])
        counts[place] += np.float32(1)
        count += np.uint64(place == count)
    out.kinds[at : at + np.int64(count)] = kind
    return at + np.int64(count)  # type: ignore[return-value]
