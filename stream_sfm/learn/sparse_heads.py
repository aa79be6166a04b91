"""The heads whose weights stand in the dictionary: nodes, position and counts.

With few classes the loop over patterns is innermost, and with many the loop over classes.
"""

import numpy as np

from stream_sfm.compiled import Array, kernel, summing_kernel
from stream_sfm.embed.table import FREQUENCY, Table
from stream_sfm.learn.losses import squared_length
from stream_sfm.learn.state import SQUARES, WEIGHTS
from stream_sfm.maps.elementary import logarithm

RATE = np.float32(0.6)
DAMPING = np.float32(0.01)  # AdaGrad's epsilon
REPEAT_WEIGHT = np.float32(0.4)
IDF_FLOOR = np.float32(0.33)
COUNT_SCALE = np.float32(0.3)
_MANY_CLASSES = 8
_ONE = np.float32(1)


@summing_kernel
def weigh_by_rarity(table: Table, slots: Array, counts: Array, records: float, out: Array) -> None:
    """TF-IDF, scaled to unit length."""
    for j in range(len(slots)):
        out[j] = table.words[slots[j], FREQUENCY]
    everywhere = logarithm(np.float32(records + 1)) + IDF_FLOOR
    squares = np.float32(1e-9)
    for j in range(len(slots)):
        rarity = everywhere - logarithm(out[j] + np.float32(0.5))
        out[j] = (_ONE + REPEAT_WEIGHT * logarithm(counts[j])) * rarity
        squares += out[j] * out[j]
    scale = _ONE / np.sqrt(squares)
    for j in range(len(slots)):
        out[j] *= scale


@summing_kernel
def score_linear(rows: Array, slots: Array, inputs: Array, scores: Array) -> None:
    if len(scores) < _MANY_CLASSES:
        for k in range(len(scores)):
            column, total = np.uint64(WEIGHTS + k), np.float32(0)
            for j in range(len(slots)):
                total += inputs[j] * rows[slots[j], column]
            scores[k] = total
    else:
        scores[:] = 0
        for j in range(len(slots)):
            weights, value = rows[slots[j], WEIGHTS:], inputs[j]
            for k in range(len(scores)):
                scores[k] += value * weights[k]


@kernel
def learn_linear(rows: Array, slots: Array, inputs: Array, errors: Array, steps: Array) -> None:
    """AdaGrad, with one sum of squared gradients for all the classes of a pattern."""
    error_squares = squared_length(errors)
    for j in range(len(slots)):
        steps[j] = rows[slots[j], SQUARES] + inputs[j] * inputs[j] * error_squares
        rows[slots[j], SQUARES] = steps[j]
    for j in range(len(slots)):
        steps[j] = RATE * inputs[j] / np.sqrt(steps[j] + DAMPING)
    if len(errors) < _MANY_CLASSES:
        for k in range(len(errors)):
            column, error = np.uint64(WEIGHTS + k), errors[k]
            for j in range(len(slots)):
                rows[slots[j], column] -= steps[j] * error
    else:
        for j in range(len(slots)):
            weights, step = rows[slots[j], WEIGHTS:], steps[j]
            for k in range(len(errors)):
                weights[k] -= step * errors[k]


@summing_kernel
def score_counts(
    rows: Array, first: int, slots: Array, lifts: Array, scores: Array, spare: Array
) -> None:
    """For each class, the sum over patterns of ln(1 + count x lift). Counts begin at `first`."""
    if len(scores) < _MANY_CLASSES:
        for k in range(len(scores)):
            column, lift, total = np.uint64(first + k), lifts[k], np.float32(0)
            for j in range(len(slots)):
                spare[j] = rows[slots[j], column]
            for j in range(len(slots)):
                total += logarithm(_ONE + spare[j] * lift)
            scores[k] = total
    else:
        scores[:] = 0
        for slot in slots:
            if slot:
                counts = rows[slot, first:]
                for k in range(len(scores)):
                    scores[k] += logarithm(_ONE + counts[k] * lifts[k])


@kernel
def learn_counts(rows: Array, column: int, slots: Array, weight: float) -> None:
    for slot in slots:
        rows[slot, np.uint64(column)] += np.float32(weight)
