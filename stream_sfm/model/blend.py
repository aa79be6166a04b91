"""The blend: a sum of the heads' scores with one weight each, and a bias for each class.

Its weights are learned by online Newton steps on the task's loss, which also calibrates it.
"""

import math

import numpy as np

from stream_sfm.model.state import BIAS, BIAS_SQUARES, BLEND_RIDGE, Weights
from stream_sfm.support.compiled import Array, step, summing_step

MEMORY = 2000  # records over which the curvature fades: the heads keep changing under the blend
SURPRISE_SHARE = 0.1  # of squared gradient in the curvature, which bounds a step after an outlier
BIAS_RATE = 0.15


@step
def blend(weights: Weights, signals: Array, scores: Array) -> None:
    for k in range(len(scores)):
        scores[k] = weights.classes[k, BIAS]
    for signal in range(len(weights.blend)):
        share, row = weights.blend[signal], signals[signal]
        for k in range(len(scores)):
            scores[k] += share * row[k]


@summing_step
def weighted_products(signals: Array, spreads: Array, means: Array, out: Array) -> None:
    """The lower half of the sum over classes of spread x (signals - means) x (signals - means)."""
    for a in range(len(means)):
        for b in range(a + 1):
            total, one, other = 0.0, signals[a], signals[b]
            for k in range(len(spreads)):
                total += spreads[k] * (one[k] - means[a]) * (other[k] - means[b])
            out[a, b] = total


@summing_step
def weighted_sums(signals: Array, amounts: Array, out: Array) -> None:
    for a in range(len(out)):
        total, row = 0.0, signals[a]
        for k in range(len(amounts)):
            total += amounts[k] * row[k]
        out[a] = total


@step
def newton_step(blend: Array, curvature: Array, newton: Array, weight: float) -> None:
    """`newton` has the lower half of one record's curvature, and its gradient in the last row."""
    gradient = newton[-1]
    for a in range(len(blend)):
        for b in range(a + 1):
            seen = (1 - SURPRISE_SHARE) * newton[a, b] + SURPRISE_SHARE * gradient[a] * gradient[b]
            fading = (BLEND_RIDGE * (a == b) - curvature[a, b]) * (1 / MEMORY)
            curvature[a, b] += weight * seen + fading
    _solve(curvature, newton, gradient)
    for a in range(len(blend)):
        blend[a] -= weight * gradient[a]


@step
def learn_biases(classes: Array, errors: Array, weight: float) -> None:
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
            # No pivot is truly below the ridge; rounding could make one so.
            factor[a, b] = 1 / math.sqrt(max(rest, BLEND_RIDGE)) if a == b else rest * factor[b, b]
        for b in range(a):
            vector[a] -= factor[a, b] * vector[b]
        vector[a] *= factor[a, a]
    for a in range(size - 1, -1, -1):
        for b in range(a + 1, size):
            vector[a] -= factor[b, a] * vector[b]
        vector[a] *= factor[a, a]
