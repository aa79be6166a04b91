"""Scoring and updating the cells of a record's patterns.

Inline cells are taken two classes at a time, with the loop over patterns innermost: there is always
room for an even number.
"""

import math

import numpy as np

from stream_sfm.maps.elementary import logarithm
from stream_sfm.model.dictionary.cells import (
    SQUARES,
    WEIGHTS,
    WIDEST_INLINE,
    Cells,
    block_of,
    cell_for,
    room_to_add,
)
from stream_sfm.support.compiled import Array, inline, step
from stream_sfm.support.compiled.intrinsics import prefetch

RATE = np.float32(0.6)
DAMPING = np.float32(0.01)  # AdaGrad's epsilon
NEGLIGIBLE = 1e-5  # a class with less than this share of the squared errors is left alone
_NEXT = np.uint64(1)
_BLOCKS_AHEAD = 3
_WORDS_A_LINE = 16  # of the processor's cache
# The parts of a float64, and a little under the logarithm of the largest.
_MANTISSA_BITS = 52
_MANTISSA = (1 << _MANTISSA_BITS) - 1
_EXPONENT_OF_ONE = 1023
_LARGEST_LOGARITHM = 680


@step
def prefetch_blocks(cells: Cells, slots: Array) -> None:
    """Ask the processor for the start of each pattern's block."""
    for slot in slots:
        block = block_of(cells, slot)
        prefetch(cells.words, block.weights)
        prefetch(cells.words, block.classes)


@inline
def _prefetch_later(cells: Cells, slots: Array, j: int, counts: bool) -> None:
    """Ask for the weights or the counts of the block a few patterns after the `j`th.

    A block is too short for the processor to find out by itself that all of it is wanted.
    """
    block = block_of(cells, slots[min(j + _BLOCKS_AHEAD, len(slots) - 1)])
    start = block.counts if counts else block.weights
    for at in range(0, block.size, _WORDS_A_LINE):
        prefetch(cells.words, start + at)
        prefetch(cells.words, block.classes + at)


@step
def room_for_record(cells: Cells, slots: Array, classes: int) -> int:
    """The most words of the arena that it takes to give each pattern so many more classes."""
    words = 0
    for slot in slots:
        words += room_to_add(cells, slot, classes)
    return words


@step
def meet_classes(cells: Cells, slots: Array, classes: Array) -> None:
    """See that each pattern has a cell for each of these classes."""
    for slot in slots:
        if slot:
            for k in classes:
                cell_for(cells, slot, k)


@step
def score_linear(cells: Cells, slots: Array, inputs: Array, scores: Array) -> None:
    """For each class, the sum over patterns of input x weight."""
    values = cells.values
    stride = np.uint64(cells.rows.shape[1])
    if cells.width <= WIDEST_INLINE:
        for k in range(0, len(scores), 2):
            column = np.uint64(WEIGHTS + k)
            first = np.float32(0)
            second = np.float32(0)
            for j in range(len(slots)):
                at = slots[j] * stride + column
                first += inputs[j] * values[at]
                second += inputs[j] * values[at + _NEXT]
            scores[k] = first
            if k + 1 < len(scores):
                scores[k + 1] = second
        return
    scores[:] = 0
    for j in range(len(slots)):
        _prefetch_later(cells, slots, j, False)
        block = block_of(cells, slots[j])
        value = inputs[j]
        weights = values[block.weights :]
        if block.classes:
            classes = cells.words[block.classes :]
            for place in range(block.size):
                scores[classes[place]] += value * weights[place]
        else:
            for k in range(min(block.size, len(scores))):
                scores[k] += value * weights[k]


@step
def learn_linear(
    cells: Cells, slots: Array, inputs: Array, errors: Array, steps: Array, notable: Array
) -> None:
    """A step of AdaGrad, with one sum of squared gradients for all the classes of a pattern.

    `steps` and `notable` are scratch.
    """
    values = cells.values
    stride = np.uint64(cells.rows.shape[1])
    error_squares = np.float32(0)
    for error in errors:
        error_squares += error * error
    rows = cells.rows.view(np.float32)
    for j in range(len(slots)):
        steps[j] = rows[slots[j], SQUARES] + inputs[j] * inputs[j] * error_squares
        rows[slots[j], SQUARES] = steps[j]
    for j in range(len(slots)):
        steps[j] = RATE * inputs[j] / np.sqrt(steps[j] + DAMPING)
    if cells.width > WIDEST_INLINE:
        count = 0
        for k in range(len(errors)):
            # Without branches, which the processor could not foresee.
            errors[k] *= errors[k] * errors[k] > NEGLIGIBLE * error_squares
            notable[count] = k
            count += errors[k] != 0
        _step_blocks(cells, slots, steps, errors, notable[:count])
        return
    for k in range(0, len(errors), 2):
        column = np.uint64(WEIGHTS + k)
        first = errors[k]
        second = errors[k + 1] if k + 1 < len(errors) else np.float32(0)
        for j in range(len(slots)):
            at = slots[j] * stride + column
            size = steps[j]
            values[at] -= size * first
            values[at + _NEXT] -= size * second


