"""The dictionary's storage, and the kernels that search, extend and thin it.

Entries stand in order of arrival, a row each. A row is 32-bit words: the fingerprint (two words),
its frequency, and then whatever the heads keep, so that one cache miss fetches all of it. Slot 0
is a row of zeros that stands for every unknown fingerprint.
"""

from typing import NamedTuple

import numpy as np

from stream_sfm.embed.hashing import GOLDEN, Word
from stream_sfm.embed.patterns import Patterns
from stream_sfm.embed.spelling import LONGEST_SPELLING, write_spelling
from stream_sfm.support.compiled import Array, inline, kernel
from stream_sfm.support.compiled.intrinsics import prefetch

FREQUENCY = 2  # the column with the number of learned records that held the fingerprint
PAYLOAD = 3  # the first column that belongs to the heads
MAX_FREQUENCY = 0xFFFFFFFF
_AHEAD = 32  # how many fingerprints ahead a loop prefetches


class SlotTable(NamedTuple):
    """The dictionary's arrays: its rows, a hash index of them, and their spellings."""

    keys: Array  # the rows as uint64: column 0 is the fingerprint
    words: Array  # the same rows as uint32
    values: Array  # the same rows as float32
    buckets: Array  # open addressing: a slot in the low bits, hash bits above, 0 if empty
    spellings: Array
    spelling_starts: Array  # a slot's spelling ends where the next one's starts
    size: Array  # one number: the slots in use, slot 0 included
    slot_mask: int


class Entries(NamedTuple):
    """Rows and their spellings, outside any table."""

    keys: Array
    spelling_starts: Array  # one more than there are rows
    spellings: Array


@inline
def _first_bucket(table: SlotTable, fingerprint: Word) -> Word:
    """The bucket at which the search for a fingerprint begins."""
    hash_bits = (fingerprint * GOLDEN) >> np.uint64(32)
    return (hash_bits * np.uint64(len(table.buckets))) >> np.uint64(32)


@inline
def _check_bits(table: SlotTable, fingerprint: Word) -> Word:
    """The bits of a fingerprint's hash that its bucket holds above the slot."""
    return (fingerprint * GOLDEN) & np.uint64(0xFFFFFFFF - table.slot_mask)


@inline
def _next_bucket(table: SlotTable, bucket: Word) -> Word:
    bucket += np.uint64(1)
    return bucket if bucket < np.uint64(len(table.buckets)) else np.uint64(0)


@inline
def _probe(table: SlotTable, fingerprint: Word, exact: bool) -> Word:
    """The fingerprint's slot, or 0. Unless `exact`, the first slot whose hash bits agree."""
    bucket = _first_bucket(table, fingerprint)
    check_bits = _check_bits(table, fingerprint)
    mask = np.uint64(table.slot_mask)
    while True:
        entry = np.uint64(table.buckets[bucket])
        # One test for "empty or agreeing", so that known and unknown fingerprints branch alike.
        if min(entry, entry ^ check_bits) <= mask:
            slot = entry & mask
            if not exact or slot == 0 or table.keys[slot, 0] == fingerprint:
                return slot
        bucket = _next_bucket(table, bucket)


@kernel
def find_slots(table: SlotTable, fingerprints: Array, slots: Array) -> None:
    """Write the slot of each fingerprint, or 0 for an unknown one.

    Buckets are prefetched for the probes, and rows for a second pass that checks them.
    """
    count = len(fingerprints)
    for i in range(min(_AHEAD, count)):
        prefetch(table.buckets, _first_bucket(table, fingerprints[i]))
    for i in range(count):
        ahead = np.uint64(min(i + _AHEAD, count - 1))
        prefetch(table.buckets, _first_bucket(table, fingerprints[ahead]))
        slots[i] = _probe(table, fingerprints[i], False)
        prefetch(table.words, slots[i] * table.words.shape[1])
    for i in range(count):
        difference = table.keys[slots[i], 0] ^ fingerprints[i]
        # One test for "found, but another's row", which is rare, and so is well predicted.
        if min(difference, np.uint64(slots[i])):
            slots[i] = _probe(table, fingerprints[i], True)


