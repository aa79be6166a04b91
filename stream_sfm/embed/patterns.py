"""The patterns of a string that the dictionary keeps: ESP nodes and substrings.

An ESP boundary depends on a dozen symbols of context, so a short motif is often cut apart.
Substrings make up for that. They ignore case, and the long ones also ignore which digit stands
where, while the nodes keep the text as it is.
"""

from typing import NamedTuple

import numpy as np

from stream_sfm.embed.esp import Tree, new_tree, parse
from stream_sfm.embed.hashing import GOLDEN, Word, mix
from stream_sfm.embed.tally import (
    Tally,
    begin_sequence,
    count_after,
    count_fingerprints,
    new_tally,
    place_among,
)
from stream_sfm.support.compiled import Array, inline, kernel, step

# The kinds of pattern.
NODE = 0
BRANCH = 1  # a node too long to be stored as text; its children are stored
SUBSTRING = 2
SHAPE = 3  # a long substring in which all digits count as one
PLACED = 4  # symbols at a certain offset

LONGEST_LITERAL = 12  # the most symbols that are stored as text

SUBSTRING_REACH = 1 << 16  # substrings come from this many symbols at most, to bound the scratch
PAIR = 2  # the length of the shortest substrings, which are never sampled
_WINDOW_LENGTHS = 4  # the most that a `PatternChoice` can name

_SPACE = np.uint64(ord(" "))
_ZERO = np.uint64(ord("0"))
_SUBSTRING_KEY = np.uint64(0xBB67AE8584CAA73B)
_SHAPE_KEY = np.uint64(0x3C6EF372FE94F82B)
# Latin, Greek, Cyrillic and Armenian, whose case pairs are the same in every Unicode version.
_LOWER = np.array([ord(chr(code).lower()[0]) for code in range(0x590)], np.uint32)


class PatternChoice(NamedTuple):
    """Which of a string's patterns are found. A length of 0 stands for none."""

    height: int  # of the highest ESP nodes
    substring_lengths: tuple[int, int, int] = (0, 0, 0)  # ascending
    shape_length: int = 0
    # Of a longer text, about so many windows of each length are kept. Their fingerprints choose
    # them, so two texts that share a window tend to keep it both.
    windows_kept: int = SUBSTRING_REACH + 2


class Patterns(NamedTuple):
    """The distinct patterns of strings, one string after another."""

    fingerprints: Array
    counts: Array
    kinds: Array
    spans: Array  # start and end of the first occurrence; -1 and length + 1 stand for the edges
    children: Array  # of branches only; 0 where there is no third


class PatternScratch(NamedTuple):
    """The arrays that `find_patterns` works in."""

    tree: Tree
    tally: Tally
    prefixes: Array  # hashes of the text's beginnings: for substrings, and for shapes


def new_pattern_scratch(longest: int) -> PatternScratch:
    """Scratch for strings of up to `longest` symbols."""
    prefixes = np.empty((2, min(longest, SUBSTRING_REACH) + 3), np.uint64)
    return PatternScratch(new_tree(longest), new_tally(2 * longest + 2), prefixes)


def room_needed(strings: int, symbols: int) -> int:
    """The most nodes and substrings that so many strings, of so many symbols in all, can have."""
    nodes = 2 * symbols
    windows_of_one_length = min(symbols, strings * SUBSTRING_REACH) + strings
    return nodes + _WINDOW_LENGTHS * windows_of_one_length


def new_patterns(room: int) -> Patterns:
    """Arrays for up to `room` patterns."""
    return Patterns(
        fingerprints=np.empty(room, np.uint64),
        counts=np.empty(room, np.float32),
        kinds=np.empty(room, np.uint8),
        spans=np.empty((room, 2), np.int32),
        children=np.empty((room, 3), np.uint64),
    )


@kernel
def find_patterns(
    codes: Array, choice: PatternChoice, scratch: PatternScratch, out: Patterns, bounds: Array
) -> None:
    """Write the chosen nodes, then the substrings, and then the shapes.

    They begin at `bounds[0]`, and the next three bounds get the end of each.
    """
    at = _add_nodes(codes, choice.height, scratch, out, bounds[0])
    bounds[1] = at
    size = min(len(codes), SUBSTRING_REACH) + 3
    substrings = scratch.prefixes[0][:size]
    shapes = scratch.prefixes[1][:size]
    _hash_prefixes(codes[:SUBSTRING_REACH], substrings, shapes)
    tally = scratch.tally
    kept = choice.windows_kept
    for length in choice.substring_lengths:
        if length:
            at = _add_windows(substrings, SUBSTRING, length, kept, tally, out, at)
    bounds[2] = at
    if choice.shape_length:
        at = _add_windows(shapes, SHAPE, choice.shape_length, kept, tally, out, at)
    bounds[3] = at


