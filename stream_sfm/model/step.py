"""One record's way through the heads and the blend: score it, judge its label, then learn it."""

from typing import NamedTuple

import numpy as np

from stream_sfm.embed.table import find_slots, has_room, learn_patterns
from stream_sfm.model.dictionary.cells import END, LIVE, SQUARES, WIDEST_INLINE
from stream_sfm.model.dictionary.store import ENTRY_BYTES, WORD_BYTES
from stream_sfm.model.dictionary.sums import meet_classes, prefetch_blocks, room_for_record
from stream_sfm.model.guard.witness import SUSPECT, add_evidence
from stream_sfm.model.heads.dense import learn_dense, score_dense
from stream_sfm.model.heads.head import SUBSTRINGS
from stream_sfm.model.heads.registry import learn_heads, score_heads
from stream_sfm.model.objectives.objective import Targets
from stream_sfm.model.objectives.registry import judge, learn_blend, predict, set_prior, take_label
from stream_sfm.model.parsing.ring import RecordFeed, parsed_row
from stream_sfm.model.state import MASS, RECENT_LOSS, RECORDS, ParsedRecord, State
from stream_sfm.support.compiled import Array, kernel, pinned, step
from stream_sfm.support.references import by_reference

# What happens to a label: it is learned unless suspect, learned in any case, or only judged.
GUARDED, TRUSTING, FROZEN = range(3)
# Why `run_records` returned. The last two come after the record, and the others before it.
DONE, NO_SCRATCH, NEW_CLASS, NO_ROWS, NO_WORDS, CROWDED, HELD = range(7)

_RECENT_LABELS = 1000
# A pattern that has met few classes also gets cells for the likeliest wrong ones.
_RIVAL_PROBABILITY, _MOST_RIVALS = 0.05, 4


class Job(NamedTuple):
    """A row a record: what to learn, and where its prediction goes."""

    targets: Targets
    weights: Array  # 0 for a record with no label
    proba: Array
    known: Array  # -1 until the record has been predicted
    novelty: Array


def new_job(targets: Targets, weights: Array, outputs: int) -> Job:
    size = len(weights)
    results = np.zeros((size, outputs)), np.full(size, -1), np.zeros(size)
    return by_reference(Job(targets, weights, *results))


def job_rows(job: Job, start: int, stop: int) -> Job:
    if (start, stop) == (0, len(job.weights)):
        return job
    targets = job.targets._replace(starts=job.targets.starts[start : stop + 1])
    columns = job.weights, job.proba, job.known, job.novelty
    return by_reference(Job(targets, *(column[start:stop] for column in columns)))


@pinned
@kernel
def run_records(
    state: State, feed: RecordFeed, job: Job, start: int, stop: int, mode: int, scored: bool
) -> tuple[int, int, int]:
    """Returns the row to go on from, the reason for stopping, and how much room is needed.

    `scored` says that `state.scratch` and `feed.parsed` still hold the record `start` alone.
    """
    parsed, scratch = feed.parsed, state.scratch
    for row in range(start, stop):
        at = len(parsed.bounds) - 1
        if not scored:
            at = parsed_row(feed, row)
        first, end = parsed.bounds[at, 0], parsed.bounds[at, -1]
        if end - first > len(scratch.slots):
            return row, NO_SCRATCH, end - first
        for group in range(len(scratch.bounds)):
            scratch.bounds[group] = parsed.bounds[at, group] - first
        record = ParsedRecord(
            scratch.bounds, parsed.patterns.counts[first:end], parsed.dense[at], job.weights[row]
        )
        if not scored:
            _score(state, record, parsed.patterns.fingerprints[first:end])
        if job.known[row] < 0:  # a record that has to wait for room is scored again
            _report(state, record, job, row)
        if not record.weight:
            continue
        reason, needed = _take(state, record, job.targets, row, mode)
        if reason != DONE:
            return row, reason, needed
        if _is_held(state, mode):
            return row + 1, HELD, 0
        codes = feed.inputs.codes[feed.inputs.offsets[row] : feed.inputs.offsets[row + 1]]
        slots = scratch.slots[: end - first]
        _meet(state, slots, 1 + scratch.met[0], needed)
        learn_patterns(
            state.table, parsed.patterns, first, codes, slots, scratch.spare.view(np.uint32)
        )
        _learn(state, record)
        if _is_crowded(state):
            return row + 1, CROWDED, 0
    return stop, DONE, 0


