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
    words_of,
)
from stream_sfm.support.compiled import Array, kernel

# Columns of `Listing.values`. The last is a weight as it was before a change.
WEIGHT, COUNT, BEFORE = range(3)


class Listing(NamedTuple):
    """The cells of some patterns: pattern i has those from `starts[i]` up to the next start."""

    starts: Array  # int64
    classes: Array  # uint16
    values: Array  # float32


class Factors(NamedTuple):
    """The shared weights gain `keep` x a change - `undo` x what others changed since its base."""

    keep: Array
    undo: Array


def list_cells(cells: Cells, slots: Array, classes: int) -> Listing:
    sizes = np.full(len(slots), classes)
    if cells.width > WIDEST_INLINE:
        sizes = np.minimum(cells.rows[slots, SIZE] & (FULL - 1), classes)
    starts = np.append(0, sizes.cumsum(dtype=np.int64))
    listing = Listing(starts, np.empty(starts[-1], np.uint16), np.zeros((starts[-1], 3), "f4"))
    _copy_out(cells, slots, listing)
    return listing


@kernel
def _copy_out(cells: Cells, slots: Array, out: Listing) -> None:
    for i in range(len(slots)):
        block, first = block_of(cells, slots[i]), out.starts[i]
        for place in range(out.starts[i + 1] - first):
            out.classes[first + place] = class_at(cells, block, place)
            out.values[first + place, WEIGHT] = cells.values[block.weights + place]
            out.values[first + place, COUNT] = cells.values[block.counts + place]


@kernel
def subtract_cells(cells: Cells, slots: Array, listing: Listing) -> None:
    """Turn a listing into its change since `cells`, where its patterns had these slots."""
    for i in range(len(slots)):
        block = block_of(cells, slots[i])
        for at in range(listing.starts[i], listing.starts[i + 1]):
            place, cell = place_of(cells, block, listing.classes[at]), listing.values[at]
            if place >= 0:
                cell[BEFORE] = cells.values[block.weights + place]
                cell[WEIGHT] -= cell[BEFORE]
                cell[COUNT] = max(cell[COUNT] - cells.values[block.counts + place], 0)


@kernel
def add_cells(
    cells: Cells, slots: Array, change: Listing, columns: Array, factors: Factors, first: int
) -> int:
    """From pattern `first` on, while the arena has room. Returns the pattern to go on from.

    `columns` has this model's number for each of the change's classes.
    """
    for i in range(first, len(slots)):
        slot, start, end = slots[i], change.starts[i], change.starts[i + 1]
        wide = cells.width > WIDEST_INLINE
        if wide and cells.used[END] + room_to_add(cells, slot, end - start) > len(cells.words):
            return i
        block, keep, undo = block_of(cells, slot), factors.keep[i], factors.undo[i]
        for place in range(block.size):
            cells.values[block.weights + place] *= np.float32(1) - undo
        for at in range(start, end):
            place, cell = cell_for(cells, slot, columns[change.classes[at]]), change.values[at]
            block = block_of(cells, slot)
            cells.values[block.weights + place] += keep * cell[WEIGHT] + undo * cell[BEFORE]
            cells.values[block.counts + place] += cell[COUNT]
    return len(slots)


@kernel
def count_words(rows: Array) -> int:
    words = 0
    for slot in range(len(rows)):
        words += words_of(np.int64(rows[slot, SIZE]))  # type: ignore[arg-type]
    return words


@kernel
def repack(rows: Array, old: Array, new: Array) -> None:
    """Copy the rows' blocks to the start of a new arena, in the order of the rows."""
    end = 0
    for slot in range(len(rows)):
        start, words = np.int64(rows[slot, START]), words_of(np.int64(rows[slot, SIZE]))  # type: ignore[arg-type]
        for i in range(words):
            new[np.uint64(end + i)] = old[np.uint64(start + i)]
        rows[slot, START] = end if words else 0
        end += words


@kernel
def is_sound(cells: Cells, classes: int, largest: float) -> bool:
    """Whether stored rows and their arena are as `repack` leaves them, with possible values."""
    for slot in range(len(cells.rows)):
        size = np.int64(cells.rows[slot, SIZE])
        most = FULL + cells.width if size & FULL else classes
        start, block = cells.used[LIVE] if size else 0, block_of(cells, slot)
        cells.used[LIVE] += words_of(size)  # type: ignore[arg-type]
        if size > most or size == FULL or block.weights != start:
            return False
        if cells.used[LIVE] > len(cells.words):
            return False
        for place in range(block.counts - block.weights):
            weight, count = cells.values[block.weights + place], cells.values[block.counts + place]
            if not (abs(weight) <= largest and 0 <= count <= largest):
                return False
            if block.classes and cells.words[block.classes + place] >= classes:
                return False
    return bool(cells.used[LIVE] == len(cells.words))
