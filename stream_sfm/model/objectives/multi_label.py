"""Any number of tags a record: a logistic curve over the blend for each, under the log loss."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from stream_sfm.errors import RecordError
from stream_sfm.maps.elementary import logarithm
from stream_sfm.model.blend import (
    blend,
    learn_biases,
    newton_step,
    weighted_products,
    weighted_sums,
)
from stream_sfm.model.guard.witness import class_evidence
from stream_sfm.model.objectives.link import is_link, learn_link, logistic, new_link, stretch_at
from stream_sfm.model.objectives.objective import (
    LEAST_PROBABILITY,
    Objective,
    Targets,
    class_shares,
    take_classes,
)
from stream_sfm.model.state import ABSENT, BIAS, State, Weights
from stream_sfm.records.tags import Tags
from stream_sfm.records.values import checked_label
from stream_sfm.support.compiled import Array, step, summing_step


def _checked(label: Any) -> Tags:
    """From a collection of tags, or River's dict of booleans, where None or NaN means unknown."""
    if isinstance(label, Mapping):
        unknown = [tag for tag, value in label.items() if value is None or value != value]
        if odd := [
            tag for tag, value in label.items() if tag not in unknown and value not in (0, 1)
        ]:
            raise RecordError(f"the tag {odd[0]!r:.60} must be true or false")
        present, absent = ([t for t, value in label.items() if value == v] for v in (1, 0))
        return Tags(*map(_in_order, (present, unknown, absent)))
    if isinstance(label, Tags):
        return Tags(*map(_in_order, label))
    if isinstance(label, str | bytes) or not isinstance(label, Iterable):
        raise RecordError(f"tags must be a set, a list or a dict of booleans, not {label!r:.60}")
    return Tags(_in_order(label))


def _in_order(tags: Iterable[Any]) -> tuple[Any, ...]:
    """A set's own order differs between processes."""
    return tuple(sorted(set(map(checked_label, tags)), key=repr))


def _targets(labels: Sequence[Tags | None], numbers: dict[Any, int]) -> Targets:
    starts = [0]
    columns: list[int] = []
    values: list[float] = []
    for present, unknown, absent in (label or Tags() for label in labels):
        row = dict.fromkeys(map(numbers.__getitem__, absent), 0.0)
        row |= dict.fromkeys(map(numbers.__getitem__, unknown), math.nan)
        row |= dict.fromkeys(map(numbers.__getitem__, present), 1.0)
        columns += row.keys()
        values += row.values()
        starts.append(len(columns))
    return Targets(np.array(starts), np.array(columns, np.int64), np.array(values, np.float64))


def _loss(proba: Array, target: Targets, _: Weights) -> float:
    truth = np.zeros(len(proba))
    truth[target.columns] = target.values
    return -float(np.nansum(np.log(np.maximum(1 - abs(truth - proba), LEAST_PROBABILITY))))


def _contrast(state: State, own: int, _: int | None) -> tuple[Array, float]:
    side = np.arange(len(state.weights.classes)) == own
    weights, bias = state.weights, float(state.weights.classes[own, BIAS])
    score = bias + weights.blend @ state.scratch.signals[:, own]
    slope, crossing = stretch_at.py_func(weights.task, score)  # type: ignore[attr-defined]
    return slope * np.outer(weights.blend, side), float(slope * bias + crossing)


@step
def _prior(state: State) -> None:
    class_shares(state, 1.0)
    prior, lifts = state.scratch.signals[-1], state.scratch.lifts
    for k in range(state.plan.classes):
        prior[k] = -logarithm(np.float32(max(2 * lifts[k] - 1, 1e-9)))  # the log odds


@step
def _predict(state: State) -> None:
    scratch, classes = state.scratch, state.plan.classes
    if state.plan.witness != ABSENT:
        for signal in range(state.plan.witness, state.plan.witness + 3):
            _centre(scratch.signals[signal][:classes], scratch.lifts)
    blend(state.weights, scratch.signals, scratch.proba[:classes])
    for k in range(classes):
        slope, crossing = stretch_at(state.weights.task, scratch.proba[k])
        scratch.proba[k] = logistic(slope * scratch.proba[k] + crossing)


@summing_step
def _centre(scores: Array, lifts: Array) -> None:
    """The counts' scores all grow with the records learned. Only a lead says something."""
    total, shares = 0.0, 1e-30
    for k in range(len(scores)):
        total += scores[k] / lifts[k]
        shares += 1 / lifts[k]
    for k in range(len(scores)):
        scores[k] -= np.float32(total / shares)


@step
def _errors(scores: Array, prior: Array, truth: Array, hinge: bool, out: Array) -> None:
    for k in range(len(out)):
        out[k] = logistic(scores[k] + prior[k]) - truth[k]
    if hinge:
        for k in range(len(out)):
            sign = 2 * truth[k] - 1
            out[k] = -sign * (sign * (scores[k] + prior[k]) < 1)
    for k in range(len(out)):
        out[k] = out[k] if truth[k] >= 0 else 0


@summing_step
def _total_loss(proba: Array, truth: Array) -> float:
    loss = np.float32(0)
    for k in range(len(proba)):
        right = 1 - abs(truth[k] - proba[k]) if truth[k] >= 0 else 1.0
        loss -= logarithm(np.float32(max(right, LEAST_PROBABILITY)))
    return np.float64(loss)


@step
def _judge(state: State, frozen: bool) -> tuple[float, float]:
    proba, expected = state.scratch.proba[: state.plan.classes], 0.0
    loss = _total_loss(proba, state.scratch.truth) / max(len(proba), 1)
    if state.scratch.met[0]:
        return loss, class_evidence(state, frozen)
    for k in range(len(proba)):
        expected += proba[k] * (state.scratch.truth[k] == 0)
    return loss, min(expected, 2.0) - 0.5


@step
def _learn(state: State, weight: float) -> None:
    weights, scratch = state.weights, state.scratch
    proba, each = scratch.proba[: state.plan.classes], scratch.sums[: state.plan.classes]
    blend(weights, scratch.signals, proba)  # the blend learns from its own error, before the link
    for k in range(len(proba)):
        if scratch.truth[k] >= 0:
            learn_link(weights.task, proba[k], scratch.truth[k], weight)
    for k in range(len(proba)):
        proba[k] = logistic(proba[k])
        each[k] = proba[k] * (1 - proba[k]) if scratch.truth[k] >= 0 else 0.0
    scratch.newton[-2][:] = 0
    weighted_products(scratch.signals, each, scratch.newton[-2], scratch.newton)
    for k in range(len(proba)):
        each[k] = proba[k] - scratch.truth[k] if scratch.truth[k] >= 0 else 0.0
    weighted_sums(scratch.signals, each, scratch.newton[-1])
    newton_step(weights.blend, weights.curvature, scratch.newton, weight)
    learn_biases(weights.classes, each, weight)


OBJECTIVE = Objective(
    checked=_checked,
    classes_in=lambda tags: (*tags.present, *tags.absent, *tags.unknown),
    targets=_targets,
    loss=_loss,
    contrast=_contrast,
    prior=_prior,
    predict=_predict,
    take=take_classes,
    errors=_errors,
    judge=_judge,
    learn=_learn,
    restored=lambda stored: Tags(*stored),
    first_state=new_link,
    is_possible=is_link,
)
