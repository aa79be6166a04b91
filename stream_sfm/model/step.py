"""One record's way through the heads and the blend: score it, judge its label, then learn it."""

from typing import NamedTuple

import numpy as np

from stream_sfm.embed.table import find_slots, has_room, learn_patterns
from stream_sfm.model.blend import REPEATED
from stream_sfm.model.dictionary.cells import END, LIVE, SQUARES, WIDEST_INLINE
from stream_sfm.model.dictionary.store import ENTRY_BYTES, WORD_BYTES
from stream_sfm.model.dictionary.sums import meet_classes, prefetch_blocks, room_for_record
from stream_sfm.model.guard.corrections import correction_weight, is_correction
from stream_sfm.model.guard.cusum import SUSPECT, add_evidence, may_concern_suspects
from stream_sfm.model.heads.dense import learn_dense, score_dense
from stream_sfm.model.heads.head import OWN, SUBSTRINGS
from stream_sfm.model.heads.registry import learn_heads, score_heads
from stream_sfm.model.objectives.objective import Targets
from stream_sfm.model.objectives.registry import judge, learn_blend, predict, set_prior, take_label
from stream_sfm.model.parsing.ring import RecordFeed, parsed_row
from stream_sfm.model.state import AGE, MASS, PATTERNS, RECENT_LOSS, RECORDS, ParsedRecord, State
from stream_sfm.support.compiled import Array, kernel, pinned, step
from stream_sfm.support.compiled.references import by_reference

# What happens to a label: it is learned unless suspect, learned in any case, only judged, or
# taught to the linear heads once more. WATCHFUL is as GUARDED, but the run ends early after any
# label that bears on a suspicion.
GUARDED, TRUSTING, FROZEN, REHEARSING, WATCHFUL = range(5)
# Why `run_records` returned. The last two come after the record, and the others before it.
DONE, NO_SCRATCH, NEW_CLASS, NO_ROWS, NO_WORDS, CROWDED, HELD = range(7)

_RECENT_LABELS = 1000
# A pattern that has met few classes also gets cells for the likeliest wrong ones, its rivals.
_RIVAL_PROBABILITY = 0.05
_MOST_RIVALS = 4
_NOT_PREDICTED = -1
# After so many records, the blend of repeats learns only from one in so many of the others.
_YOUNG_BLEND = 1000
_TURNS_OF_REPEATS = 8
# A label is foreseen if the text left this share of the doubt that its class's frequency leaves.
_FORESEEN_DOUBT = 0.02
_YOUNG_MODEL = 500  # records; until then its confidence is not to be trusted


class Job(NamedTuple):
    """A row a record: what to learn, and where its prediction goes."""

    targets: Targets
    weights: Array  # 0 for a record with no label
    outputs: Array
    known: Array  # how many outputs the model had, once the record has been predicted
    novelty: Array
    thorough: bool = False  # even a foreseen label is learned in full


def new_job(targets: Targets, weights: Array, outputs: int, thorough: bool = False) -> Job:
    """A job whose records have not been predicted yet."""
    size = len(weights)
    predictions = np.zeros((size, outputs))
    known = np.full(size, _NOT_PREDICTED)
    return by_reference(Job(targets, weights, predictions, known, np.zeros(size), thorough))


def job_rows(job: Job, start: int, stop: int) -> Job:
    """Some rows of a job, as a view of it."""
    if start == 0 and stop == len(job.weights):
        return job
    targets = job.targets._replace(starts=job.targets.starts[start : stop + 1])
    rows = slice(start, stop)
    columns = (job.weights[rows], job.outputs[rows], job.known[rows], job.novelty[rows])
    return by_reference(Job(targets, *columns, job.thorough))


