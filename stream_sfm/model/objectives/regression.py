"""A number a record, under the squared loss, with an interval that is calibrated as it runs.

The heads learn the target in standard deviations from its running mean. Each keeps two columns, as
for two classes: the linear heads learn them at two rates, and `counts` takes them for high and low.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from stream_sfm.model.blend import newton_step
from stream_sfm.model.guard.cusum import classless_surprise
from stream_sfm.model.objectives.objective import CompiledSteps, Objective, Targets, class_shares
from stream_sfm.model.state import NEGATIVE_TARGETS, RECORDS, State, Weights
from stream_sfm.records.values import MAX_TARGET, checked_target
from stream_sfm.support.compiled import Array, step

COVERAGE = 0.9
# Places in a row of `Weights.task`. Each tier has its own reaches of the interval, which are
# logarithms, in standard deviations. All tiers share the rest of the first row.
MEAN, VARIANCE, LOW_REACH, HIGH_REACH, _FIRST = range(5)
_SAMPLE = 64  # the first targets are kept, to find an outlier among them
_FARTHEST = 8.0  # standard deviations; a target beyond counts as one there
_MEMORY = 20_000
_RATES = (0.6, 0.15)  # of a linear head's two columns
_TEXT_FIRMNESS = 16  # or the first few targets would throw the text's heads' weights about
_FIRST_REACH = 0.5
_LONGEST_REACH = 20.0
_LEAST_REACH_RATE = 0.03
_TYPICAL_SHARE = 0.7  # of the first targets are within the typical distance of their median
_STANDARD = 2  # the place in `Scratch.truth` of the target in standard deviations


@step
def _set_prior(state: State) -> None:
    class_shares(state, 1.0)
    state.scratch.signals[-1][:] = 1


@step
def _blended(state: State) -> float:
    """The prediction, in standard deviations from the mean."""
    signals = state.scratch.signals
    blend = state.weights.blend[state.scratch.tier[0]]
    score = 0.0
    for a in range(len(blend)):
        score += blend[a] * signals[a // 2, a % 2] * _RATES[a % 2]
    return score


@step
def _predict(state: State) -> None:
    moments = state.weights.task[0]
    reaches = state.weights.task[state.scratch.tier[0]]
    out = state.scratch.outputs
    spread = math.sqrt(moments[VARIANCE])
    out[0] = moments[MEAN] + spread * _blended(state)
    never_negative = state.plan.careful and not state.weights.totals[NEGATIVE_TARGETS]
    least = 0.0 if never_negative else -math.inf
    out[0] = max(out[0], least)
    out[1] = max(out[0] - spread * math.exp(reaches[LOW_REACH]), least)
    out[2] = out[0] + spread * math.exp(reaches[HIGH_REACH])


@step
def _take_label(state: State, columns: Array, values: Array) -> None:
    """A far target is moved in towards the prediction: it counts in full only as it recurs."""
    moments = state.weights.task[0]
    scratch = state.scratch
    standard = (values[0] - moments[MEAN]) / max(math.sqrt(moments[VARIANCE]), 1e-200)
    expected = _blended(state) if state.plan.careful else 0.0
    limit = min(_FARTHEST, state.weights.totals[RECORDS] / 2)
    standard = min(max(standard, min(expected, 0.0) - limit), max(expected, 0.0) + limit)
    high = min(max(0.5 + standard / 4, 0.0), 1.0)
    scratch.truth[0] = high
    scratch.truth[1] = 1 - high
    scratch.truth[_STANDARD] = standard
    scratch.met[0] = 2  # every record has both columns
    scratch.met[1] = 0
    scratch.met[2] = 1
    scratch.label[0] = values[0]


@step
def _head_errors(scores: Array, prior: Array, truth: Array, hinge: bool, out: Array) -> None:
    for k in range(2):
        out[k] = _RATES[k] * scores[k] - truth[_STANDARD]


@step
def _judge(state: State, frozen: bool) -> tuple[float, float]:
    """A target outside the interval is a surprise, as far as it lies outside."""
    target = state.scratch.label[0]
    guess, low, high = state.scratch.outputs[:3]
    beyond = max(low - target, target - high) / max(high - low, 1e-200)
    young = state.weights.totals[RECORDS] < 2 * _SAMPLE or high == low
    surprise = -0.5 if young or beyond <= 0 else 2 * min(beyond, 1.0)
    return min((target - guess) ** 2, 1e29), classless_surprise(state, surprise)


@step
def _learn_blend(state: State, weight: float, with_shared: bool) -> None:
    weights = state.weights
    scratch = state.scratch
    blend = weights.blend[scratch.tier[0]]
    inputs = scratch.newton[-2]
    gradient = scratch.newton[-1]
    score = 0.0
    for a in range(len(inputs)):
        inputs[a] = scratch.signals[a // 2, a % 2] * _RATES[a % 2]
        score += blend[a] * inputs[a]
    for a in range(len(inputs)):
        gradient[a] = (score - scratch.truth[_STANDARD]) * inputs[a]
        for b in range(a + 1):
            scratch.newton[a, b] = inputs[a] * inputs[b]
    newton_step(state, weight)
    _follow_interval(state)
    if not with_shared:
        return
    _follow_moments(state)
    if scratch.label[0] < 0:
        weights.totals[NEGATIVE_TARGETS] += 1


@step
def _follow_interval(state: State) -> None:
    """Each end of the interval moves out when it is passed, and otherwise creeps in."""
    if not state.weights.task[0, VARIANCE]:
        return
    tier = state.scratch.tier[0]
    reaches = state.weights.task[tier]
    target = state.scratch.label[0]
    served = state.scratch.outputs
    rate = max(_LEAST_REACH_RATE, 1 / math.sqrt(state.weights.lessons[tier] + 8))
    tail = (1 - COVERAGE) / 2
    for reach, passed in ((LOW_REACH, target < served[1]), (HIGH_REACH, target > served[2])):
        moved = reaches[reach] + rate * (1 - tail if passed else -tail)
        reaches[reach] = min(max(moved, -_LONGEST_REACH), _LONGEST_REACH)


@step
def _follow_moments(state: State) -> None:
    """Update the targets' mean and variance."""
    task = state.weights.task[0]
    target = state.scratch.label[0]
    records = state.weights.totals[RECORDS] + 1
    if records <= _SAMPLE:
        task[_FIRST + int(records) - 1 :] = target  # the rest too, as merging skips places
        _estimate_moments(task, task[_FIRST : _FIRST + int(records)])
        return
    share = 1 / min(records, _MEMORY)
    limit = _FARTHEST * math.sqrt(task[VARIANCE]) or MAX_TARGET
    expected = state.scratch.outputs[0] - task[MEAN] if state.plan.careful else 0.0
    gap = min(max(target - task[MEAN], min(expected, 0.0) - limit), max(expected, 0.0) + limit)
    task[MEAN] += share * gap
    task[VARIANCE] += share * (gap * gap - task[VARIANCE])


