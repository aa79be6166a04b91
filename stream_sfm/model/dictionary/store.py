"""The dictionary together with its cells, within a memory budget."""

import numpy as np

from stream_sfm.embed.dictionary import Dictionary
from stream_sfm.embed.table import Entries
from stream_sfm.model.dictionary.cells import (
    END,
    FULL,
    LIVE,
    SIZE,
    SQUARES,
    START,
    WEIGHTS,
    WIDEST_INLINE,
    Cells,
)
from stream_sfm.model.dictionary.transfer import (
    CellListing,
    MergeFactors,
    add_cells,
    count_words,
    repack,
)
from stream_sfm.support.compiled import Array

# With an arena: the bytes of an entry beside its buckets, and of a block's word with room to move.
ENTRY_BYTES = 38
WORD_BYTES = 4.5
_BUCKET_BYTES = 12
_MOST_ROOM = 15 << 30  # a block's start has 32 bits
_ROWS_AT_ONCE = 1 << 12
_THINNED_LOAD = 0.85


def width_for(classes: int) -> int:
    """The number of classes to make room for.

    It grows in steps, because each one rewrites the dictionary or moves its full blocks.
    """
    width = 2
    while width < classes:
        if width < 8:
            width += 2
        else:
            width += max(8, width // 32 * 8)  # about a quarter
    return width


def payload_for(width: int) -> int:
    """The words that a row holds for the heads. Width 0 is for a model whose heads need none."""
    if not width:
        return 0
    if width <= WIDEST_INLINE:
        return 1 + 2 * width  # the squared gradients, the weights and the counts
    return 3  # the squared gradients, and the start and size of a block


def to_arena(entries: Entries, width: int) -> tuple[Entries, Array]:
    """Rows with inline cells as rows that point to full blocks, and the arena of those."""
    words = entries.keys.view(np.uint32)
    rows = np.zeros((len(words), SIZE + 1), np.uint32)
    rows[:, :START] = words[:, :START]
    rows[1:, START] = np.arange(len(rows) - 1) * 2 * width
    rows[1:, SIZE] = FULL + width
    arena = words[1:, WEIGHTS:].flatten()
    return entries._replace(keys=rows.view(np.uint64)), arena


class Store:
    """A dictionary of patterns and their cells, which together take at most `budget` bytes.

    What it holds depends on what was learned and on the budget, never on what is allocated.
    """

    def __init__(self, budget: int, width: int) -> None:
        self.budget = budget
        self.width = width
        self.dictionary = Dictionary(self._table_budget, payload_for(width))
        self._arena = np.zeros(0, np.uint32)
        self._used = np.zeros(2, np.int64)

    @property
    def has_arena(self) -> bool:
        return self.width > WIDEST_INLINE

    @property
    def _table_budget(self) -> int:
        return self.budget * 5 // 8 if self.has_arena else self.budget

    @property
    def room(self) -> int:
        """The bytes that entries and their blocks share."""
        return min(self.budget - _BUCKET_BYTES * self.dictionary.max_slots, _MOST_ROOM)

    @property
    def _rows(self) -> Array:
        return self.dictionary.table.words[: len(self.dictionary) + 1]

    @property
    def cells(self) -> Cells:
        rows = self.dictionary.table.words
        words = self._arena if self.has_arena else rows.reshape(-1)
        return Cells(rows, words, words.view(np.float32), self._used, self.width)

    @property
    def nbytes(self) -> int:
        """The memory that it takes.

        Beside an arena only what was written counts: the rest costs addresses, not memory.
        """
        if not self.has_arena:
            return self.dictionary.nbytes
        table = self.dictionary.table
        return table.buckets.nbytes + ENTRY_BYTES * len(self._rows) + 4 * int(self._used[END])

    @property
    def used_bytes(self) -> int:
        """The memory that it would take with no room to spare."""
        return self.dictionary.used_bytes + 4 * int(self._used[LIVE])

    def contents(self) -> tuple[Entries, Array]:
        """Views of the entries and of the arena, which is the same for equal stores."""
        self.reserve_words(0)
        return self.dictionary.entries(), self._arena[: self._used[END]]

    def restore(self, entries: Entries, arena: Array) -> None:
        """Copy checked entries, and take over their arena."""
        self.dictionary.restore(entries)
        self._arena = arena
        self._used[:] = len(arena)

    def copy(self) -> "Store":
        store = Store(self.budget, self.width)
        store.restore(self.dictionary.entries(), self._arena[: self._used[END]].copy())
        store._used[:] = self._used
        return store

    def reserve_words(self, words: int) -> None:
        """Move to a new arena, without what blocks left behind and with so many words free."""
        if not self.has_arena:
            return
        live = count_words(self._rows)
        allowed = (self.room - ENTRY_BYTES * len(self._rows)) // 4
        size = live + words
        if words:  # twice that if the budget allows, so that the next move is far off
            size = max(min(2 * size, allowed), size * 17 // 16)
        arena = np.zeros(size, np.uint32)
        repack(self._rows, self._arena, arena)
        self._arena = arena
        self._used[:] = live

    def thin_out(self) -> None:
        """If the store is nearly full, forget its rarest entries."""
        before = len(self.dictionary)
        self.dictionary.thin_out()
        if not self.has_arena:
            return
        if len(self.dictionary) < before or self._load(int(self._used[LIVE])) > 1:
            while len(self.dictionary) and self._load(count_words(self._rows)) > _THINNED_LOAD:
                self.dictionary.forget()
            self.reserve_words(1)

    def _load(self, words: int) -> float:
        """The share of `room` that the entries take, with blocks of so many words."""
        return (ENTRY_BYTES * len(self._rows) + WORD_BYTES * words) / self.room

    def reshape(self, budget: int, width: int) -> None:
        """Forget what would no longer fit, and make room for more classes."""
        old = self.width
        self.budget = budget
        self.width = width
        if self.has_arena and old <= WIDEST_INLINE:
            entries, arena = to_arena(self.dictionary.entries(), old)
            self.dictionary.payload = payload_for(width)
            self.restore(entries, arena)
        if self.has_arena or old == width:
            self.dictionary.budget = self._table_budget
            self.thin_out()
            return
        self.dictionary.reshape(budget, payload_for(width))
        # The rows are wider now. Their counts move up, to leave room for the new weights.
        for start in range(0, len(self._rows), _ROWS_AT_ONCE):
            some = self._rows[start : start + _ROWS_AT_ONCE, WEIGHTS:]
            some[:, width : width + old] = some[:, old : 2 * old]
            some[:, old:width] = 0

    def shrink(self) -> None:
        """Give back the memory that was allocated ahead."""
        self.dictionary.shrink()
        if self.has_arena and len(self._arena) > count_words(self._rows):
            self.reserve_words(0)

    def clear_cells(self) -> None:
        """Forget all weights and counts, but not the patterns."""
        self._rows[:, SQUARES:] = 0
        self.reserve_words(0)

    def add(self, slots: Array, change: CellListing, columns: Array, factors: MergeFactors) -> None:
        """Add a whole change with `add_cells`, whatever the budget says."""
        done = add_cells(self.cells, slots, change, columns, factors, 0)
        while done < len(slots):
            self.reserve_words(16 * self.width + len(self._arena) // 4)
            done = add_cells(self.cells, slots, change, columns, factors, done)
