"""A labelling job that gives every record the same class. That is no change to follow."""

from stream_sfm.model.ensemble import Ensemble
from stream_sfm.model.guard.cusum import GIVEN, RUN_CHANGES
from stream_sfm.model.objectives.objective import LEAST_PROBABILITY
from stream_sfm.model.state import AGE, RECORDS
from stream_sfm.support.compiled import Array

# A job is stuck if its one label has outlasted so many changes of the prediction.
_STUCK_CHANGES = 6


def stuck_class(trusted: Ensemble) -> int | None:
    """The class of the latest labels, if they have stayed the same while the texts have not."""
    watch = trusted.weights.watch
    return int(watch[GIVEN]) if watch[RUN_CHANGES] >= _STUCK_CHANGES else None


def discount_if_new(trusted: Ensemble, stuck_on: int, proba: Array) -> None:
    """Take out of predictions a class that only the stuck job's first labels have taught."""
    row = trusted.weights.classes[stuck_on]
    if trusted.objective.exclusive and row[AGE] <= row[RECORDS]:
        proba[:, stuck_on] = 0
        proba[:, stuck_on] = LEAST_PROBABILITY * proba.sum(axis=1) + 1e-300
        proba /= proba.sum(axis=1, keepdims=True)
