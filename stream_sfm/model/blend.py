"""The blend: a sum of the heads' scores with one weight each, and a bias for each class.

A row of scores, one for each class, is called a signal. The blend's weights are learned by online
Newton steps on the objective's loss, which also calibrates the prediction.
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
    """Write each class's blended score into `scores`."""
    for k in range(len(scores)):
        scores[k] = weights.classes[k, BIAS]
    for signal in range(len(weights.blend)):
        share = weights.blend[signal]
        row = signals[signal]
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
def newton_step(blend: Array, curvature: Array, newton: Array, weight: float) -> None:
    """Move the blend's weights after one record.

    `newton` has the lower half of that record's curvature, and its gradient in the last row.
    """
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