@step
def _estimate_moments(task: Array, sample: Array) -> None:
    """The mean and variance of a sample, with outliers moved in towards its median."""
    median = _median(sample)
    limit = _FARTHEST * _typical_distance(sample, median)
    total = 0.0
    squares = 0.0
    for value in sample:
        gap = min(max(value - median, -limit), limit)
        total += gap / len(sample)
        squares += gap * gap / len(sample)
    task[MEAN] = median + total
    task[VARIANCE] = max(squares - total * total, 0.0)


@step
def _median(sample: Array) -> float:
    """The first value with the most even numbers of values above and below it."""
    median = sample[0]
    least_imbalance = len(sample) + 1
    for candidate in sample:
        imbalance = 0
        for value in sample:
            imbalance += int(value > candidate) - int(value < candidate)
        if abs(imbalance) < least_imbalance:
            median = candidate
            least_imbalance = abs(imbalance)
    return float(median)


@step
def _typical_distance(sample: Array, median: float) -> float:
    """The least distance from the median that covers most of the sample, and is not 0."""
    typical = math.inf
    for candidate in sample:
        distance = abs(candidate - median)
        covered = 0
        for value in sample:
            if abs(value - median) <= distance:
                covered += 1
        if 0 < distance < typical and covered + 1 > _TYPICAL_SHARE * len(sample):
            typical = distance
    return typical


class NumberObjective(Objective):
    """The objective of a model that predicts a number, with an interval."""

    steps = CompiledSteps(_set_prior, _predict, _take_label, _judge, _head_errors, _learn_blend)
    outputs = ("prediction", "low", "high")
    columns = 2
    least_error = 1e-5

    def checked(self, label: Any) -> float:
        return checked_target(label)

    def classes_in(self, label: Any) -> Sequence[Any]:
        return ()

    def targets(self, labels: Sequence[Any], numbers: dict[Any, int]) -> Targets:
        values = np.array(labels, np.float64)
        return Targets(np.arange(len(values) + 1), np.zeros(len(values), np.int64), values)

    def loss(self, prediction: Array, target: Targets, weights: Weights) -> float:
        """That of a Cauchy distribution, so that a far target still shows the nearer guess."""
        spread = math.sqrt(weights.task[0, VARIANCE]) or 1.0
        distance = min(abs(target.values[0] - prediction[0]) / spread, MAX_TARGET)
        return 2 * math.log(math.hypot(1, distance))

    def contrast(self, state: State, own: int, rival: int | None) -> tuple[Array, float]:
        spread = math.sqrt(state.weights.task[0, VARIANCE])
        factors = spread * state.weights.blend[state.scratch.tier[0]].reshape(-1, 2) * _RATES
        # The rest is the mean, unless the prediction was raised to 0.
        return factors, float(state.scratch.outputs[0] - (factors * state.scratch.signals).sum())

    def first_blend(self, signals: list[str], heads: int) -> tuple[Array, Array | float]:
        """Equal shares for the linear heads, with a weight for each of a signal's two columns."""
        is_linear = [not name.startswith(("counts.", "categories", "shares")) for name in signals]
        weights = np.repeat(is_linear, 2) / (2 * max(sum(is_linear), 1))
        firmness = [1 if name == "numbers" else _TEXT_FIRMNESS for name in signals]
        return weights, np.repeat(firmness, 2)

    def first_state(self) -> Array:
        task = np.zeros(_FIRST + _SAMPLE)
        task[LOW_REACH] = _FIRST_REACH
        task[HIGH_REACH] = _FIRST_REACH
        return task

    def is_possible(self, stored: Array) -> bool:
        reaches = stored[[LOW_REACH, HIGH_REACH]]
        return bool(stored[VARIANCE] >= 0 and abs(reaches).max() <= _LONGEST_REACH)