@step
def _step_blocks(cells: Cells, slots: Array, steps: Array, errors: Array, notable: Array) -> None:
    """Update the weights in an arena. `notable` has the classes with an error: usually few."""
    for j in range(len(slots)):
        block = block_of(cells, slots[j])
        size = steps[j]
        weights = cells.values[block.weights :]
        if block.classes:
            classes = cells.words[block.classes :]
            for place in range(block.size):
                weights[place] -= size * errors[classes[place]]
        elif 8 * len(notable) < block.size:
            for k in notable:
                if k < block.size:
                    weights[k] -= size * errors[k]
        else:
            for k in range(min(block.size, len(errors))):
                weights[k] -= size * errors[k]


@step
def score_counts(
    cells: Cells, slots: Array, lifts: Array, mass: float, scores: Array, products: Array
) -> None:
    """For each class, the sum over patterns of ln(1 + count x lift).

    That is the logarithm of a product. No factor is above `mass`, which says how many can be taken
    together without overflow.
    """
    together = max(1, int(_LARGEST_LOGARITHM / math.log(mass + 4)))
    scores[:] = 0
    for start in range(0, len(slots), together):
        some = slots[start : start + together]
        if cells.width <= WIDEST_INLINE:
            _multiply_inline(cells, some, lifts, products, len(scores))
        else:
            _multiply_blocks(cells, some, lifts, products[: len(scores)])
        for k in range(len(scores)):
            scores[k] += _wide_logarithm(products[k])


@inline
def _wide_logarithm(value: float) -> float:
    """The logarithm, as a float32, of a float64 that may be too large for one."""
    bits = np.float64(value).view(np.int64)
    mantissa = np.int64((bits & _MANTISSA) | (_EXPONENT_OF_ONE << _MANTISSA_BITS)).view(np.float64)
    twos = np.float32(np.int32(bits >> _MANTISSA_BITS) - np.int32(_EXPONENT_OF_ONE))
    return logarithm(np.float32(mantissa)) + twos * np.float32(math.log(2))  # type: ignore[no-any-return]


@inline
def _multiply_inline(
    cells: Cells, slots: Array, lifts: Array, products: Array, classes: int
) -> None:
    """For each class, the product over patterns of 1 + count x lift."""
    values = cells.values
    stride = np.uint64(cells.rows.shape[1])
    for k in range(0, classes, 2):
        column = np.uint64(WEIGHTS + cells.width + k)
        first = 1.0
        second = 1.0
        first_lift = lifts[k]
        second_lift = lifts[k + 1]
        for slot in slots:
            first *= 1 + values[slot * stride + column] * first_lift
            second *= 1 + values[slot * stride + column + _NEXT] * second_lift
        products[k] = first
        products[k + 1] = second


@step
def _multiply_blocks(cells: Cells, slots: Array, lifts: Array, products: Array) -> None:
    """As `_multiply_inline`, for cells in an arena."""
    products[:] = 1
    for j in range(len(slots)):
        _prefetch_later(cells, slots, j, True)
        block = block_of(cells, slots[j])
        counts = cells.values[block.counts :]
        if block.classes:
            classes = cells.words[block.classes :]
            for place in range(block.size):
                products[classes[place]] *= 1 + counts[place] * lifts[classes[place]]
        else:
            for k in range(min(block.size, len(products))):
                products[k] *= 1 + counts[k] * lifts[k]


@step
def score_roots(cells: Cells, slots: Array, inputs: Array, scores: Array) -> None:
    """Add to each class's score the sum over patterns of input x the root of the count."""
    for j in range(len(slots)):
        block = block_of(cells, slots[j])
        counts = cells.values[block.counts :]
        value = inputs[j]
        if block.classes:
            classes = cells.words[block.classes :]
            for place in range(block.size):
                scores[classes[place]] += value * np.sqrt(counts[place])
        else:
            for k in range(min(block.size, len(scores))):
                scores[k] += value * np.sqrt(counts[k])


@step
def learn_counts(cells: Cells, slots: Array, k: int, amount: float) -> None:
    """Add `amount` to each pattern's count for class `k`."""
    if cells.width <= WIDEST_INLINE:
        stride = np.uint64(cells.rows.shape[1])
        column = np.uint64(WEIGHTS + cells.width + k)
        for slot in slots:
            cells.values[slot * stride + column] += np.float32(amount)
        return
    for slot in slots:
        if slot:
            place = cell_for(cells, slot, k)
            cells.values[block_of(cells, slot).counts + place] += np.float32(amount)
