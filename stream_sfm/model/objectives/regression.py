"""A number a record, under the squared loss, with an interval that is calibrated as it runs.

The heads learn the target in standard deviations from its running mean. Each keeps two columns, as
for two classes: the linear heads learn them at two rates, and `counts` takes them for high and low.
"""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from stream_sfm.errors import RecordError
from stream_sfm.model.blend import newton_step
from stream_sfm.model.objectives.objective import Objective, Targets, class_shares
from stream_sfm.model.state import RECORDS, State, Weights
from stream_sfm.support.compiled import Array, step

LARGEST = 1e100
COVERAGE = 0.9
# Places in `Weights.task`. The reaches of the interval are logarithms, in standard deviations.
MEAN, VARIANCE, LOW_REACH, HIGH_REACH, _FIRST = range(5)
_SAMPLE = 64  # the first targets are kept, to find an outlier among them
_FARTHEST = 8.0  # standard deviations; a target beyond counts as one there
_MEMORY = 20_000
_RATES = (0.6, 0.15)


def _checked(label: Any) -> float:
    if not isinstance(label, Real | np.bool_) or not -LARGEST <= label <= LARGEST:  # type: ignore[operator]
        raise RecordError(f"a target must be a finite number within {LARGEST:g}, not {label!r:.60}")
    return float(label)


def _targets(labels: Sequence[float | None], _: dict[Any, int]) -> Targets:
    values = np.array(labels, np.float64)
    return Targets(np.arange(len(values) + 1), np.zeros(len(values), np.int64), values)


def _loss(prediction: Array, target: Targets, weights: Weights) -> float:
    """That of a Cauchy distribution, so that a far target still shows which guess was nearer."""
    spread = math.sqrt(weights.task[VARIANCE]) or 1.0
    return 2 * math.log(math.hypot(1, min(abs(target.values[0] - prediction[0]) / spread, LARGEST)))


def _contrast(state: State, *_: int | None) -> tuple[Array, float]:
    blend, task = state.weights.blend.reshape(-1, 2), state.weights.task
    return math.sqrt(task[VARIANCE]) * blend * _RATES, float(task[MEAN])


def _first_blend(signals: list[str], heads: int) -> tuple[Array, float]:
    linear = [not name.startswith(("counts.", "categories", "shares")) for name in signals]
    return np.repeat(linear, 2) / (2 * max(sum(linear), 1)), 1


@step
def _prior(state: State) -> None:
    class_shares(state, 1.0)
    state.scratch.signals[-1][:] = 1