@inline
def put_pattern(
    out: Patterns, at: int, fingerprint: Word, count: float, kind: int, span: Word
) -> None:
    """Write one pattern at the place `at`. `span` is its start and its end."""
    i = np.uint64(at)  # numba checks a signed index for being negative
    out.fingerprints[i] = fingerprint
    out.counts[i] = count
    out.kinds[i] = kind
    start, end = span
    out.spans[i, 0] = start
    out.spans[i, 1] = end


@inline
def _add_nodes(codes: Array, height: int, scratch: PatternScratch, out: Patterns, at: int) -> int:
    """Append the distinct ESP nodes, children before their parent, and return the new end."""
    tree = scratch.tree
    tally = scratch.tally
    nodes = parse(codes, height, tree)
    distinct = count_fingerprints(tree.fingerprints[:nodes], tally)
    for i in range(distinct):
        node = tally.firsts[i]
        start = tree.starts[node]
        end = tree.ends[node]
        put_pattern(out, at + i, tally.distinct[i], tally.counts[i], NODE, (start, end))
        if end - start > LONGEST_LITERAL:
            first = tree.first_child[node]
            has_third = tree.ends[first + 1] < end
            out.kinds[at + i] = BRANCH
            out.children[at + i, 0] = tree.fingerprints[first]
            out.children[at + i, 1] = tree.fingerprints[first + 1]
            out.children[at + i, 2] = tree.fingerprints[first + 2] if has_third else np.uint64(0)
    return at + distinct


@inline
def lower_case(code: Word) -> Word:
    """The code point of a symbol's lower case."""
    return _LOWER[code] if code < len(_LOWER) else code


@inline
def _hash_prefixes(codes: Array, substrings: Array, shapes: Array) -> None:
    """Write the polynomial hash of each beginning of the text.

    The text gets a space at each end, so that its first and last words look like any other.
    """
    substring_hash = _SPACE
    shape_hash = _SPACE
    substrings[0] = 0
    shapes[0] = 0
    substrings[1] = substring_hash
    shapes[1] = shape_hash
    for i in range(len(codes)):
        code = np.uint64(lower_case(codes[i]))
        is_digit = code - _ZERO < np.uint64(10)
        substring_hash = substring_hash * GOLDEN + code
        shape_hash = shape_hash * GOLDEN + (_ZERO if is_digit else code)
        substrings[i + 2] = substring_hash
        shapes[i + 2] = shape_hash
    substrings[-1] = substring_hash * GOLDEN + _SPACE
    shapes[-1] = shape_hash * GOLDEN + _SPACE


@step
def _add_windows(
    prefixes: Array, kind: int, length: int, kept: int, tally: Tally, out: Patterns, at: int
) -> int:
    """Append the distinct windows of `length` symbols, and return the new end.

    A window's polynomial hash follows from those of the prefixes that end before and with it.
    """
    key = _SUBSTRING_KEY if kind == SUBSTRING else _SHAPE_KEY
    power = np.uint64(1)
    for _ in range(length):
        power *= GOLDEN
    window_ends = prefixes[length:]
    hashes = tally.distinct
    starts = tally.firsts
    windows = len(window_ends)
    for i in range(windows):
        hashes[i] = mix(window_ends[i] + (key - prefixes[i]) * power)
        starts[i] = i
    if windows > kept and length > PAIR:
        windows = _keep_lowest(hashes[:windows], starts, kept)

    fingerprints = out.fingerprints[at:]
    counts = out.counts[at:]
    spans = out.spans[at:]
    lookup = begin_sequence(tally, windows)
    count = np.uint64(0)
    for i in range(windows):
        # Each is written as if it were new, and a repeat is overwritten: a branch would be slower.
        counts[count] = 0
        spans[count, 0] = starts[i] - 1
        spans[count, 1] = starts[i] - 1 + length
        place = place_among(lookup, fingerprints, count, hashes[i])
        counts[place] += np.float32(1)
        count = count_after(place, count)
    end = at + np.int64(count)
    out.kinds[at:end] = kind
    return end  # type: ignore[return-value]


@inline
def _keep_lowest(hashes: Array, starts: Array, wanted: int) -> int:
    """Move about `wanted` of the windows to the front, by their hashes. Returns how many."""
    limit = np.uint64(0xFFFFFFFFFFFFFFFF) // np.uint64(len(hashes)) * np.uint64(wanted)
    count = np.uint64(0)
    for i in range(len(hashes)):
        fingerprint = hashes[i]
        hashes[count] = fingerprint
        starts[count] = i
        count += np.uint64(fingerprint < limit)
    return np.int64(count)  # type: ignore[return-value]
