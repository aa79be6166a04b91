"""The shared dictionary: a slot for each fingerprint learned, within a memory budget."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from stream_sfm.embed.esp import FULL_HEIGHT
from stream_sfm.embed.patterns import (
    PatternChoice,
    find_patterns,
    new_pattern_scratch,
    new_patterns,
    room_needed,
)
from stream_sfm.embed.spelling import LONGEST_SPELLING, read_spelling
from stream_sfm.embed.symbols import code_points
from stream_sfm.embed.table import (
    FREQUENCY,
    PAYLOAD,
    Entries,
    SlotTable,
    copy_entries,
    find_slots,
    index_slots,
    learn_patterns,
    spelling_size,
)
from stream_sfm.support.compiled import Array
from stream_sfm.support.memory import aligned_zeros

_BUCKETS_PER_SLOT = 3
_SPELLING_PER_SLOT = 10
_FEWEST_SLOTS = 64
_MOST_SLOTS = 1 << 28
_GROWTH = 4  # the factor by which the table grows
_LARGE = 1 << 18  # slots from which moving the rows is too slow
# The share forgotten of each quarter of the slots, oldest first. A new entry thus competes with
# entries of its own age, and not with those that have had the whole stream to become frequent.
_FORGET = (0.05, 0.15, 0.45, 0.65)


class Dictionary:
    """Fingerprints with their frequencies, their spellings and `payload` floats each for the heads.

    What it holds depends only on what it has learned and on the budget, never on how much of the
    budget happens to be allocated. Hold `lock` while using `table`.
    """

    def __init__(self, budget: int, payload: int = 0) -> None:
        self.budget = budget
        self.payload = payload
        self.records = 0
        self.lock = threading.RLock()
        self._rows = _zero_rows(_FEWEST_SLOTS, payload)
        self.table = _new_table(self._rows)

    def __len__(self) -> int:
        return int(self.table.size[0]) - 1

    @property
    def nbytes(self) -> int:
        """The memory that the table takes, used or not."""
        table = self.table
        parts = (table.keys, table.buckets, table.spellings, table.spelling_starts)
        return sum(part.nbytes for part in parts)

    @property
    def max_slots(self) -> int:
        """The number of slots that the budget pays for."""
        return max(_FEWEST_SLOTS, min(self.budget // self._slot_bytes, _MOST_SLOTS))

    @property
    def _slot_bytes(self) -> int:
        return 4 * (_row_words(self.payload) + _BUCKETS_PER_SLOT + 1) + _SPELLING_PER_SLOT

    @property
    def crowded_at(self) -> tuple[int, int]:
        """The slots and the bytes of spelling past which `thin_out` forgets."""
        slots = self.max_slots * 15 // 16
        return slots, slots * _SPELLING_PER_SLOT - LONGEST_SPELLING

    def learn(self, strings: Sequence[str]) -> None:
        """Count the ESP nodes of each string."""
        for string in strings:
            codes = code_points(string)
            found = new_patterns(room_needed(1, len(string)))
            bounds = np.zeros(4, np.int64)
            scratch = new_pattern_scratch(len(string))
            find_patterns(codes, PatternChoice(FULL_HEIGHT), scratch, found, bounds)
            fingerprints = found.fingerprints[: bounds[1]]
            with self.lock:
                self.reserve(len(fingerprints))
                slots = self.slots(fingerprints)
                learn_patterns(self.table, found, 0, codes, slots, np.empty_like(slots), (0, 0))
                self.records += 1
                self.thin_out()

    def slots(self, fingerprints: Array) -> Array:
        """The slot of each fingerprint, or 0 for one that is not here."""
        slots = np.empty(len(fingerprints), np.uint32)
        with self.lock:
            find_slots(self.table, np.ascontiguousarray(fingerprints, np.uint64), slots)
        return slots

    def frequencies(self, fingerprints: Array) -> Array:
        """How many of the learned records held each fingerprint."""
        with self.lock:
            return np.asarray(self.table.words[self.slots(fingerprints), FREQUENCY])

    def spell(self, fingerprint: int, limit: int = 1 << 24) -> str | None:
        """The text that a fingerprint stands for, or None if it is not here."""
        with self.lock:
            stored = self._spelling(fingerprint)
            return None if stored is None else read_spelling(stored, self._spelling, limit)

    def _spelling(self, fingerprint: int) -> bytes | None:
        slot = int(self.slots(np.array([fingerprint], np.uint64))[0])
        if not slot:
            return None
        start, end = self.table.spelling_starts[slot : slot + 2]
        return self.table.spellings[start:end].tobytes()

    def entries(self) -> Entries:
        """Views of the rows in use, slot 0 included."""
        table = self.table
        size = len(self) + 1
        starts = table.spelling_starts[: size + 1]
        return Entries(table.keys[:size], starts, table.spellings[: starts[-1]])

    def reserve(self, count: int, spelling: int | None = None) -> None:
        """Allocate for `count` more entries with so many bytes of spelling, within the budget."""
        if spelling is None:
            spelling = count * LONGEST_SPELLING
        wanted = self._slots_with(count, spelling)
        if len(self.table.keys) < min(wanted, self.max_slots):
            self._move_to(self._capacity_for(wanted))

    def _slots_with(self, count: int, spelling: int) -> int:
        """The slots needed after adding `count` entries with so many bytes of spelling."""
        all_spelling = len(self.entries().spellings) + spelling
        return max(len(self) + 1 + count, all_spelling // _SPELLING_PER_SLOT + 1)

    def _capacity_for(self, slots: int) -> int:
        """The size of table to allocate for `slots`.

        It is a fraction of the most, so that the last move needs no more memory than the budget.
        """
        capacity = self.max_slots
        while capacity // _GROWTH >= max(slots, _FEWEST_SLOTS):
            capacity //= _GROWTH
        return capacity

    def _move_to(self, capacity: int) -> None:
        entries = self.entries()
        self.table = _new_table(self._rows_for(capacity))
        self._fill(entries)

    def _rows_for(self, capacity: int) -> Array:
        """The rows for a table of `capacity` slots, in the same memory if there is enough.

        A large table gets the addresses to grow into, which cost no memory until they are used.
        Moving the rows would be slower than all else, as the system must clear the new pages.
        """
        if len(self._rows) < capacity:
            spare = min(self.max_slots, capacity * _GROWTH**2) if capacity > _LARGE else 0
            self._rows = _zero_rows(max(capacity, spare), self.payload)
        return self._rows[:capacity]

    def _fill(self, entries: Entries) -> None:
        """Put `entries` into a new table."""
        table = self.table
        size, width = entries.keys.shape
        if not np.may_share_memory(table.keys, entries.keys):
            table.keys[:size, :width] = entries.keys
        table.spelling_starts[: size + 1] = entries.spelling_starts
        table.spellings[: len(entries.spellings)] = entries.spellings
        table.size[0] = size
        index_slots(table, 1)

    def restore(self, entries: Entries) -> None:
        """Take over checked `entries`, which must fit the budget."""
        self._rows = _zero_rows(0, self.payload)
        capacity = self._capacity_for(_slots_for(entries))
        self.table = _new_table(self._rows_for(capacity))
        self._fill(entries)

    def fits(self, entries: Entries) -> bool:
        """Whether `entries` could be held without forgetting any."""
        slots, spelling = self.crowded_at
        return len(entries.keys) <= slots and len(entries.spellings) <= spelling

    def reshape(self, budget: int, payload: int) -> None:
        """Widen the rows with zeros, after forgetting what would no longer fit."""
        self.budget = budget
        self.payload = payload
        self.thin_out()
        self.restore(self.entries())

    def add(self, entries: Entries, picks: Array) -> None:
        """Append the picked entries, whose fingerprints are new here, whatever the budget says."""
        first = len(self) + 1
        spelling = spelling_size(entries, picks)
        self.reserve(len(picks), spelling)
        needed = self._slots_with(len(picks), spelling)
        if needed > len(self.table.keys):
            self._move_to(needed)
        table = self.table
        all_rows = Entries(table.keys, table.spelling_starts, table.spellings)
        copy_entries(entries, picks, all_rows, first)
        table.size[0] += len(picks)
        index_slots(table, first)

    def thin_out(self) -> None:
        """If the dictionary is nearly full, forget its rarest entries."""
        while not self.fits(self.entries()):
            self.forget()
        if len(self.table.keys) > self.max_slots:
            self.restore(self.entries())

    def forget(self) -> None:
        """Forget a third of the entries: the rarest of each age."""
        table = self.table
        entries = self.entries()
        kept = _survivors(table.words[: len(entries.keys), FREQUENCY])
        copy_entries(entries, kept, entries, 1)
        table.size[0] = 1 + len(kept)
        entries.keys[len(kept) + 1 :] = 0
        table.buckets[:] = 0
        index_slots(table, 1)

    def shrink(self) -> None:
        """Give back the memory that no entry uses."""
        entries = self.entries()
        if len(self._rows) > _slots_for(entries):
            self._rows = _zero_rows(_slots_for(entries), self.payload)
            self.table = _new_table(self._rows)
            self._fill(entries)

    @property
    def used_bytes(self) -> int:
        """What `nbytes` would be after `shrink`."""
        return _slots_for(self.entries()) * self._slot_bytes

    def __getstate__(self) -> tuple[Any, ...]:
        with self.lock:
            entries = Entries(*(part.copy() for part in self.entries()))
            return self.budget, self.payload, self.records, entries

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.budget, self.payload, self.records, entries = state
        self.lock = threading.RLock()
        self.restore(entries)


def _slots_for(entries: Entries) -> int:
    """The size of the smallest table that holds `entries` and their spellings."""
    return max(len(entries.keys), len(entries.spellings) // _SPELLING_PER_SLOT + 1)


def _row_words(payload: int) -> int:
    """The 32-bit words in a row: an even number, so that each fingerprint is aligned."""
    return (PAYLOAD + payload + 1) // 2 * 2


def _zero_rows(count: int, payload: int) -> Array:
    words = _row_words(payload)
    return aligned_zeros(4 * count * words).view(np.uint64).reshape(count, words // 2)


def _new_table(keys: Array) -> SlotTable:
    capacity = len(keys)
    return SlotTable(
        keys=keys,
        words=keys.view(np.uint32),
        values=keys.view(np.float32),
        buckets=aligned_zeros(4 * capacity * _BUCKETS_PER_SLOT).view(np.uint32),
        spellings=aligned_zeros(capacity * _SPELLING_PER_SLOT),
        spelling_starts=np.zeros(capacity + 1, np.uint32),
        size=np.ones(1, np.int64),
        slot_mask=(1 << capacity.bit_length()) - 1,
    )


def _survivors(frequencies: Array) -> Array:
    """The slots to keep, in order. Among equally rare entries the older go first."""
    kept = []
    edges = np.linspace(1, len(frequencies), len(_FORGET) + 1).astype(np.int64)
    for start, end, share in zip(edges, edges[1:], _FORGET, strict=False):
        kept.append(start + _most_frequent(frequencies[start:end], share))
    return np.concatenate(kept)


def _most_frequent(frequencies: Array, share_to_forget: float) -> Array:
    """The places that are left when the rarest are forgotten, found without sorting."""
    capped = np.minimum(frequencies, 0xFFFF).astype(np.uint16)
    at_most = np.cumsum(np.bincount(capped, minlength=1))
    to_forget = int(np.ceil(share_to_forget * len(capped)))
    cutoff = np.searchsorted(at_most, to_forget)
    keep = capped > cutoff
    tied = np.flatnonzero(capped == cutoff)
    tied_to_keep = at_most[cutoff] - to_forget
    keep[tied[len(tied) - tied_to_keep :]] = True
    return np.flatnonzero(keep)
