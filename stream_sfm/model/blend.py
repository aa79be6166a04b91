"""The blend: a softmax over the heads' scores, with one weight each and a bias for each class.

Its weights are learned by online Newton steps on the log loss, which also calibrates it.
"""

import math

from stream_sfm.model.losses import softmax
from stream_sfm.model.state import BIAS, BIAS_SQUARES, BLEND_RIDGE, Weights, Work
from stream_sfm.support.compiled import Array, inline, kernel

MEMORY = 2000  # records over which the curvature fades: the heads keep changing under the blend
SURPRISE_SHARE = 0.1  # of squared gradient in the curvature, which bounds a step after an outlier
BIAS_RATE = 0.15


@kernel
def blend(weights: Weights, signals: Array, proba: Array) -> None:
    for k in range(len(proba)):
        proba[k] = weights.classes[k, BIAS]
    for signal in range(len(weights.blend)):
        for k in range(len(proba)):
            proba[k] += weights.blend[signal] * signals[signal, k]
    softmax(proba)


@kernel
def learn_blend(weights: Weights, work: Work, classes: int, target: int, weight: float) -> None:
    proba, signals, count = work.proba[:classes], work.signals, len(weights.blend)
    means, gradient = work.newton[count], work.newton[count + 1]
    for a in range(count):
        means[a] = 0
        for k in range(classes):
            means[a] += proba[k] * signals[a, k]
        gradient[a] = means[a] - signals[a, target]
    for a in range(count):
        for b in range(a + 1):
            covariance = 0.0
            for k in range(classes):
                covariance += proba[k] * (signals[a, k] - means[a]) * (signals[b, k] - means[b])
            seen = (1 - SURPRISE_SHARE) * covariance + SURPRISE_SHARE * gradient[a] * gradient[b]
            fading = (BLEND_RIDGE * (a == b) - weights.curvature[a, b]) / MEMORY
            weights.curvature[a, b] += weight * seen + fading
    _solve(weights.curvature, work.newton, gradient)
    for a in range(count):
        weights.blend[a] -= weight * gradient[a]
    for k in range(classes):
        error, row = weight * (proba[k] - (k == target)), weights.classes[k]
        row[BIAS_SQUARES] += error * error
        row[BIAS] -= BIAS_RATE * error / math.sqrt(1 + row[BIAS_SQUARES])


@inline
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
