"""One record's way through the heads and the blend: score it, then learn it."""

import math
from typing import NamedTuple

import numpy as np

from stream_sfm.embed.table import Table, find_slots, has_room, learn_patterns
from stream_sfm.model.alarm import raises_alarm
from stream_sfm.model.blend import blend, learn_blend
from stream_sfm.model.heads.dense import learn_dense, score_dense
from stream_sfm.model.heads.sparse import (
    COUNT_SCALE,
    learn_counts,
    learn_linear,
    score_counts,
    score_linear,
    weigh_by_rarity,
)
from stream_sfm.model.inputs import Batch
from stream_sfm.model.losses import hinge_errors, logistic_errors
from stream_sfm.model.state import (
    ABSENT,
    MASS,
    RECORDS,
    SQUARES,
    WEIGHTS,
    Plan,
    Weights,
    Work,
    class_total,
)
from stream_sfm.support.compiled import Array, inline, kernel, pinned

UNLABELLED = -1

# Why `run_records` returned.
DONE, NEW_CLASS, NO_ROOM, NO_SCRATCH, CROWDED, CHANGED = range(6)


class Learner(NamedTuple):
    plan: Plan
    table: Table
    weights: Weights
    work: Work
    can_grow: bool  # the table has not reached its budget
    crowded_at: tuple[int, int]


class Job(NamedTuple):
    """A row a record: what to learn, and where its prediction goes."""

    targets: Array  # a class number, or UNLABELLED
    weights: Array
    proba: Array
    known: Array
    novelty: Array


@pinned
@kernel
def run_records(
    learner: Learner, batch: Batch, job: Job, base: int, start: int, scored: bool
) -> tuple[int, int]:
    """Run the batch's rows from `start`; row 0 is row `base` of the job.

    Returns the row to go on from and the reason for stopping. `scored` says that `learner.work`
    already holds the scores of row `start`.
    """
    table, classes = learner.table, learner.plan.classes
    rows = len(batch.symbols.offsets) - 1
    for row in range(start, rows):
        at, size = base + row, batch.patterns.bounds[row, 4] - batch.patterns.bounds[row, 0]
        if size > len(learner.work.slots):
            return row, NO_SCRATCH
        if row > start or not scored:
            _score_record(learner, batch, row)
        if job.known[at] < 0:  # a record that brings a new class is scored twice
            job.known[at], job.novelty[at] = classes, _novelty(learner.work.slots, batch, row)
            for k in range(classes):
                job.proba[at, k] = learner.work.proba[k]
        if job.targets[at] == UNLABELLED:
            continue
        if job.targets[at] >= classes:
            return row, NEW_CLASS
        if learner.can_grow and not has_room(table, size):
            return row, NO_ROOM
        if _learn_record(learner, batch, row, job.targets[at], job.weights[at]):
            return row + 1, CHANGED
        slots, spelling = learner.crowded_at
        if table.size[0] > slots or table.spelling_starts[table.size[0]] > spelling:
            return row + 1, CROWDED
    return rows, DONE


@inline
def _novelty(slots: Array, batch: Batch, row: int) -> float:
    counts = batch.patterns.counts[batch.patterns.bounds[row, 0] : batch.patterns.bounds[row, 1]]
    new = total = 0
    for j in range(len(counts)):
        new += int(counts[j]) * (slots[j] == 0)
        total += int(counts[j])
    return new / max(total, 1)


@inline
def _score_record(learner: Learner, batch: Batch, row: int) -> None:
    plan, table, weights, work = learner.plan, learner.table, learner.weights, learner.work
    bounds, signals, classes = batch.patterns.bounds[row], work.signals, plan.classes
    first, placed, size = bounds[0], bounds[3] - bounds[0], bounds[4] - bounds[0]
    slots, inputs = work.slots[:size], work.inputs[:size]
    find_slots(table, batch.patterns.fingerprints[first : first + size], slots)
    if classes == 0:
        return
    for head in range(len(weights.dense)):
        score_dense(
            weights.dense[head],
            weights.dense_moments[head, 0],
            batch.dense[row, head],
            work.centred[head],
            signals[head][:classes],
        )
    lifts, mass = work.errors, class_total(weights, MASS) + classes / 2
    for k in range(classes):
        share = (weights.classes[k, MASS] + 0.5) / mass
        signals[-1, k], lifts[k] = math.log(share), 0.5 / share
    if plan.nodes != ABSENT:
        counts, records = batch.patterns.counts[first:], class_total(weights, RECORDS)
        weigh_by_rarity(table, slots[:placed], counts, records, inputs)
        score_linear(table.values, slots[:placed], inputs, signals[plan.nodes][:classes])
    if plan.counts != ABSENT:
        for group in range(3):
            scores = signals[plan.counts + group][:classes]
            members = slots[bounds[group] - first : bounds[group + 1] - first]
            score_counts(table.values, WEIGHTS + plan.width, members, lifts, scores, work.spare)
            for k in range(classes):
                scores[k] *= COUNT_SCALE / math.sqrt(max(placed, 1))
    if plan.position != ABSENT:
        inputs[placed:] = 1 / math.sqrt(max(size - placed, 1))
        scores = signals[plan.position][:classes]
        score_linear(table.values, slots[placed:], inputs[placed:], scores)
    blend(weights, signals, work.proba[:classes])


@inline
def _learn_record(learner: Learner, batch: Batch, row: int, target: int, weight: float) -> bool:
    """Each head learns from its own error. Returns whether the stream has changed."""
    plan, table, weights, work = learner.plan, learner.table, learner.weights, learner.work
    bounds, offsets = batch.patterns.bounds[row], batch.symbols.offsets
    placed, size = bounds[3] - bounds[0], bounds[4] - bounds[0]
    slots, inputs, errors = work.slots[:size], work.inputs[:size], work.errors[: plan.classes]
    codes = batch.symbols.codes[offsets[row] : offsets[row + 1]]
    learn_patterns(table, batch.patterns, bounds[0], codes, slots, work.spare.view(np.uint32))
    for head in range(len(weights.dense)):
        _head_errors(work.signals, head, plan.hinge, target, weight, errors)
        moments, totals = weights.dense_moments[head], weights.dense_totals[head]
        learn_dense(weights.dense[head], moments, totals, work.centred[head], errors)
    if plan.nodes != ABSENT:
        _head_errors(work.signals, plan.nodes, plan.hinge, target, weight, errors)
        learn_linear(table.values, slots[:placed], inputs, errors, work.spare)
    if plan.counts != ABSENT:
        learn_counts(table.values, WEIGHTS + plan.width + target, slots[:placed], weight)
    if plan.position != ABSENT:
        _head_errors(work.signals, plan.position, plan.hinge, target, weight, errors)
        learn_linear(table.values, slots[placed:], inputs[placed:], errors, work.spare)
    table.values[0][SQUARES:] = 0  # patterns that found no room wrote here
    learn_blend(weights, work, plan.classes, target, weight)
    weights.classes[target, RECORDS] += 1
    weights.classes[target, MASS] += weight
    return raises_alarm(plan, weights, work, target)


@kernel
def _head_errors(
    signals: Array, head: int, hinge: bool, target: int, weight: float, errors: Array
) -> None:
    if hinge:
        hinge_errors(signals[head], target, errors)
    else:
        logistic_errors(signals[head], signals[-1], target, errors)
    for k in range(len(errors)):
        errors[k] *= weight
