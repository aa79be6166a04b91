"""The linear head on random features: `sfm`, and any embedding with any map."""

import math

import numpy as np

from stream_sfm.compiled import Array, summing_kernel
from stream_sfm.learn.losses import squared_length
from stream_sfm.learn.state import DENSE_RECORDS, DENSE_SQUARES

RATE = 20.0
DAMPING = 1e-3
MEAN_MEMORY = 10_000  # records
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
def learn_dense(weights: Array, mean: Array, totals: Array, centred: Array, errors: Array) -> None:
    """Gradient descent, with steps that shrink as the squared gradients add up."""
    totals[DENSE_RECORDS] += 1
    share = np.float32(1 / min(totals[DENSE_RECORDS], MEAN_MEMORY))
    squares = np.float32(0)
    for i in range(len(centred)):
        mean[i] += share * centred[i]
        squares += centred[i] * centred[i]
    error_squares = squared_length(errors)
    totals[DENSE_SQUARES] += float(squares) * error_squares
    rate = RATE / math.sqrt(totals[DENSE_SQUARES] + DAMPING)
    for k in range(len(errors)):
        if errors[k] * errors[k] > _NEGLIGIBLE * error_squares:
            step = np.float32(rate * errors[k])
            for i in range(len(centred)):
                weights[k, i] -= step * centred[i]
