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
from stream_sfm.support.intrinsics import prefetch

FREQUENCY = 2  # the column with the number of learned records that held the fingerprint
PAYLOAD = 3  # the first column that belongs to the heads
MAX_FREQUENCY = 0xFFFFFFFF
_AHEAD = 32  # how many fingerprints ahead a loop prefetches


class Table(NamedTuple):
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
def _home(table: Table, fingerprint: Word) -> Word:
    return (((fingerprint * GOLDEN) >> np.uint64(32)) * np.uint64(len(table.buckets))) >> np.uint64(
        32
    )


@inline
def _tag(table: Table, fingerprint: Word) -> Word:
    return (fingerprint * GOLDEN) & np.uint64(0xFFFFFFFF - table.slot_mask)


@inline
def _next(table: Table, bucket: Word) -> Word:
    bucket += np.uint64(1)
    return bucket if bucket < np.uint64(len(table.buckets)) else np.uint64(0)


@inline
def _probe(table: Table, fingerprint: Word, exact: bool) -> Word:
    """The fingerprint's slot, or 0. Unless `exact`, the first slot whose hash bits agree."""
    bucket, tag, mask = (
        _home(table, fingerprint),
        _tag(table, fingerprint),
        np.uint64(table.slot_mask),
    )
    while True:
        entry = np.uint64(table.buckets[bucket])
        # One test for "empty or agreeing", so that known and unknown fingerprints branch alike.
        if min(entry, entry ^ tag) <= mask:
            slot = entry & mask
            if not exact or slot == 0 or table.keys[slot, 0] == fingerprint:
                return slot
        bucket = _next(table, bucket)


@kernel
def find_slots(table: Table, fingerprints: Array, slots: Array) -> None:
    """Buckets are prefetched for the probes, and rows for a second pass that checks them."""
    for i in range(min(_AHEAD, len(fingerprints))):
        prefetch(table.buckets, _home(table, fingerprints[i]))
    for i in range(len(fingerprints)):
        prefetch(
            table.buckets,
            _home(table, fingerprints[np.uint64(min(i + _AHEAD, len(fingerprints) - 1))]),
        )
        slots[i] = _probe(table, fingerprints[i], False)
        prefetch(table.words, slots[i] * table.words.shape[1])
    for i in range(len(fingerprints)):
        if min(table.keys[slots[i], 0] ^ fingerprints[i], np.uint64(slots[i])):
            slots[i] = _probe(table, fingerprints[i], True)


@inline
def _index(table: Table, fingerprint: Word, slot: Word) -> None:
    bucket = _home(table, fingerprint)
    while table.buckets[bucket]:
        bucket = _next(table, bucket)
    table.buckets[bucket] = _tag(table, fingerprint) | np.uint64(slot)


@inline
def has_room(table: Table, entries: int) -> bool:
    used = table.spelling_starts[table.size[0]]
    return bool(
        (table.size[0] + entries <= len(table.keys))
        & (used + entries * LONGEST_SPELLING <= len(table.spellings))
    )


@kernel
def learn_patterns(
    table: Table, patterns: Patterns, first: int, codes: Array, slots: Array, unknown: Array
) -> None:
    """Count one record's patterns, from `first` on. Unknown ones get slots while there is room."""
    count, known = 0, table.size[0]
    for i in range(len(slots)):
        unknown[np.uint64(count)] = i
        count += slots[i] == 0
    for i in unknown[:count]:
        if not has_room(table, 1):
            break
        slot, index = np.uint64(table.size[0]), np.uint64(first + i)
        table.keys[slot, 0] = patterns.fingerprints[index]
        table.spelling_starts[slot + np.uint64(1)] = write_spelling(
            patterns, index, codes, table.spellings, table.spelling_starts[slot]
        )
        prefetch(table.buckets, _home(table, patterns.fingerprints[index]))
        slots[i] = slot
        table.size[0] += 1
    for new in range(known, table.size[0]):
        _index(table, table.keys[new, 0], new)
    for slot in slots:
        table.words[slot, FREQUENCY] += table.words[slot, FREQUENCY] < MAX_FREQUENCY
    table.words[0, FREQUENCY] = 0


@kernel
def index_slots(table: Table, first: int) -> None:
    """Enter the rows from slot `first` on into the buckets."""
    last = table.size[0] - 1
    for slot in range(first, last + 1):
        prefetch(table.buckets, _home(table, table.keys[min(slot + _AHEAD, last), 0]))
        _index(table, table.keys[slot, 0], slot)


@kernel
def copy_entries(source: Entries, picks: Array, target: Entries, first: int) -> None:
    """Write the picked entries from row `first` on. Ascending picks can be moved down in place."""
    for row in range(first, first + len(picks)):
        pick = picks[row - first]
        for column in range(source.keys.shape[1]):
            target.keys[row, column] = source.keys[pick, column]
        start, end = source.spelling_starts[pick], source.spelling_starts[pick + 1]
        at = target.spelling_starts[row]
        for i in range(end - start):
            target.spellings[np.uint64(at + i)] = source.spellings[np.uint64(start + i)]
        target.spelling_starts[row + 1] = at + end - start


def spelling_size(entries: Entries, picks: Array) -> int:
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
