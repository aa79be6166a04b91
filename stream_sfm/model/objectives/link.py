"""A rising broken line from a tag's blended score to its log odds, learned by AdaGrad.

Tags are mostly absent, so the blend fits the low scores and is too sure of the high ones. The line
is the identity up to its first knot, and each later knot has a shift that all tags share.
"""

import math

import numpy as np

from stream_sfm.maps.elementary import exponential
from stream_sfm.support.compiled import Array, inline, step

_FIRST = -5.0  # the score at the first knot
_APART = 2.0
_KNOTS = 9
_LEAST_SLOPE = 0.02
_RATE = 0.7
_HIGH_SCORE = 1.5
_FIRST_HIGH_SLOPE = 0.1


def new_link() -> Array:
    """The knots' shifts, and then their squared gradients.

    High scores are rare, so the line learns slowly there. It starts nearly flat, and a tag is given
    a high probability only once such scores have come true.
    """
    scores = _FIRST + _APART * np.arange(_KNOTS)
    shifts = (_FIRST_HIGH_SLOPE - 1) * np.maximum(scores - _HIGH_SCORE, 0)
    return np.append(shifts, np.zeros(_KNOTS))


def is_link(stored: Array) -> bool:
    """Whether a stored array can be a link."""
    return bool(stored[_KNOTS:].min() >= 0)


@inline
def logistic(score: float) -> float:
    """The probability with these log odds."""
    return 1 / (1 + exponential(min(-score, 700.0)))


@inline
def stretch_at(link: Array, score: float) -> tuple[float, float]:
    """The line's slope at `score`, and where that stretch of it would cross a score of 0."""
    if not score > _FIRST:
        return 1.0, 0.0
    knot = int(min((score - _FIRST) / _APART, _KNOTS - 1))
    slope = _LEAST_SLOPE
    if knot < _KNOTS - 1:
        slope = 1 + (link[knot + 1] - link[knot]) / _APART
    return slope, (1 - slope) * (_FIRST + _APART * knot) + link[knot]


@step
def learn_link(link: Array, score: float, truth: float, weight: float) -> None:
    """Move the two knots around `score` towards the truth, and keep the line rising."""
    if not score > _FIRST:
        return
    slope, crossing = stretch_at(link, score)
    error = weight * (logistic(slope * score + crossing) - truth)
    place = min((score - _FIRST) / _APART, _KNOTS - 1)
    for knot in range(max(int(place), 1), min(int(place) + 2, _KNOTS)):
        gradient = error * (1 - abs(place - knot))
        link[_KNOTS + knot] += gradient * gradient
        link[knot] -= _RATE * gradient / math.sqrt(1 + link[_KNOTS + knot])
    for knot in range(1, _KNOTS):
        link[knot] = max(link[knot], link[knot - 1] - (1 - _LEAST_SLOPE) * _APART)
