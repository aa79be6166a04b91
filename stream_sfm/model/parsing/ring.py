"""Threads that parse batches ahead of the learner, into a ring of slots, without the GIL.

The learner never waits. If its batch is not ready it parses a later one, and if it cannot, it
parses its own record into a place of its own.
"""

from typing import NamedTuple

from stream_sfm.model.parsing.parse import Inputs, Parsed, ParseSettings, parse_record
from stream_sfm.support.compiled import Array, kernel, step
from stream_sfm.support.compiled.intrinsics import load_shared, nap, replace_shared, store_shared

# Places in `Ring.flags`, a cache line apart: the first batch that no one has taken, the first that
# the learner still needs, and from SLOTS on the batch that each slot holds.
APART = 8
NEXT = 0
NEEDED = APART
SLOTS = 2 * APART
# What a slot's flag says if the slot holds no batch.
EMPTY = -1
_BUSY = -2


class Ring(NamedTuple):
    """The slots into which batches are parsed ahead.

    Each has `rows` rows of `Parsed` and `room` patterns. The learner's own come last.
    """

    cuts: Array  # batch b is the records from `cuts[b]` up to `cuts[b + 1]`
    flags: Array
    slots: int  # 0 if the learner is alone
    rows: int
    room: int
    symbols: int  # a batch with more is left to the learner


class RecordFeed(NamedTuple):
    """Records, and all that the learner needs to get each of them parsed."""

    inputs: Inputs
    settings: ParseSettings
    parsed: Parsed
    ring: Ring


@step
def _parse_next(feed: RecordFeed) -> bool:
    """Parse the next batch. Says whether there was one to take, and a slot for it."""
    ring = feed.ring
    flags = ring.flags
    batch = load_shared(flags, NEXT)
    needed = load_shared(flags, NEEDED)
    if batch < needed:  # the learner has gone on without these
        replace_shared(flags, NEXT, batch, needed)
        return True
    if batch >= min(len(ring.cuts) - 1, needed + ring.slots):
        return False
    slot = batch % ring.slots
    flag = SLOTS + APART * slot
    held = load_shared(flags, flag)
    if held == _BUSY or held >= batch or not replace_shared(flags, flag, held, _BUSY):
        return load_shared(flags, NEXT) != batch
    if replace_shared(flags, NEXT, batch, batch + 1):
        held = batch if _parse_batch(feed, batch, slot) else EMPTY
    store_shared(flags, flag, held)
    return True


@step
def _parse_batch(feed: RecordFeed, batch: int, slot: int) -> bool:
    """Parse a batch into a slot, and say whether it fitted."""
    ring = feed.ring
    first = ring.cuts[batch]
    end = ring.cuts[batch + 1]
    if feed.inputs.offsets[end] - feed.inputs.offsets[first] > ring.symbols:
        return False
    at = slot * ring.room
    for row in range(first, end):
        to = slot * ring.rows + row - first
        at = parse_record(feed.inputs, row, feed.settings, feed.parsed, to, at)
    return True


@kernel
def parse_ahead(feed: RecordFeed) -> None:
    """A helper's whole work. It ends once every batch is taken."""
    while load_shared(feed.ring.flags, NEXT) < len(feed.ring.cuts) - 1:
        if not _parse_next(feed):
            nap()


@step
def parsed_row(feed: RecordFeed, row: int) -> int:
    """The row of `parsed` that holds a record. Records must be asked for in order."""
    ring = feed.ring
    if ring.slots:
        batch = ring.flags[NEEDED]
        if row >= ring.cuts[batch + 1]:
            while row >= ring.cuts[batch + 1]:
                batch += 1
            store_shared(ring.flags, NEEDED, batch)
        slot = batch % ring.slots
        while load_shared(ring.flags, SLOTS + APART * slot) != batch:
            if not _parse_next(feed):
                break
        else:
            return slot * ring.rows + row - ring.cuts[batch]  # type: ignore[no-any-return]
    own = len(feed.parsed.bounds) - 1
    parse_record(feed.inputs, row, feed.settings, feed.parsed, own, ring.slots * ring.room)
    return own
