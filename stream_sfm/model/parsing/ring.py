"""Threads that parse batches ahead of the learner, into a ring of slots, without the GIL.

The learner never waits. If its batch is not ready it parses a later one, and if it cannot, it
parses its own record into a place of its own.
"""

from typing import NamedTuple

from stream_sfm.model.parsing.parse import Inputs, Parsed, ParseSettings, parse_record
from stream_sfm.support.compiled import Array, kernel, step
from stream_sfm.support.intrinsics import load_shared, nap, replace_shared, store_shared

# Places in `Ring.flags`, a cache line apart: the first batch that no one has taken, the first that
# the learner still needs, and from SLOTS on the batch that each slot holds.
APART = 8
NEXT, NEEDED, SLOTS = 0, APART, 2 * APART
EMPTY, _BUSY = -1, -2


class Ring(NamedTuple):
    """Slot s has `rows` rows of `Parsed` and `room` patterns. The learner's own come last."""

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
    """Whether there was a batch to take, and a slot for it."""
    inputs, settings, parsed, ring, flags = (
        feed.inputs,
        feed.settings,
        feed.parsed,
        feed.ring,
        feed.ring.flags,
    )
    batch, needed = load_shared(flags, NEXT), load_shared(flags, NEEDED)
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
        first, end, at, held = ring.cuts[batch], ring.cuts[batch + 1], slot * ring.room, EMPTY
        if inputs.offsets[end] - inputs.offsets[first] <= ring.symbols:
            for row in range(first, end):
                at = parse_record(inputs, row, settings, parsed, slot * ring.rows + row - first, at)
            held = batch
    store_shared(flags, flag, held)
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
    inputs, settings, parsed, ring = feed.inputs, feed.settings, feed.parsed, feed.ring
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
    own = len(parsed.bounds) - 1
    parse_record(inputs, row, settings, parsed, own, ring.slots * ring.room)
    return own
