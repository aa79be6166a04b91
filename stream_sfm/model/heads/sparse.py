"""The heads whose weights stand in the dictionary: nodes, position and counts.

With many classes the loop over classes is innermost. With few it is the loop over patterns, for two
classes at a time: there is always room for an even number.
"""

import numpy as np

from stream_sfm.embed.table import FREQUENCY, Table
from stream_sfm.maps.elementary import logarithm
from stream_sfm.model.losses import squared_length
from stream_sfm.model.state import SQUARES, WEIGHTS
from stream_sfm.support.compiled import Array, kernel, summing_kernel

RATE = np.float32(0.6)
DAMPING = np.float32(0.01)  # AdaGrad's epsilon
REPEAT_WEIGHT = np.float32(0.4)
IDF_FLOOR = np.float32(0.33)
COUNT_SCALE = np.float32(0.3)
_MANY_CLASSES = 8
_NEGLIGIBLE = 1e-5  # squared errors that would hardly move a weight
_ONE, _NEXT = np.float32(1), np.uint64(1)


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


@kernel
def score_linear(rows: Array, slots: Array, inputs: Array, scores: Array) -> None:
    if len(scores) < _MANY_CLASSES:
        for k in range(0, len(scores), 2):
            column, first, second = np.uint64(WEIGHTS + k), np.float32(0), np.float32(0)
            for j in range(len(slots)):
                first += inputs[j] * rows[slots[j], column]
                second += inputs[j] * rows[slots[j], column + _NEXT]
            scores[min(k + 1, len(scores) - 1)], scores[k] = second, first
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
    if error_squares < _NEGLIGIBLE:
        return
    for j in range(len(slots)):
        steps[j] = rows[slots[j], SQUARES] + inputs[j] * inputs[j] * error_squares
        rows[slots[j], SQUARES] = steps[j]
    for j in range(len(slots)):
        steps[j] = RATE * inputs[j] / np.sqrt(steps[j] + DAMPING)
    if len(errors) < _MANY_CLASSES:
        for k in range(0, len(errors), 2):
            column, first = np.uint64(WEIGHTS + k), errors[k]
            second = errors[k + 1] if k + 1 < len(errors) else np.float32(0)
            for j in range(len(slots)):
                slot, step = slots[j], steps[j]
                rows[slot, column] -= step * first
                rows[slot, column + _NEXT] -= step * second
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
        firsts, seconds = spare[: len(slots)], spare[len(slots) :]
        for k in range(0, len(scores), 2):
            column = np.uint64(first + k)
            for j in range(len(slots)):
                slot = slots[j]
                firsts[j], seconds[j] = rows[slot, column], rows[slot, column + _NEXT]
            for member in range(k, min(k + 2, len(scores))):
                counts, lift, total = (
                    firsts if member == k else seconds,
                    lifts[member],
                    np.float32(0),
                )
                for j in range(len(slots)):
                    total += logarithm(_ONE + counts[j] * lift)
                scores[member] = total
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
