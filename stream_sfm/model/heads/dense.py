"""The heads on a vector: SFM's features, any embedding with any map, the user's or the encoder's.

A vector that begins with NaN is missing: its head scores 0 and learns nothing.
"""

import math
from typing import Any

import numpy as np

from stream_sfm.model.dictionary.sums import NEGLIGIBLE
from stream_sfm.model.objectives.registry import head_errors
from stream_sfm.model.state import DENSE_RECORDS, DENSE_SQUARES, MASS, ParsedRecord, State
from stream_sfm.support.compiled import Array, step, summing_step

RATE = 12.0
DAMPING = 1e-3
MEMORY = 10_000  # records over which the mean and variance are taken
VARIANCE_FLOOR = np.float32(0.1)  # in units of 1 / dim
COSINE_SCALE = np.float32(8)
_LEAST_SQUARES = np.float32(0.01)  # of a unit vector; less off the centre's direction may be noise
_TINY = np.float32(1e-20)
_SETTLED = 500  # until then the mean needs every record, also those with nothing to learn


@step
def score_dense(state: State, record: ParsedRecord) -> None:
    """Write each dense head's signal."""
    weights = state.weights
    scratch = state.scratch
    for head in range(len(weights.dense)):
        scores = scratch.signals[head][: state.plan.classes]
        if math.isnan(record.dense[head, 0]):
            scores[:] = 0
            continue
        mean = weights.dense_moments[head, 0]
        _score(weights.dense[head], mean, record.dense[head], scratch.centred[head], scores)
        if not state.plan.by_means[head]:
            continue
        if state.plan.careful:
            _to_centred_cosines(weights.dense[head], mean, scratch.centred[head], scores)
        else:
            _to_cosines(weights.dense[head], scores)


@step
def learn_dense(state: State, record: ParsedRecord) -> None:
    """Teach each dense head the label in the scratch."""
    for head in range(len(state.weights.dense)):
        if math.isnan(record.dense[head, 0]):
            continue
        if not state.plan.by_means[head]:
            _learn_weights(state, record, head)
        elif not record.rehearsed:
            _learn_means(state, record, head)


@step
def _learn_weights(state: State, record: ParsedRecord, head: int) -> None:
    weights = state.weights
    totals = weights.dense_totals[head]
    is_settled = totals[DENSE_RECORDS] >= _SETTLED
    if is_settled and record.foreseen:
        return
    if head_errors(state, head, record.weight) or not is_settled:
        errors = state.scratch.errors[: state.plan.classes]
        centred = state.scratch.centred[head]
        _descend(weights.dense[head], weights.dense_moments[head], totals, centred, errors)


@step
def _learn_means(state: State, record: ParsedRecord, head: int) -> None:
    weights = state.weights
    scratch = state.scratch
    # Older models keep the means of centred vectors, which suffer from the first, poor centres.
    vector = record.dense[head] if state.plan.careful else scratch.centred[head]
    for k in scratch.met[1 : 1 + scratch.met[0]]:
        amount = record.weight * scratch.truth[k]
        share = amount / (weights.classes[k, MASS] + amount + 1)
        _approach(weights.dense[head, k], vector, share)
    totals = weights.dense_totals[head]
    totals[DENSE_RECORDS] += 1
    share = 1 / min(totals[DENSE_RECORDS], MEMORY)
    _approach(weights.dense_moments[head, 0], record.dense[head], share)


@summing_step
def _score(weights: Array, mean: Array, features: Array, centred: Array, scores: Array) -> None:
    """Score the features less their mean, which would swamp the steps."""
    for i in range(len(features)):
        centred[i] = features[i] - mean[i]
    for k in range(len(scores)):
        total = np.float32(0)
        for i in range(len(centred)):
            total += weights[k, i] * centred[i]
        scores[k] = total


@summing_step
def _to_cosines(means: Array, scores: Array) -> None:
    """Divide each class's score by the length of its mean."""
    for k in range(len(scores)):
        squares = np.float32(1e-6)
        for i in range(means.shape[1]):
            squares += means[k, i] * means[k, i]
        scores[k] *= COSINE_SCALE / np.sqrt(squares)


@summing_step
def _to_centred_cosines(means: Array, centre: Array, centred: Array, scores: Array) -> None:
    """Turn products with the classes' means into cosines, with the centre's direction left out.

    Unlike subtracting the centre, that does not depend on the length of a class's mean.
    """
    centre_squares = _dot(centre, centre) + _TINY
    record_along = _dot(centred, centre)
    record_squares = _dot(centred, centred) - record_along * record_along / centre_squares
    scale = COSINE_SCALE / np.sqrt(max(record_squares, _LEAST_SQUARES))
    for k in range(len(scores)):
        squares = _dot(means[k], means[k])
        along = _dot(means[k], centre)
        product = scores[k] - along * record_along / centre_squares
        squares_left = max(squares - along * along / centre_squares, _LEAST_SQUARES * squares)
        scores[k] = scale * product / np.sqrt(squares_left + _TINY)


@summing_step
def _dot(one: Array, other: Array) -> Any:
    total = np.float32(0)
    for i in range(len(one)):
        total += one[i] * other[i]
    return total


@summing_step
def _approach(mean: Array, vector: Array, share: float) -> None:
    for i in range(len(mean)):
        mean[i] += np.float32(share) * (vector[i] - mean[i])


@summing_step
def _descend(weights: Array, moments: Array, totals: Array, centred: Array, errors: Array) -> None:
    """Gradient descent, with steps that shrink as the squared gradients add up.

    Some features hardly vary and others are noise, so each step is divided by its variance.
    """
    error_squares = np.float32(0)
    for k in range(len(errors)):
        error_squares += errors[k] * errors[k]
    totals[DENSE_RECORDS] += 1
    share = np.float32(1 / min(totals[DENSE_RECORDS], MEMORY))
    dim = np.float32(len(centred))
    mean = moments[0]
    variance = moments[1]
    squares = np.float32(0)
    for i in range(len(centred)):
        value = centred[i]
        mean[i] += share * value
        variance[i] += share * (dim * value * value - variance[i])
        centred[i] = value / (variance[i] + VARIANCE_FLOOR)
        squares += value * centred[i]
    totals[DENSE_SQUARES] += float(squares) * error_squares
    rate = RATE / math.sqrt(totals[DENSE_SQUARES] + DAMPING)
    for k in range(len(errors)):
        if errors[k] * errors[k] > NEGLIGIBLE * error_squares:
            size = np.float32(rate * errors[k])
            for i in range(len(centred)):
                weights[k, i] -= size * centred[i]
