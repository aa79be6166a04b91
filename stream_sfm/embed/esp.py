"""Edit-sensitive parsing (Cormode and Muthukrishnan), as used by Tabei et al.

Each level of the tree cuts the one below into pieces of two or three. A cut depends only on the
dozen fingerprints around it, so an edit changes O(log L) nodes.
"""

from typing import NamedTuple

import numpy as np

from stream_sfm.embed.hashing import Word, extend
from stream_sfm.support.compiled import Array, inline, kernel
from stream_sfm.support.intrinsics import trailing_zeros

FULL_HEIGHT = 64
_SHORTEST_REDUCED = 5  # a shorter stretch is simply cut from the left
_NODE = np.uint64(0x6A09E667F3BCC908)
_NO_COLOUR = 7


class Tree(NamedTuple):
    """Nodes level by level, the leaves first. A node's children stand next to each other."""

    fingerprints: Array  # a leaf's code point, or the fingerprint of the children's fingerprints
    starts: Array  # the node covers the symbols from start up to end
    ends: Array
    first_child: Array
    colours: Array  # scratch for one level


def new_tree(length: int) -> Tree:
    """Room for the tree of a string of up to `length` symbols."""
    nodes = 2 * length + 1
    return Tree(
        fingerprints=np.empty(nodes, np.uint64),
        starts=np.empty(nodes, np.int32),
        ends=np.empty(nodes, np.int32),
        first_child=np.empty(nodes, np.int32),
        colours=np.empty(length + 2, np.uint8),
    )


@kernel
def parse(codes: Array, height: int, tree: Tree) -> int:
    """Build up to `height` levels above the leaves, and return the number of nodes."""
    for i in range(len(codes)):
        tree.fingerprints[i] = codes[i]
        tree.starts[i] = i
        tree.ends[i] = i + 1
    low, high = 0, len(codes)
    for _ in range(height):
        if high - low < 2:
            break
        top = high + _cut_level(tree.fingerprints[low:high], tree.colours, tree.first_child[high:])
        _build_nodes(tree, low, high, top)
        low, high = high, top
    return high


@inline
def _build_nodes(tree: Tree, low: int, high: int, top: int) -> None:
    """Turn the cuts of level [low, high) into the nodes [high, top)."""
    fingerprints, first_child = tree.fingerprints, tree.first_child
    first_child[top] = high - low
    for node in range(high, top):
        first, last = low + first_child[node], low + first_child[node + 1] - 1
        pair = extend(extend(_NODE, fingerprints[first]), fingerprints[first + 1])
        triple = extend(pair, fingerprints[last])
        fingerprints[node] = pair if last == first + 1 else triple
        first_child[node] = first
        tree.starts[node] = tree.starts[first]
        tree.ends[node] = tree.ends[last]


@inline
def _cut_level(level: Array, colours: Array, cuts: Array) -> int:
    """Write where each piece starts, and return the number of pieces."""
    size = len(level)
    if size >= _SHORTEST_REDUCED:
        _colour(level, colours)
    count = start = 0
    while start < size:
        end = _stretch_end(level, start)
        if end - start >= _SHORTEST_REDUCED:
            count = _cut_at_landmarks(colours[1:], start, end, cuts, count)
        else:
            if end - start < 2:
                end = _run_end(level, end)
            count = _cut_from_left(start, end, cuts, count)
        start = end
    return count


@inline
def _stretch_end(level: Array, start: int) -> int:
    """Where the next run begins."""
    for i in range(start, len(level) - 1):
        if level[np.uint64(i)] == level[np.uint64(i + 1)]:
            return i
    return len(level)


@inline
def _run_end(level: Array, start: int) -> int:
    """The end of the run at `start`, and of a lone symbol after it, which cannot stand alone."""
    size = len(level)
    end = start + 2
    while end < size and level[end] == level[start]:
        end += 1
    lone = end + 1 == size or (
        end + 2 < size and level[end] != level[end + 1] and level[end + 1] == level[end + 2]
    )
    return end + lone


@inline
def _cut_from_left(start: int, end: int, cuts: Array, count: int) -> int:
    """Left-preferential parsing: pairs, and a triple at the end if the length is odd."""
    while start + 1 < end:
        cuts[count] = start
        count += 1
        start += 2
    return count


@inline
def _cut_at_landmarks(colours: Array, start: int, end: int, cuts: Array, count: int) -> int:
    """Landmarks are the maxima, and the minima that touch no maximum: two or three apart."""
    a, b, c, d = colours[start], colours[start + 1], colours[start + 2], colours[start + 3]
    for i in range(start + 2, end - 1):
        e = colours[np.uint64(i + 2)]
        landmark = ((b < c) & (c > d)) | ((a > b) & (b > c) & (c < d) & (d < e))
        if landmark & (i - start > 3):  # only the first piece can be this long
            cuts[count] = start
            count, start = count + 1, start + 2
        # Without a branch, since landmarks cannot be predicted.
        cuts[np.uint64(count)] = start
        count += landmark
        start += landmark * (i - start)
        a, b, c, d = b, c, d, e
    return _cut_from_left(start, end, cuts, count)


@inline
def reduce_fingerprint(left: Word, fingerprint: Word) -> Word:
    """One round of alphabet reduction: the lowest bit that differs, and its value."""
    bit = trailing_zeros(left ^ fingerprint) & np.uint64(63)
    return np.uint64(2) * bit + ((fingerprint >> bit) & np.uint64(1))


@inline
def _colour(level: Array, colours: Array) -> None:
    """Give nodes the colours 0 to 2, different wherever neighbours differ, in colours[1:]."""
    size = len(level)
    # Four rounds take any 64-bit fingerprints down to six values. A count that depended on the data
    # would let a distant symbol move a cut.
    left0 = level[0]
    left1 = left2 = left3 = left0 & np.uint64(1)
    for i in range(size):
        once = reduce_fingerprint(left0, level[i])
        twice = reduce_fingerprint(left1, once)
        thrice = reduce_fingerprint(left2, twice)
        colours[i + 1] = reduce_fingerprint(left3, thrice)
        left0, left1, left2, left3 = level[i], once, twice, thrice
    colours[0] = colours[size + 1] = _NO_COLOUR
    for high in range(3, 6):
        left = colours[0]
        for i in range(size):
            own, right = colours[i + 1], colours[i + 2]
            free = trailing_zeros(~np.uint64((1 << left) | (1 << right)))
            colours[i + 1] = free if own == high else own
            left = own
