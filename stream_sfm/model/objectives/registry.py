"""The tasks by name, and compiled steps that pick a task's own by its number."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np

from stream_sfm.model import settings
from stream_sfm.model.objectives.objective import Objective
from stream_sfm.model.state import State
from stream_sfm.support.compiled import step, summing_step

OBJECTIVES: dict[str, Objective] = {
    name: import_module(f"{__package__}.{name.replace('-', '_')}").OBJECTIVE
    for name in settings.TASKS
}


def _by_number(name: str, number: int = 0) -> Any:
    """Compiled code cannot index functions, so each task's step falls through to the next."""
    own = getattr(OBJECTIVES[settings.TASKS[number]], name)
    later = _by_number(name, number + 1) if number + 1 < len(OBJECTIVES) else None

    def last(task: int, arguments: Any) -> Any:
        return own(*arguments)

    def either(task: int, arguments: Any) -> Any:
        return own(*arguments) if task == number else later(task, arguments)  # type: ignore[misc]

    return step(either if later else last)


# Each takes the task's number and a tuple of the arguments that `Objective` gives.
set_prior: Callable[[int, Any], None] = _by_number("prior")
predict: Callable[[int, Any], None] = _by_number("predict")
take_label: Callable[[int, Any], None] = _by_number("take")
judge: Callable[[int, Any], tuple[float, float]] = _by_number("judge")
learn_blend: Callable[[int, Any], None] = _by_number("learn")
_errors = _by_number("errors")


@summing_step
def head_errors(state: State, signal: int, weight: float) -> bool:
    """Leave the gradient of a head's loss in `Scratch.errors`, and say if it is worth learning."""
    plan, scratch = state.plan, state.scratch
    exact, errors = scratch.sums[: plan.classes], scratch.errors[: plan.classes]
    _errors(
        plan.task, (scratch.signals[signal], scratch.signals[-1], scratch.truth, plan.hinge, exact)
    )
    squares = 0.0
    for k in range(len(errors)):
        errors[k] = np.float32(weight * exact[k])
        squares += exact[k] * exact[k]
    # A small weight does not count here, since all of a stream's weights may be small.
    return squares * max(weight * weight, 1.0) >= plan.sure
