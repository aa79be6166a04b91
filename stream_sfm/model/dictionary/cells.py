"""Where a pattern keeps its *cells*: a weight and a count for one class.

With few classes they stand in the pattern's row, so that one cache miss fetches all. With many, the
row points to a block in an arena. A block lists the classes that its pattern has met, until those
are so many that a place for every class is cheaper: then it is *full*.

A block is its weights, then its counts, and unless it is full then its classes.
"""

from typing import NamedTuple

import numpy as np

from stream_sfm.embed.table import PAYLOAD
from stream_sfm.support.compiled import Array, inline, step

WIDEST_INLINE = 8
# Columns of a row: the sum of squared gradients, then either the cells or where they are.
SQUARES = PAYLOAD
WEIGHTS = START = PAYLOAD + 1
SIZE = PAYLOAD + 2
FULL = 1 << 31  # in SIZE
# Places in `Cells.used`: the arena's first free word, and the words that blocks now take.
END, LIVE = range(2)


class Cells(NamedTuple):
    """The cells of all the patterns in a dictionary."""

    rows: Array  # the dictionary's, as uint32
    words: Array  # the arena; for inline cells, the rows end to end
    values: Array  # the same as float32
    used: Array  # see END and LIVE
    width: int  # classes that there is room for


class CellBlock(NamedTuple):
    """Where the cells of one pattern are."""

    weights: int  # where they begin in `Cells.values`
    counts: int
    classes: int  # 0 if the block is full
    size: int


@inline
def capacity_for(size: int) -> int:
    """The next power of two."""
    bits = size - 1
    for shift in (1, 2, 4, 8, 16):
        bits |= bits >> shift
    return bits + 1


@inline
def stored_size(rows: Array, slot: int) -> int:
    """A row's SIZE, with its FULL bit, as a signed number."""
    return np.int64(rows[slot, SIZE])  # type: ignore[return-value]


@inline
def block_of(cells: Cells, slot: int) -> CellBlock:
    """The block of the pattern in `slot`. Inline cells count as a full block."""
    if cells.width <= WIDEST_INLINE:
        start = np.int64(slot) * cells.rows.shape[1] + WEIGHTS
        return CellBlock(start, start + cells.width, 0, cells.width)
    start = np.int64(cells.rows[slot, START])
    size = stored_size(cells.rows, slot)
    if size & FULL:
        return CellBlock(start, start + size - FULL, 0, size - FULL)  # type: ignore[arg-type]
    capacity = capacity_for(size)
    return CellBlock(start, start + capacity, start + 2 * capacity, size)  # type: ignore[arg-type]


@inline
def words_of(size: int) -> int:
    """The length of a block, from its row's SIZE."""
    if size & FULL:
        return 2 * (size - FULL)
    return 3 * capacity_for(size)


@step
def class_at(cells: Cells, block: CellBlock, place: int) -> int:
    """The class whose cell is at `place` in a block."""
    if not block.classes:
        return place
    return np.int64(cells.words[block.classes + place])  # type: ignore[return-value]


@inline
def place_of(cells: Cells, block: CellBlock, k: int) -> int:
    """The place of class `k` in a block, or -1."""
    if not block.classes:
        return k if k < block.size else -1
    for place in range(block.size):
        if cells.words[np.uint64(block.classes + place)] == k:
            return place
    return -1


@step
def room_to_add(cells: Cells, slot: int, more: int) -> int:
    """The most words of the arena that adding so many classes to a block can take."""
    size = stored_size(cells.rows, slot)
    full_block = 2 * cells.width
    if size & FULL:
        return full_block if size - FULL < cells.width else 0
    if size + more <= capacity_for(size):
        return 0
    # It may move several times, each to twice the room, and at last become full.
    capacity = capacity_for(size + more)
    words = 6 * capacity
    if 4 * capacity > cells.width:
        words += full_block
    return words


@step
def cell_for(cells: Cells, slot: int, k: int) -> int:
    """The place of class `k` in a slot's block, which gains it if need be and may then move."""
    block = block_of(cells, slot)
    place = place_of(cells, block, k)
    if place >= 0:
        return place
    if block.classes and block.size < capacity_for(block.size):
        cells.rows[slot, SIZE] += 1
    else:
        _move(cells, slot)
    block = block_of(cells, slot)
    if not block.classes:
        return k
    cells.words[block.classes + block.size - 1] = k
    return block.size - 1


@step
def _move(cells: Cells, slot: int) -> None:
    """Move a block to the arena's end, with room for one more class. Unused words there are 0."""
    old = block_of(cells, slot)
    old_size = stored_size(cells.rows, slot)
    full = old_size & FULL or 4 * capacity_for(old.size + 1) > cells.width
    size = FULL + cells.width if full else old.size + 1
    cells.rows[slot, START] = cells.used[END]
    cells.rows[slot, SIZE] = size
    cells.used[END] += words_of(size)
    cells.used[LIVE] += words_of(size) - words_of(old_size)
    new = block_of(cells, slot)
    for place in range(old.size):
        k = class_at(cells, old, place)
        new_place = k if full else place
        cells.values[new.weights + new_place] = cells.values[old.weights + place]
        cells.values[new.counts + new_place] = cells.values[old.counts + place]
        if not full:
            cells.words[new.classes + new_place] = k
