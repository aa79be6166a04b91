"""Edit-sensitive parsing (Cormode and Muthukrishnan), as used by Tabei et al.

Each level of the tree cuts the one below into pieces of two or three. A cut depends only on the
dozen fingerprints around it, so an edit changes O(log L) nodes.
"""

from typing import NamedTuple

import numpy as np

from stream_sfm.embed.cuts import MARGINS, cut_level
from stream_sfm.embed.hashing import extend
from stream_sfm.support.compiled import Array, inline, kernel

FULL_HEIGHT = 64
_NODE_KEY = np.uint64(0x6A09E667F3BCC908)
_ONE = np.uint64(1)


class Tree(NamedTuple):
    """A parse tree, level by level from the leaves. A node's children stand next to each other."""

    fingerprints: Array  # a leaf's code point, or the fingerprint of the children's fingerprints
    starts: Array  # the node covers the symbols from start up to end
    ends: Array
    first_child: Array
    marks: Array  # scratch for cutting one level


def new_tree(length: int) -> Tree:
    """Room for the tree of a string of up to `length` symbols."""
    nodes = 2 * length + 1
    return Tree(
        fingerprints=np.empty(nodes, np.uint64),
        starts=np.empty(nodes, np.int32),
        ends=np.empty(nodes, np.int32),
        first_child=np.empty(nodes, np.int32),
        marks=np.empty((2, length + MARGINS), np.uint8),
    )


@kernel
def parse(codes: Array, height: int, tree: Tree) -> int:
    """Build up to `height` levels above the leaves, and return the number of nodes."""
    for i in range(len(codes)):
        tree.fingerprints[i] = codes[i]
        tree.starts[i] = i
        tree.ends[i] = i + 1
    low = 0  # the newest level is [low, high)
    high = len(codes)
    for _ in range(height):
        if high - low < 2:
            break
        pieces = cut_level(tree.fingerprints[low:high], tree.marks, tree.first_child[high:])
        _build_nodes(tree, low, high, high + pieces)
        low = high
        high += pieces
    return high


@inline
def _build_nodes(tree: Tree, low: int, high: int, top: int) -> None:
    """Turn the cuts of level [low, high) into the nodes [high, top)."""
    fingerprints = tree.fingerprints
    first_child = tree.first_child
    first_child[top] = high - low
    for node in range(np.uint64(high), np.uint64(top)):
        first = np.uint64(low + first_child[node])
        second = first + _ONE
        last = np.uint64(low + first_child[node + _ONE] - 1)
        pair = extend(extend(_NODE_KEY, fingerprints[first]), fingerprints[second])
        triple = extend(pair, fingerprints[last])
        fingerprints[node] = pair if last == second else triple
        first_child[node] = first
        tree.starts[node] = tree.starts[first]
        tree.ends[node] = tree.ends[last]
