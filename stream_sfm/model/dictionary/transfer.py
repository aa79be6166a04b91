"""Cells outside any dictionary, and the kernels that take them out, put them in and move them."""

from typing import NamedTuple

import numpy as np

from stream_sfm.model.dictionary.cells import (
    END,
    FULL,
    LIVE,
    SIZE,
    START,
    WIDEST_INLINE,
    Cells,
    block_of,
    cell_for,
    class_at,
    place_of,
    room_to_add,
    stored_size,
    words_of,
)
from stream_sfm.support.compiled import Array, kernel

# Columns of `CellListing.values`. The last is a weight as it was before a change.
WEIGHT, COUNT, BEFORE = range(3)


class CellListing(NamedTuple):
    """The cells of some patterns: pattern i has those from `starts[i]` up to the next start."""

    starts: Array  # int64
    classes: Array  # uint16
    values: Array  # float32


class MergeFactors(NamedTuple):
    """How much of a change is merged, for each pattern.

    The shared weights gain `keep` x the change - `undo` x what others changed since its base.
    """

    keep: Array
    undo: Array


def list_cells(cells: Cells, slots: Array, classes: int) -> CellListing:
    """A copy of the cells that the patterns in `slots` have for the first `classes` classes."""
    if cells.width > WIDEST_INLINE:
        sizes = np.minimum(cells.rows[slots, SIZE] & (FULL - 1), classes)
    else:
        sizes = np.full(len(slots), classes)
    starts = np.append(0, sizes.cumsum(dtype=np.int64))
    total = starts[-1]
    listing = CellListing(starts, np.empty(total, np.uint16), np.zeros((total, 3), np.float32))
    _copy_out(cells, slots, listing)
    return listing


@kernel
def _copy_out(cells: Cells, slots: Array, out: CellListing) -> None:
    for i in range(len(slots)):
        block = block_of(cells, slots[i])
        first = out.starts[i]
        for place in range(out.starts[i + 1] - first):
            out.classes[first + place] = class_at(cells, block, place)
            out.values[first + place, WEIGHT] = cells.values[block.weights + place]
            out.values[first + place, COUNT] = cells.values[block.counts + place]


@kernel
def subtract_cells(cells: Cells, slots: Array, listing: CellListing) -> None:
    """Turn a listing into its change since `cells`, where its patterns had these slots."""
    for i in range(len(slots)):
        block = block_of(cells, slots[i])
        for at in range(listing.starts[i], listing.starts[i + 1]):
            place = place_of(cells, block, listing.classes[at])
            if place >= 0:
                cell = listing.values[at]
                cell[BEFORE] = cells.values[block.weights + place]
                cell[WEIGHT] -= cell[BEFORE]
                cell[COUNT] = max(cell[COUNT] - cells.values[block.counts + place], 0)


@kernel
def add_cells(
    cells: Cells,
    slots: Array,
    change: CellListing,
    columns: Array,
    factors: MergeFactors,
    first: int,
) -> int:
    """Add a change, from pattern `first` on, while the arena has room.

    Returns the pattern to go on from. `columns` has this model's number for each of the change's
    classes.
    """
    for i in range(first, len(slots)):
        slot = slots[i]
        start = change.starts[i]
        end = change.starts[i + 1]
        if cells.width > WIDEST_INLINE:
            free_words = len(cells.words) - cells.used[END]
            if room_to_add(cells, slot, end - start) > free_words:
                return i
        block = block_of(cells, slot)
        keep = factors.keep[i]
        undo = factors.undo[i]
        for place in range(block.size):
            cells.values[block.weights + place] *= np.float32(1) - undo
        for at in range(start, end):
            cell = change.values[at]
            place = cell_for(cells, slot, columns[change.classes[at]])
            block = block_of(cells, slot)  # it may have moved
            cells.values[block.weights + place] += keep * cell[WEIGHT] + undo * cell[BEFORE]
            cells.values[block.counts + place] += cell[COUNT]
    return len(slots)


@kernel
def count_words(rows: Array) -> int:
    """The words of the arena that the rows' blocks take."""
    words = 0
    for slot in range(len(rows)):
        words += words_of(stored_size(rows, slot))
    return words


@kernel
def repack(rows: Array, old: Array, new: Array) -> None:
    """Copy the rows' blocks to the start of a new arena, in the order of the rows."""
    end = 0
    for slot in range(len(rows)):
        start = np.int64(rows[slot, START])
        words = words_of(stored_size(rows, slot))
        for i in range(words):
            new[np.uint64(end + i)] = old[np.uint64(start + i)]
        rows[slot, START] = end if words else 0
        end += words


@kernel
def is_sound(cells: Cells, classes: int, largest: float) -> bool:
    """Whether stored rows and their arena are as `repack` leaves them, with possible values."""
    for slot in range(len(cells.rows)):
        size = stored_size(cells.rows, slot)
        largest_size = FULL + cells.width if size & FULL else classes
        expected_start = cells.used[LIVE] if size else 0
        block = block_of(cells, slot)
        cells.used[LIVE] += words_of(size)
        if size > largest_size or size == FULL or block.weights != expected_start:
            return False
        if cells.used[LIVE] > len(cells.words):
            return False
        for place in range(block.counts - block.weights):
            weight = cells.values[block.weights + place]
            count = cells.values[block.counts + place]
            if not (abs(weight) <= largest and 0 <= count <= largest):
                return False
            if block.classes and cells.words[block.classes + place] >= classes:
                return False
    return bool(cells.used[LIVE] == len(cells.words))
