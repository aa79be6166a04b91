"""From scores to probabilities that add up to 1."""

from stream_sfm.maps.elementary import exponential
from stream_sfm.support.compiled import Array, step, summing_step


@step
def largest(values: Array) -> int:
    """The place of the first of the largest values."""
    place = 0
    top = values[0]
    for k in range(1, len(values)):
        if values[k] > top:
            place = k
            top = values[k]
    return place


@summing_step
def softmax(values: Array) -> None:
    """Turn scores into probabilities, in place."""
    top = values[largest(values)]
    total = 0.0
    for k in range(len(values)):
        values[k] = exponential(values[k] - top)
        total += values[k]
    for k in range(len(values)):
        values[k] *= 1 / total