@pinned
@kernel
def run_records(
    state: State, feed: RecordFeed, job: Job, start: int, stop: int, mode: int, scored: bool
) -> tuple[int, int, int]:
    """Predict the records from `start` to `stop`, and learn each that has a label.

    Returns the row to go on from, the reason for stopping, and how much room is needed. `scored`
    says that `state.scratch` and `feed.parsed` still hold the record `start` alone.
    """
    parsed = feed.parsed
    scratch = state.scratch
    for row in range(start, stop):
        at = len(parsed.bounds) - 1
        if not scored:
            at = parsed_row(feed, row)
        first = parsed.bounds[at, 0]
        end = parsed.bounds[at, -1]
        if end - first > len(scratch.slots):
            return row, NO_SCRATCH, end - first
        for group in range(len(scratch.bounds)):
            scratch.bounds[group] = parsed.bounds[at, group] - first
        counts = parsed.patterns.counts[first:end]
        rehearsed = mode == REHEARSING
        weight = job.weights[row]
        record = ParsedRecord(scratch.bounds, counts, parsed.dense[at], weight, rehearsed, False)

        if not scored:
            _score(state, record, parsed.patterns.fingerprints[first:end])
        if job.known[row] == _NOT_PREDICTED:  # a record that has to wait for room is scored again
            _report(state, record, job, row)
        if not record.weight:
            continue

        reason, needed = _take_label(state, record, job.targets, row, mode)
        if reason != DONE:
            return row, reason, needed
        if not rehearsed and _is_held(state, mode):
            return row + 1, HELD, 0
        corrects = mode in (GUARDED, WATCHFUL) and is_correction(state)
        if corrects:
            weight *= correction_weight(state)
        foreseen = not job.thorough and _is_foreseen(state)
        record = ParsedRecord(record.bounds, counts, record.dense, weight, rehearsed, foreseen)

        codes = feed.inputs.codes[feed.inputs.offsets[row] : feed.inputs.offsets[row + 1]]
        slots = scratch.slots[: end - first]
        _add_cells(state, slots, 1 + scratch.met[0], needed)  # for the rivals, in known patterns
        if not rehearsed:
            unknown = scratch.spare.view(np.uint32)
            unwanted = (record.bounds[SUBSTRINGS], record.bounds[OWN] if foreseen else 0)
            learn_patterns(state.table, parsed.patterns, first, codes, slots, unknown, unwanted)
        _teach_heads(state, record)
        if not (rehearsed or corrects):
            _teach_blend(state, record)
        if not rehearsed:
            _count(state, record)
        if _is_crowded(state):
            return row + 1, CROWDED, 0
        if mode == WATCHFUL and may_concern_suspects(state):
            return row + 1, DONE, 0
    return stop, DONE, 0


@step
def _score(state: State, record: ParsedRecord, fingerprints: Array) -> None:
    """Look up the record's patterns, and leave its signals and its prediction in the scratch."""
    slots = state.scratch.slots[: len(fingerprints)]
    find_slots(state.table, fingerprints, slots)
    if state.cells.width > WIDEST_INLINE:
        prefetch_blocks(state.cells, slots)
    if state.plan.classes:
        set_prior(state.plan.objective, (state,))
        score_dense(state, record)
        score_heads(state, record, state.plan.signals)
        predict(state.plan.objective, (state,))


@step
def _report(state: State, record: ParsedRecord, job: Job, row: int) -> None:
    """Write the prediction and the novelty into the job."""
    known = state.plan.outputs if state.weights.totals[RECORDS] else state.plan.first_outputs
    for k in range(known):
        job.outputs[row, k] = state.scratch.outputs[k]
    job.known[row] = known
    new_nodes = 0
    nodes = 0
    for j in range(record.bounds[SUBSTRINGS]):
        count = int(record.counts[j])
        new_nodes += 0 if state.scratch.slots[j] else count
        nodes += count
    job.novelty[row] = new_nodes / max(nodes, 1)


@step
def _take_label(
    state: State, record: ParsedRecord, targets: Targets, row: int, mode: int
) -> tuple[int, int]:
    """Put the label into the scratch, and see that there is room to learn it.

    Returns what is lacking and how much; or else DONE, and where the rivals end in `Scratch.met`.
    """
    plan = state.plan
    columns = targets.columns[targets.starts[row] : targets.starts[row + 1]]
    for k in columns:
        if k >= plan.classes:
            return NEW_CLASS, k + 1
    take_label(plan.objective, (state, columns, targets.values[targets.starts[row] :]))
    end = 1 + state.scratch.met[0]
    if mode == FROZEN:
        return DONE, end
    patterns = len(record.counts)
    if plan.can_grow and not has_room(state.table, patterns):
        return NO_ROWS, patterns
    if state.cells.width > WIDEST_INLINE:
        end = _list_rivals(state)
        words = room_for_record(state.cells, state.scratch.slots[:patterns], end - 1)
        if _needs_new_arena(state, words):
            return NO_WORDS, words
    return DONE, end


@step
def _list_rivals(state: State) -> int:
    """Add the likely wrong classes to `Scratch.met`, after the label's. Returns where they end."""
    scratch = state.scratch
    end = 1 + scratch.met[0]
    for k in range(state.plan.classes):
        is_rival = scratch.outputs[k] > _RIVAL_PROBABILITY and scratch.truth[k] == 0
        if is_rival and end <= scratch.met[0] + _MOST_RIVALS:
            scratch.met[end] = k
            end += 1
    return int(end)


