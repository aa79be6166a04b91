"""The blend: a sum of the heads' scores with one weight each, and a bias for each class.

A row of scores, one for each class, is called a signal. The blend's weights are learned by online
Newton steps on the objective's loss, which also calibrates the prediction.

How far a head can be trusted depends on how much of a record the model has met: on a repeated one,
a head that learns by heart is never wrong. So there is a blend for each of three tiers of novelty,
and repeats cannot make a model too sure of new texts.
"""

import math

import numpy as np

from stream_sfm.model.state import AGE, BIAS, BIAS_SQUARES, BLEND_RIDGE, RECORDS, State, Weights
from stream_sfm.support.compiled import Array, step, summing_step

MEMORY = 2000  # records over which the curvature fades: the heads keep changing under the blend
SURPRISE_SHARE = 0.1  # of squared gradient in the curvature, which bounds a step after an outlier
BIAS_RATE = 0.15
TIERS = 3
NOVEL, FAMILIAR, REPEATED = range(TIERS)  # see heads/novelty.py


@step
def is_in_first_run(state: State, k: int) -> bool:
    """Whether every record since class `k` first came has had that class.

    The blend learns nothing from those. No head can know a class's first record, and a run of one
    class would reward the heads that merely repeat the last label.
    """
    row = state.weights.classes[k]
    return bool(state.plan.careful and row[AGE] <= row[RECORDS])


@step
def blend(state: State, scores: Array) -> None:
    """Write each class's blended score into `scores`."""
    scratch = state.scratch
    shares = state.weights.blend[scratch.tier[0]]
    for k in range(len(scores)):
        scores[k] = scratch.offsets[k]
    for signal in range(len(shares)):
        share = shares[signal]
        row = scratch.signals[signal]
        for k in range(len(scores)):
            scores[k] += share * row[k]


@summing_step
def weighted_products(signals: Array, spreads: Array, means: Array, out: Array) -> None:
    """The lower half of the sum over classes of spread x (signals - means) x (signals - means)."""
    for a in range(len(means)):
        for b in range(a + 1):
            one = signals[a]
            other = signals[b]
            total = 0.0
            for k in range(len(spreads)):
                total += spreads[k] * (one[k] - means[a]) * (other[k] - means[b])
            out[a, b] = total


@summing_step
def weighted_sums(signals: Array, amounts: Array, out: Array) -> None:
    """For each signal, the sum over classes of amount x score."""
    for signal in range(len(out)):
        row = signals[signal]
        total = 0.0
        for k in range(len(amounts)):
            total += amounts[k] * row[k]
        out[signal] = total


@step
def newton_step(state: State, weight: float) -> None:
    """Move the weights of the record's tier.

    `Scratch.newton` has the lower half of the record's curvature, and its gradient in the last row.
    """
    tier = state.scratch.tier[0]
    state.weights.lessons[tier] += 1
    blend = state.weights.blend[tier]
    curvature = state.weights.curvature[tier]
    newton = state.scratch.newton
    gradient = newton[-1]
    for a in range(len(blend)):
        for b in range(a + 1):
            seen = (1 - SURPRISE_SHARE) * newton[a, b] + SURPRISE_SHARE * gradient[a] * gradient[b]
            resting = BLEND_RIDGE if a == b else 0.0
            fading = (resting - curvature[a, b]) * (1 / MEMORY)
            curvature[a, b] += weight * seen + fading
    _solve(curvature, newton, gradient)
    for a in range(len(blend)):
        blend[a] -= weight * gradient[a]
    if state.plan.careful and tier == NOVEL and not state.weights.lessons[FAMILIAR]:
        _pass_on(state.weights)


@step
def _pass_on(weights: Weights) -> None:
    """The tier of familiar records starts from where that of novel ones has got to."""
    for a in range(weights.blend.shape[1]):
        weights.blend[FAMILIAR, a] = weights.blend[NOVEL, a]
        for b in range(a + 1):
            weights.curvature[FAMILIAR, a, b] = weights.curvature[NOVEL, a, b]


@step
def learn_biases(classes: Array, errors: Array, weight: float) -> None:
    """Move each class's bias by AdaGrad."""
    for k in range(len(errors)):
        error = weight * np.float64(errors[k])
        classes[k, BIAS_SQUARES] += error * error
        classes[k, BIAS] -= BIAS_RATE * error / math.sqrt(1 + classes[k, BIAS_SQUARES])


@step
def _solve(lower: Array, factor: Array, vector: Array) -> None:
    """Divide `vector` by a symmetric matrix, given its lower half, through Cholesky's factor.

    The factor's diagonal is kept inverted.
    """
    size = len(vector)
    for a in range(size):
        for b in range(a + 1):
            rest = lower[a, b]
            for c in range(b):
                rest -= factor[a, c] * factor[b, c]
            if a == b:
                # No pivot is truly below the ridge; rounding could make one so.
                factor[a, b] = 1 / math.sqrt(max(rest, BLEND_RIDGE))
            else:
                factor[a, b] = rest * factor[b, b]
        for b in range(a):
            vector[a] -= factor[a, b] * vector[b]
        vector[a] *= factor[a, a]
    for a in range(size - 1, -1, -1):
        for b in range(a + 1, size):
            vector[a] -= factor[b, a] * vector[b]
        vector[a] *= factor[a, a]
