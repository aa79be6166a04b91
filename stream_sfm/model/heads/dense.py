"""The linear head on random features: `sfm`, and any embedding with any map."""

import math

import numpy as np

from stream_sfm.model.losses import squared_length
from stream_sfm.model.state import DENSE_RECORDS, DENSE_SQUARES
from stream_sfm.support.compiled import Array, summing_kernel

RATE = 12.0
DAMPING = 1e-3
MEMORY = 10_000  # records over which the mean and variance are taken
VARIANCE_FLOOR = np.float32(0.1)  # in units of 1 / dim
_NEGLIGIBLE = 1e-5


@summing_kernel
def score_dense(
    weights: Array, mean: Array, features: Array, centred: Array, scores: Array
) -> None:
    """What all strings have in common is taken off first: it would swamp the steps."""
    for i in range(len(features)):
        centred[i] = features[i] - mean[i]
    for k in range(len(scores)):
        total = np.float32(0)
        for i in range(len(centred)):
            total += weights[k, i] * centred[i]
        scores[k] = total


@summing_kernel
def learn_dense(
    weights: Array, moments: Array, totals: Array, centred: Array, errors: Array
) -> None:
    """Gradient descent, with steps that shrink as the squared gradients add up.

    Some frequencies hardly vary and others are noise, so each step is divided by its variance.
    """
    totals[DENSE_RECORDS] += 1
    share, dim = np.float32(1 / min(totals[DENSE_RECORDS], MEMORY)), np.float32(len(centred))
    mean, variance, squares = moments[0], moments[1], np.float32(0)
    for i in range(len(centred)):
        value = centred[i]
        mean[i] += share * value
        variance[i] += share * (dim * value * value - variance[i])
        centred[i] = value / (variance[i] + VARIANCE_FLOOR)
        squares += value * centred[i]
    error_squares = squared_length(errors)
    totals[DENSE_SQUARES] += float(squares) * error_squares
    rate = RATE / math.sqrt(totals[DENSE_SQUARES] + DAMPING)
    for k in range(len(errors)):
        if errors[k] * errors[k] > _NEGLIGIBLE * error_squares:
            step = np.float32(rate * errors[k])
            for i in range(len(centred)):
                weights[k, i] -= step * centred[i]
