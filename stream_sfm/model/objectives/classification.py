"""One class a record: a softmax over the blend, under the log loss."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from stream_sfm.model.blend import (
    blend,
    is_in_first_run,
    learn_biases,
    newton_step,
    weighted_products,
    weighted_sums,
)
from stream_sfm.model.guard.cusum import class_surprise
from stream_sfm.model.guard.judge import judge_classes
from stream_sfm.model.objectives.objective import (
    LEAST_PROBABILITY,
    CompiledSteps,
    Objective,
    Targets,
    class_shares,
    take_classes,
)
from stream_sfm.model.softmax import softmax
from stream_sfm.model.state import AGE, RECORDS, State, Weights
from stream_sfm.records.values import checked_label
from stream_sfm.support.compiled import Array, step

_USUAL_BLEND = {
    "nodes": 1,
    "counts.nodes": -0.5,
    "counts.long": 0.5,
    "words": 0,
    "codes": 0,
    "overlap": 0,
    "shares": 1,
}
_USUAL_WEIGHT = 0.25  # of any other signal
_FIRM_START = 64
# A class that has come lately is expected as often as it has come since, and not since the start.
_NEWCOMER_WEIGHT = 0.7
_CHANCE_RECORDS = 2  # so many of a rare class may come together by chance
_LEAST_AGE = 20


@step
def _set_prior(state: State) -> None:
    class_shares(state, state.plan.classes / 2)
    if state.plan.careful:
        _favour_newcomers(state)


@step
def _favour_newcomers(state: State) -> None:
    """Raise the offset of each class that is rare only because it is new, up to an even share."""
    classes = state.weights.classes
    even_share = 1 / state.plan.classes
    for k in range(state.plan.classes):
        records = classes[k, RECORDS]
        recent_share = (records - _CHANCE_RECORDS) / (classes[k, AGE] + _LEAST_AGE)
        expected = min(recent_share, even_share) * state.weights.totals[RECORDS]
        if expected > records:
            state.scratch.offsets[k] += _NEWCOMER_WEIGHT * math.log(expected / records)


@step
def _predict(state: State) -> None:
    proba = state.scratch.outputs[: state.plan.classes]
    blend(state, proba)
    softmax(proba)


@step
def _head_errors(scores: Array, prior: Array, truth: Array, hinge: bool, out: Array) -> None:
    if hinge:
        _hinge_errors(scores, truth, out)
        return
    # The class shares are added first, so that the head need not spend weights on them.
    for k in range(len(out)):
        out[k] = scores[k] + prior[k]
    softmax(out)
    for k in range(len(out)):
        out[k] -= truth[k]


@step
def _hinge_errors(scores: Array, truth: Array, out: Array) -> None:
    """Crammer and Singer's: the true class must lead its best rival by 1."""
    target = -1
    rival = -1
    for k in range(len(out)):
        out[k] = 0
        if truth[k]:
            target = k
        elif rival < 0 or scores[k] > scores[rival]:
            rival = k
    if rival >= 0 and scores[target] - scores[rival] < 1:
        out[rival] = 1
        out[target] = -1


@step
def _judge(state: State, frozen: bool) -> tuple[float, float]:
    loss = -math.log(max(state.scratch.outputs[state.scratch.met[1]], LEAST_PROBABILITY))
    judged = state.scratch.sums[: state.plan.classes]
    judge_classes(state, judged, frozen)
    return loss, class_surprise(state, judged, frozen)


@step
def _learn_blend(state: State, weight: float, with_shared: bool) -> None:
    weights = state.weights
    scratch = state.scratch
    if is_in_first_run(state, scratch.met[1]):
        return
    proba = scratch.outputs[: state.plan.classes]
    means = scratch.newton[-2]
    gradient = scratch.newton[-1]
    weighted_sums(scratch.signals, proba, means)
    weighted_products(scratch.signals, proba, means, scratch.newton)
    for signal in range(len(means)):
        gradient[signal] = means[signal] - scratch.signals[signal, scratch.met[1]]
    newton_step(state, weight)
    if not with_shared:
        return
    errors = scratch.sums[: len(proba)]
    for k in range(len(proba)):
        errors[k] = proba[k] - scratch.truth[k]
    learn_biases(weights.classes, errors, weight)


class ClassObjective(Objective):
    """The objective of a model that gives each record one class."""

    steps = CompiledSteps(_set_prior, _predict, take_classes, _judge, _head_errors, _learn_blend)
    exclusive = True
    checks_once = True

    def checked(self, label: Any) -> Any:
        return checked_label(label)

    def classes_in(self, label: Any) -> Sequence[Any]:
        return (label,)

    def targets(self, labels: Sequence[Any], numbers: dict[Any, int]) -> Targets:
        columns = np.fromiter(map(numbers.__getitem__, labels), np.int64, len(labels))
        return Targets(np.arange(len(labels) + 1), columns, np.ones(len(labels)))

    def loss(self, prediction: Array, target: Targets, weights: Weights) -> float:
        return -math.log(max(prediction[target.columns[0]], LEAST_PROBABILITY))

    def contrast(self, state: State, own: int, rival: int | None) -> tuple[Array, float]:
        sides = np.zeros(len(state.weights.classes))
        sides[own] = 1
        sides[rival] = -1
        blend = state.weights.blend[state.scratch.tier[0]]
        return np.outer(blend, sides), float(state.scratch.offsets @ sides)

    def first_blend(self, signals: list[str], heads: int) -> tuple[Array, Array | float]:
        if "words" not in signals or "centroids" in signals:
            return super().first_blend(signals, heads)
        # Several texts bring so many signals that the first surprises would throw the blend about.
        weights = [_USUAL_BLEND.get(name, _USUAL_WEIGHT) for name in signals]
        return np.array(weights, np.float64), _FIRM_START