@step
def _needs_new_arena(state: State, words: int) -> bool:
    """Whether the arena lacks so many words, or is over its budget for what blocks left behind."""
    used = state.cells.used
    if used[END] + words > len(state.cells.words):
        return True
    taken_bytes = ENTRY_BYTES * state.table.size[0] + 4 * used[END]
    return bool(taken_bytes > state.plan.crowded_at[2] and used[END] > used[LIVE])


@step
def _is_held(state: State, mode: int) -> bool:
    """Judge the label. One that is not held counts in the recent loss."""
    totals = state.weights.totals
    loss, surprise = judge(state.plan.objective, (state, mode == FROZEN))
    if mode != TRUSTING:
        suspicion = add_evidence(state, surprise)
        if suspicion > SUSPECT or mode == FROZEN:
            return True
    totals[RECENT_LOSS] += (loss - totals[RECENT_LOSS]) / min(totals[RECORDS] + 1, _RECENT_LABELS)
    return False


@step
def _is_foreseen(state: State) -> bool:
    """Whether the model was sure of the label in the scratch.

    Such a record is counted, but it moves no linear head and adds no substring to the dictionary.
    That is no less accurate, and it keeps the ids and times of routine records out of the memory.
    """
    if not state.plan.spares_foreseen or state.weights.totals[RECORDS] < _YOUNG_MODEL:
        return False
    given = state.scratch.met[1]
    share = 0.5 / state.scratch.lifts[given]
    doubt = 1 - state.scratch.outputs[given]
    return bool(state.plan.classes > 1 and doubt < _FORESEEN_DOUBT * (1 - share))


@step
def _add_cells(state: State, slots: Array, first: int, end: int) -> None:
    """Give each pattern a cell for the classes `Scratch.met[first:end]`."""
    if state.cells.width > WIDEST_INLINE and end > first:
        meet_classes(state.cells, slots, state.scratch.met[first:end])


@step
def _teach_heads(state: State, record: ParsedRecord) -> None:
    """Teach each head the label in the scratch."""
    scratch = state.scratch
    _add_cells(state, scratch.slots[: len(record.counts)], 1, 1 + scratch.met[0])
    if state.plan.classes:
        learn_dense(state, record)
        learn_heads(state, record, state.plan.signals)
        state.table.words[0][SQUARES:] = 0  # patterns that found no room wrote here


@step
def _teach_blend(state: State, record: ParsedRecord) -> None:
    """Teach the blend of the record's tier, and also that of repeats.

    Any record may come again, so that one must be ready for kinds that have not yet done so.
    """
    plan = state.plan
    if not plan.classes:
        return
    learn_blend(plan.objective, (state, record.weight, True))
    records = int(state.weights.totals[RECORDS])
    is_turn = records < _YOUNG_BLEND or records % _TURNS_OF_REPEATS == 0
    if plan.careful and is_turn and state.scratch.tier[0] != REPEATED:
        own_tier = state.scratch.tier[0]
        state.scratch.tier[0] = REPEATED
        predict(plan.objective, (state,))
        learn_blend(plan.objective, (state, record.weight, False))
        state.scratch.tier[0] = own_tier


@step
def _count(state: State, record: ParsedRecord) -> None:
    """Add the record to the totals, and to those of its classes."""
    classes = state.weights.classes
    scratch = state.scratch
    for k in scratch.met[1 : 1 + scratch.met[0]]:
        classes[k, RECORDS] += 1
        classes[k, MASS] += record.weight * scratch.truth[k]
        classes[k, PATTERNS] += record.weight * record.bounds[OWN]
    for k in range(state.plan.classes):
        if classes[k, RECORDS]:
            classes[k, AGE] += 1
    state.weights.totals[RECORDS] += 1
    state.weights.totals[MASS] += record.weight


@step
def _is_crowded(state: State) -> bool:
    """Whether the dictionary is so near its budget that it must forget its rarest patterns."""
    most_entries, most_spelling, most_bytes = state.plan.crowded_at
    entries = state.table.size[0]
    spelling = state.table.spelling_starts[entries]
    with_blocks = ENTRY_BYTES * entries + WORD_BYTES * state.cells.used[LIVE]
    return bool(entries > most_entries or spelling > most_spelling or with_blocks > most_bytes)
