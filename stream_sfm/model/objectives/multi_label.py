"""Any number of tags a record: a logistic curve over the blend for each, under the log loss."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from stream_sfm.maps.elementary import logarithm
from stream_sfm.model.blend import (
    blend,
    is_in_first_run,
    learn_biases,
    newton_step,
    weighted_products,
    weighted_sums,
)
from stream_sfm.model.guard.cusum import class_surprise, classless_surprise
from stream_sfm.model.objectives.link import is_link, learn_link, logistic, new_link, stretch_at
from stream_sfm.model.objectives.objective import (
    LEAST_PROBABILITY,
    CompiledSteps,
    Objective,
    Targets,
    class_shares,
    take_classes,
)
from stream_sfm.model.state import ABSENT, BIAS, State, Weights
from stream_sfm.records.tags import Tags, checked_tags
from stream_sfm.support.compiled import Array, step, summing_step

_COUNTS_SIGNALS = 3


@step
def _set_prior(state: State) -> None:
    class_shares(state, 1.0)
    prior = state.scratch.signals[-1]
    lifts = state.scratch.lifts
    for k in range(state.plan.classes):
        prior[k] = -logarithm(np.float32(max(2 * lifts[k] - 1, 1e-9)))  # the log odds


@step
def _predict(state: State) -> None:
    scratch = state.scratch
    tags = state.plan.classes
    first = state.plan.counts_signal
    if first != ABSENT:
        for signal in range(first, first + _COUNTS_SIGNALS):
            _centre(scratch.signals[signal][:tags], scratch.lifts)
    if state.plan.centroids_signal != ABSENT:
        _centre(scratch.signals[state.plan.centroids_signal][:tags], scratch.lifts)
    blend(state, scratch.outputs[:tags])
    link = state.weights.task[scratch.tier[0]]
    for k in range(tags):
        slope, crossing = stretch_at(link, scratch.outputs[k])
        scratch.outputs[k] = logistic(slope * scratch.outputs[k] + crossing)


@summing_step
def _centre(scores: Array, lifts: Array) -> None:
    """Take the mean off scores of which only a tag's lead over the others says anything."""
    total = 0.0
    shares = 1e-30
    for k in range(len(scores)):
        total += scores[k] / lifts[k]
        shares += 1 / lifts[k]
    for k in range(len(scores)):
        scores[k] -= np.float32(total / shares)


@step
def _head_errors(scores: Array, prior: Array, truth: Array, hinge: bool, out: Array) -> None:
    for k in range(len(out)):
        out[k] = logistic(scores[k] + prior[k]) - truth[k]
    if hinge:
        for k in range(len(out)):
            sign = 2 * truth[k] - 1
            margin = sign * (scores[k] + prior[k])
            out[k] = -sign if margin < 1 else 0
    for k in range(len(out)):
        out[k] = out[k] if truth[k] >= 0 else 0  # an unknown tag's truth is NaN


@summing_step
def _total_loss(proba: Array, truth: Array) -> float:
    loss = np.float32(0)
    for k in range(len(proba)):
        right = 1 - abs(truth[k] - proba[k]) if truth[k] >= 0 else 1.0
        loss -= logarithm(np.float32(max(right, LEAST_PROBABILITY)))
    return np.float64(loss)


@step
def _judge(state: State, frozen: bool) -> tuple[float, float]:
    """A record with no tag is a surprise as far as tags were expected."""
    scratch = state.scratch
    proba = scratch.outputs[: state.plan.classes]
    loss = _total_loss(proba, scratch.truth) / max(len(proba), 1)
    if scratch.met[0]:
        return loss, class_surprise(state, proba, frozen)
    expected_tags = 0.0
    for k in range(len(proba)):
        if scratch.truth[k] == 0:
            expected_tags += proba[k]
    return loss, classless_surprise(state, min(expected_tags, 2.0) - 0.8)


@step
def _learn_blend(state: State, weight: float, with_shared: bool) -> None:
    """The blend learns from its own error, before the link."""
    weights = state.weights
    scratch = state.scratch
    truth = scratch.truth
    proba = scratch.outputs[: state.plan.classes]
    for k in scratch.met[1 : 1 + scratch.met[0]]:
        if is_in_first_run(state, k):
            truth[k] = math.nan
    blend(state, proba)
    for k in range(len(proba)):
        if truth[k] >= 0:
            learn_link(weights.task[scratch.tier[0]], proba[k], truth[k], weight)

    spreads = scratch.sums[: len(proba)]
    for k in range(len(proba)):
        proba[k] = logistic(proba[k])
        spreads[k] = proba[k] * (1 - proba[k]) if truth[k] >= 0 else 0.0
    means = scratch.newton[-2]
    means[:] = 0
    weighted_products(scratch.signals, spreads, means, scratch.newton)

    errors = scratch.sums[: len(proba)]
    for k in range(len(proba)):
        errors[k] = proba[k] - truth[k] if truth[k] >= 0 else 0.0
    weighted_sums(scratch.signals, errors, scratch.newton[-1])
    newton_step(state, weight)
    if with_shared:
        learn_biases(weights.classes, errors, weight)
    for k in scratch.met[1 : 1 + scratch.met[0]]:
        truth[k] = 1  # the record is yet to be counted


class TagObjective(Objective):
    """The objective of a model that gives each record any number of tags."""

    steps = CompiledSteps(_set_prior, _predict, take_classes, _judge, _head_errors, _learn_blend)

    def checked(self, label: Any) -> Tags:
        return checked_tags(label)

    def classes_in(self, label: Any) -> Sequence[Any]:
        return (*label.present, *label.absent, *label.unknown)

    def targets(self, labels: Sequence[Any], numbers: dict[Any, int]) -> Targets:
        starts = [0]
        columns: list[int] = []
        values: list[float] = []
        for label in labels:
            tags = label or Tags()
            row = dict.fromkeys(map(numbers.__getitem__, tags.absent), 0.0)
            row |= dict.fromkeys(map(numbers.__getitem__, tags.unknown), math.nan)
            row |= dict.fromkeys(map(numbers.__getitem__, tags.present), 1.0)
            columns += row.keys()
            values += row.values()
            starts.append(len(columns))
        return Targets(np.array(starts), np.array(columns, np.int64), np.array(values, np.float64))

    def loss(self, prediction: Array, target: Targets, weights: Weights) -> float:
        truth = np.zeros(len(prediction))
        truth[target.columns] = target.values
        right = np.maximum(1 - abs(truth - prediction), LEAST_PROBABILITY)
        return -float(np.nansum(np.log(right)))

    def contrast(self, state: State, own: int, rival: int | None) -> tuple[Array, float]:
        weights = state.weights
        side = np.arange(len(weights.classes)) == own
        bias = float(weights.classes[own, BIAS])
        tier = state.scratch.tier[0]
        score = bias + weights.blend[tier] @ state.scratch.signals[:, own]
        slope, crossing = stretch_at.py_func(weights.task[tier], score)  # type: ignore[attr-defined]
        return slope * np.outer(weights.blend[tier], side), float(slope * bias + crossing)

    def restored(self, stored: Any) -> Tags:
        return Tags(*stored)

    def first_state(self) -> Array:
        return new_link()

    def is_possible(self, stored: Array) -> bool:
        return is_link(stored)