@step
def _score(state: State, record: ParsedRecord, fingerprints: Array) -> None:
    slots = state.scratch.slots[: len(fingerprints)]
    find_slots(state.table, fingerprints, slots)
    if state.cells.width > WIDEST_INLINE:
        prefetch_blocks(state.cells, slots)
    if state.plan.classes:
        set_prior(state.plan.task, (state,))
        score_dense(state, record)
        score_heads(state, record, state.plan.signals)
        predict(state.plan.task, (state,))


@step
def _report(state: State, record: ParsedRecord, job: Job, row: int) -> None:
    known = state.plan.outputs if state.weights.totals[RECORDS] else state.plan.first_outputs
    for k in range(known):
        job.proba[row, k] = state.scratch.proba[k]
    new = total = 0
    for j in range(record.bounds[SUBSTRINGS]):
        new += int(record.counts[j]) * (state.scratch.slots[j] == 0)
        total += int(record.counts[j])
    job.known[row], job.novelty[row] = known, new / max(total, 1)


@step
def _take(
    state: State, record: ParsedRecord, targets: Targets, row: int, mode: int
) -> tuple[int, int]:
    """Put the label into the scratch. If there is room to learn it, returns the rivals' end."""
    plan, scratch, size = state.plan, state.scratch, len(record.counts)
    columns = targets.columns[targets.starts[row] : targets.starts[row + 1]]
    for k in columns:
        if k >= plan.classes:
            return NEW_CLASS, k + 1
    take_label(plan.task, (state, columns, targets.values[targets.starts[row] :]))
    end = 1 + scratch.met[0]
    if mode == FROZEN:
        return DONE, end
    if plan.can_grow and not has_room(state.table, size):
        return NO_ROWS, size
    if state.cells.width > WIDEST_INLINE:
        for k in range(plan.classes):
            is_rival = scratch.proba[k] > _RIVAL_PROBABILITY and scratch.truth[k] == 0
            if is_rival and end <= scratch.met[0] + _MOST_RIVALS:
                scratch.met[end], end = k, end + 1
        words = room_for_record(state.cells, scratch.slots[:size], end - 1)
        used = state.cells.used
        over_budget = ENTRY_BYTES * state.table.size[0] + 4 * used[END] > plan.crowded_at[2]
        if used[END] + words > len(state.cells.words) or (over_budget and used[END] > used[LIVE]):
            return NO_WORDS, words
    return DONE, end


@step
def _is_held(state: State, mode: int) -> bool:
    totals = state.weights.totals
    loss, evidence = judge(state.plan.task, (state, mode == FROZEN))
    suspicion = 0.0 if mode == TRUSTING else add_evidence(state.weights.watch, evidence)
    if suspicion > SUSPECT or mode == FROZEN:
        return True
    totals[RECENT_LOSS] += (loss - totals[RECENT_LOSS]) / min(totals[RECORDS] + 1, _RECENT_LABELS)
    return False


@step
def _meet(state: State, slots: Array, first: int, end: int) -> None:
    if state.cells.width > WIDEST_INLINE and end > first:
        meet_classes(state.cells, slots, state.scratch.met[first:end])


@step
def _learn(state: State, record: ParsedRecord) -> None:
    weights, scratch = state.weights, state.scratch
    _meet(state, scratch.slots[: len(record.counts)], 1, 1 + scratch.met[0])
    if state.plan.classes:
        learn_dense(state, record)
        learn_heads(state, record, state.plan.signals)
        state.table.words[0][SQUARES:] = 0  # patterns that found no room wrote here
        learn_blend(state.plan.task, (state, record.weight))
    for k in scratch.met[1 : 1 + scratch.met[0]]:
        weights.classes[k, RECORDS] += 1
        weights.classes[k, MASS] += record.weight * scratch.truth[k]
    weights.totals[RECORDS] += 1
    weights.totals[MASS] += record.weight


@step
def _is_crowded(state: State) -> bool:
    (slots, spelling, room), size = state.plan.crowded_at, state.table.size[0]
    with_blocks = ENTRY_BYTES * size + WORD_BYTES * state.cells.used[LIVE]
    return bool(size > slots or state.table.spelling_starts[size] > spelling or with_blocks > room)
