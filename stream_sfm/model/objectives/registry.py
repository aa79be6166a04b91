"""The objectives by their task's name, and compiled steps that pick one by its number."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stream_sfm.model.objectives.classification import ClassObjective
from stream_sfm.model.objectives.multi_label import TagObjective
from stream_sfm.model.objectives.objective import Objective
from stream_sfm.model.objectives.regression import NumberObjective
from stream_sfm.model.state import State
from stream_sfm.support.compiled import step, summing_step

OBJECTIVES: dict[str, Objective] = {
    "classification": ClassObjective(),
    "multi-label": TagObjective(),
    "regression": NumberObjective(),
}


def _by_number(functions: list[Any], number: int = 0) -> Any:
    """A step that calls one of `functions`, given its number and a tuple of its arguments.

    Compiled code cannot index functions, so each falls through to the next.
    """
    own = functions[number]

    def last(chosen: int, arguments: Any) -> Any:
        return own(*arguments)

    if number == len(functions) - 1:
        return step(last)
    later = _by_number(functions, number + 1)

    def either(chosen: int, arguments: Any) -> Any:
        if chosen == number:
            return own(*arguments)
        return later(chosen, arguments)

    return step(either)


_STEPS = [objective.steps for objective in OBJECTIVES.values()]
set_prior: Callable[[int, Any], None] = _by_number([steps.set_prior for steps in _STEPS])
predict: Callable[[int, Any], None] = _by_number([steps.predict for steps in _STEPS])
take_label: Callable[[int, Any], None] = _by_number([steps.take_label for steps in _STEPS])
judge: Callable[[int, Any], tuple[float, float]] = _by_number([steps.judge for steps in _STEPS])
learn_blend: Callable[[int, Any], None] = _by_number([steps.learn_blend for steps in _STEPS])
_head_errors = _by_number([steps.head_errors for steps in _STEPS])


@summing_step
def head_errors(state: State, signal: int, weight: float) -> bool:
    """Leave the gradient of a head's loss in `Scratch.errors`, and say if it is worth learning."""
    plan = state.plan
    scratch = state.scratch
    exact = scratch.sums[: plan.classes]
    prior = scratch.signals[-1]
    _head_errors(plan.objective, (scratch.signals[signal], prior, scratch.truth, plan.hinge, exact))
    errors = scratch.errors[: plan.classes]
    squares = 0.0
    for k in range(len(errors)):
        errors[k] = np.float32(weight * exact[k])
        squares += exact[k] * exact[k]
    # A small weight does not count here, since all of a stream's weights may be small.
    return squares * max(weight * weight, 1.0) >= plan.least_error