@step
def _predict(state: State) -> None:
    signals, task, out = state.scratch.signals, state.weights.task, state.scratch.proba
    score, spread = 0.0, math.sqrt(task[VARIANCE])
    for a in range(len(state.weights.blend)):
        score += state.weights.blend[a] * signals[a // 2, a % 2] * _RATES[a % 2]
    out[0] = task[MEAN] + spread * score
    out[1] = out[0] - spread * math.exp(task[LOW_REACH])
    out[2] = out[0] + spread * math.exp(task[HIGH_REACH])


@step
def _take(state: State, columns: Array, values: Array) -> None:
    task, scratch, records = state.weights.task, state.scratch, state.weights.totals[RECORDS]
    gap, limit = values[0] - task[MEAN], min(_FARTHEST, records / 2)
    standard = min(max(gap / max(math.sqrt(task[VARIANCE]), 1e-200), -limit), limit)
    high = min(max(0.5 + standard / 4, 0.0), 1.0)
    scratch.truth[0], scratch.truth[1], scratch.truth[2] = high, 1 - high, standard
    scratch.met[0], scratch.met[1], scratch.met[2] = 2, 0, 1
    scratch.label[0] = values[0]


@step
def _errors(scores: Array, prior: Array, truth: Array, hinge: bool, out: Array) -> None:
    for k in range(2):
        out[k] = _RATES[k] * scores[k] - truth[2]


@step
def _judge(state: State, frozen: bool) -> tuple[float, float]:
    """A target outside the interval is evidence, and more so far outside."""
    target, (guess, low, high) = state.scratch.label[0], state.scratch.proba[:3]
    beyond = max(low - target, target - high) / max(high - low, 1e-200)
    evidence = -0.2 if beyond <= 0 else min(1.3 + 0.7 * beyond, 2.0)
    young = state.weights.totals[RECORDS] < 2 * _SAMPLE or high == low
    return min((target - guess) ** 2, 1e29), 0.0 if young else evidence


@step
def _learn(state: State, weight: float) -> None:
    weights, scratch = state.weights, state.scratch
    inputs, gradient, score = scratch.newton[-2], scratch.newton[-1], 0.0
    for a in range(len(inputs)):
        inputs[a] = scratch.signals[a // 2, a % 2] * _RATES[a % 2]
        score += weights.blend[a] * inputs[a]
    for a in range(len(inputs)):
        gradient[a] = (score - scratch.truth[2]) * inputs[a]
        for b in range(a + 1):
            scratch.newton[a, b] = inputs[a] * inputs[b]
    newton_step(weights.blend, weights.curvature, scratch.newton, weight)
    _follow(weights.task, scratch.label[0], scratch.proba, weights.totals[RECORDS] + 1)


@step
def _follow(task: Array, target: float, served: Array, records: float) -> None:
    """Each end of the interval moves out when it is passed, and otherwise creeps in."""
    if task[VARIANCE]:
        rate, tail = max(0.03, 1 / math.sqrt(records + 8)), (1 - COVERAGE) / 2
        for reach, passed in ((LOW_REACH, target < served[1]), (HIGH_REACH, target > served[2])):
            task[reach] = min(max(task[reach] + rate * (passed - tail), -20.0), 20.0)
    if records <= _SAMPLE:
        task[_FIRST + int(records) - 1 :] = target  # the rest too, as merging skips places
        _estimate(task, task[_FIRST : _FIRST + int(records)])
        return
    share, limit = 1 / min(records, _MEMORY), _FARTHEST * math.sqrt(task[VARIANCE]) or LARGEST
    gap = min(max(target - task[MEAN], -limit), limit)
    task[MEAN] += share * gap
    task[VARIANCE] += share * (gap * gap - task[VARIANCE])


@step
def _estimate(task: Array, sample: Array) -> None:
    """The mean and variance of a sample, with outliers moved in towards its median."""
    median, usual = sample[0], math.inf
    for candidate in sample:
        total = 0.0
        for value in sample:
            total += (value > candidate) - (value < candidate)
        if abs(total) < usual:
            median, usual = candidate, abs(total)
    usual = math.inf  # the least distance from the median that covers 7 in 10, and is not 0
    for candidate in sample:
        distance, covered = abs(candidate - median), 0
        for value in sample:
            covered += abs(value - median) <= distance
        if 0 < distance < usual and covered + 1 > 0.7 * len(sample):
            usual = distance
    total = squares = 0.0
    for value in sample:
        gap = min(max(value - median, -_FARTHEST * usual), _FARTHEST * usual)
        total, squares = total + gap / len(sample), squares + gap * gap / len(sample)
    task[MEAN], task[VARIANCE] = median + total, max(squares - total * total, 0.0)


OBJECTIVE = Objective(
    checked=_checked,
    classes_in=lambda _: (),
    targets=_targets,
    loss=_loss,
    contrast=_contrast,
    prior=_prior,
    predict=_predict,
    take=_take,
    errors=_errors,
    judge=_judge,
    learn=_learn,
    outputs=("prediction", "low", "high"),
    columns=2,
    sure=1e-5,
    first_blend=_first_blend,
    first_state=lambda: np.array([0, 0, 0.5, 0.5, *[0] * _SAMPLE], np.float64),
    is_possible=lambda task: task[VARIANCE] >= 0 and abs(task[LOW_REACH:_FIRST]).max() <= 20,
)
