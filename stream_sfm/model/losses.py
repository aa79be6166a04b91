"""From a head's scores to its errors: the gradient of its loss."""

import math

import numpy as np

from stream_sfm.support.compiled import Array, inline, kernel


@inline
def softmax(values: Array) -> None:
    top = values[0]
    for value in values:
        top = max(top, value)
    total = 0.0
    for k in range(len(values)):
        values[k] = math.exp(values[k] - top)
        total += values[k]
    for k in range(len(values)):
        values[k] /= total


@kernel
def logistic_errors(scores: Array, log_shares: Array, target: int, errors: Array) -> None:
    """The class shares are added first, so that the head need not spend weights on them."""
    for k in range(len(errors)):
        errors[k] = scores[k] + log_shares[k]
    softmax(errors)
    errors[target] -= 1


@kernel
def hinge_errors(scores: Array, target: int, errors: Array) -> None:
    """Crammer and Singer's: the true class must lead its best rival by 1."""
    errors[:] = 0
    rival = target
    for k in range(len(errors)):
        if k != target and (rival == target or scores[k] > scores[rival]):
            rival = k
    if rival != target and scores[target] - scores[rival] < 1:
        errors[rival], errors[target] = 1, -1


@inline
def squared_length(vector: Array) -> float:
    total = np.float32(0)
    for value in vector:
        total += value * value
    return total  # type: ignore[return-value]