@inline
def _index_slot(table: SlotTable, fingerprint: Word, slot: Word) -> None:
    """Enter a slot into the first free bucket."""
    bucket = _first_bucket(table, fingerprint)
    while table.buckets[bucket]:
        bucket = _next_bucket(table, bucket)
    table.buckets[bucket] = _check_bits(table, fingerprint) | np.uint64(slot)


@inline
def has_room(table: SlotTable, entries: int) -> bool:
    """Whether so many more entries fit, however long their spellings are."""
    spelling_used = table.spelling_starts[table.size[0]]
    rows_fit = table.size[0] + entries <= len(table.keys)
    spellings_fit = spelling_used + entries * LONGEST_SPELLING <= len(table.spellings)
    return bool(rows_fit & spellings_fit)


@kernel
def learn_patterns(
    table: SlotTable,
    patterns: Patterns,
    first: int,
    codes: Array,
    slots: Array,
    unknown: Array,
    unwanted: tuple[int, int],
) -> None:
    """Count one record's patterns, from `first` on.

    Unknown ones get slots while there is room, but for those in the range `unwanted` of `slots`.
    """
    unwanted_start, unwanted_end = unwanted
    first_new = table.size[0]
    count = 0
    for i in range(len(slots)):
        # Each is written, and a known one is overwritten: a branch would be slower.
        unknown[np.uint64(count)] = i
        is_wanted = (i < unwanted_start) | (i >= unwanted_end)
        count += 1 if (slots[i] == 0) & is_wanted else 0
    for i in unknown[:count]:
        if not has_room(table, 1):
            break
        slots[i] = _append_row(table, patterns, np.uint64(first + i), codes)
    for new in range(first_new, table.size[0]):
        _index_slot(table, table.keys[new, 0], new)
    for slot in slots:
        frequency = np.int64(table.words[slot, FREQUENCY])
        table.words[slot, FREQUENCY] = min(frequency + 1, MAX_FREQUENCY)
    table.words[0, FREQUENCY] = 0


@inline
def _append_row(table: SlotTable, patterns: Patterns, index: Word, codes: Array) -> Word:
    """Give a pattern the next slot, and return that. It is not yet in the buckets."""
    slot = np.uint64(table.size[0])
    table.keys[slot, 0] = patterns.fingerprints[index]
    start = table.spelling_starts[slot]
    end = write_spelling(patterns, index, codes, table.spellings, start)
    table.spelling_starts[slot + np.uint64(1)] = end
    prefetch(table.buckets, _first_bucket(table, patterns.fingerprints[index]))
    table.size[0] += 1
    return slot


@kernel
def index_slots(table: SlotTable, first: int) -> None:
    """Enter the rows from slot `first` on into the buckets."""
    last = table.size[0] - 1
    for slot in range(first, last + 1):
        ahead = min(slot + _AHEAD, last)
        prefetch(table.buckets, _first_bucket(table, table.keys[ahead, 0]))
        _index_slot(table, table.keys[slot, 0], slot)


@kernel
def copy_entries(source: Entries, picks: Array, target: Entries, first: int) -> None:
    """Write the picked entries from row `first` on. Ascending picks can be moved down in place."""
    for row in range(first, first + len(picks)):
        pick = picks[row - first]
        for column in range(source.keys.shape[1]):
            target.keys[row, column] = source.keys[pick, column]
        start = source.spelling_starts[pick]
        end = source.spelling_starts[pick + 1]
        at = target.spelling_starts[row]
        for i in range(end - start):
            target.spellings[np.uint64(at + i)] = source.spellings[np.uint64(start + i)]
        target.spelling_starts[row + 1] = at + end - start


def spelling_size(entries: Entries, picks: Array) -> int:
    """The bytes that the picked entries' spellings take."""
    starts = entries.spelling_starts
    return int((starts[picks + 1] - starts[picks]).sum(dtype=np.int64))


def pick_entries(source: Entries, picks: Array) -> Entries:
    """A copy of the picked entries, after a row of zeros."""
    picked = Entries(
        np.zeros((len(picks) + 1, source.keys.shape[1]), np.uint64),
        np.zeros(len(picks) + 2, np.uint32),
        np.empty(spelling_size(source, picks), np.uint8),
    )
    copy_entries(source, picks, picked, 1)
    return picked
