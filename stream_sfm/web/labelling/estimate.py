"""The model's accuracy, estimated from the records that were picked at random.

Each was predicted before its label was learned. Chosen records are left out, since they are chosen
for being hard.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

FEWEST_CHECKS = 10
_MOST_CHECKS = 200
_CURVE_POINTS = 60
_Z = 1.645  # for an interval of 90%


class RandomCheck(NamedTuple):
    """Whether the model was right about a random record, and how many labels it had by then."""

    labels: int
    is_right: bool


def estimate(checks: Sequence[RandomCheck]) -> dict[str, Any]:
    """The curve of the accuracy, whose last point is the estimate, and the checks behind that."""
    step = max(1, len(checks) // _CURVE_POINTS)
    counts = reversed(range(len(checks), FEWEST_CHECKS - 1, -step))
    curve = [_point(checks[count - _window(count) : count]) for count in counts]
    return {"curve": curve, "checks": _window(len(checks)), "needed": FEWEST_CHECKS}


def _window(count: int) -> int:
    """How many of the latest checks count. The earlier half judged a much weaker model."""
    return min(count, max(FEWEST_CHECKS, count // 2), _MOST_CHECKS)


def _point(checks: Sequence[RandomCheck]) -> dict[str, float]:
    """The share of right answers, with Wilson's interval."""
    count = len(checks)
    accuracy = sum(check.is_right for check in checks) / count
    pull = _Z**2 / count
    middle = (accuracy + pull / 2) / (1 + pull)
    spread = math.sqrt(pull * accuracy * (1 - accuracy) + pull**2 / 4) / (1 + pull)
    return {
        "labels": checks[-1].labels,
        "accuracy": accuracy,
        "low": max(0.0, middle - spread),
        "high": min(1.0, middle + spread),
    }
