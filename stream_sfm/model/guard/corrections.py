"""Labels that come only where the model was wrong.

Learned like any others, they would teach the blend that the heads are always wrong. And they would
move the border between two classes until there are as many mistakes on either side, which is too
far towards the rarer one.
"""

import math

from stream_sfm.model.guard.cusum import (
    GIVEN,
    MISTAKES_IMPROBABILITY,
    MISTAKES_IN_A_ROW,
    YOUNG,
)
from stream_sfm.model.softmax import largest
from stream_sfm.model.state import RECORDS, State
from stream_sfm.support.compiled import step

# Labels are taken for corrections after so many mistakes in a row, if those are so improbable.
_LEAST_MISTAKES = 8
_LEAST_IMPROBABILITY = 10.0
# The blend is left alone only if it had learned so many records. A younger one may be far off.
_SETTLED_BLEND = 800
_WEIGHT = 0.5


@step
def is_correction(state: State) -> bool:
    """Whether the label that has just been judged is one of many corrections."""
    watch = state.weights.watch
    if watch[MISTAKES_IN_A_ROW] < _LEAST_MISTAKES:
        return False
    if state.weights.totals[RECORDS] - watch[MISTAKES_IN_A_ROW] < _SETTLED_BLEND:
        return False
    is_known = state.weights.classes[int(watch[GIVEN]), RECORDS] >= YOUNG
    return bool(is_known and watch[MISTAKES_IMPROBABILITY] >= _LEAST_IMPROBABILITY)


@step
def correction_weight(state: State) -> float:
    """The weight at which the heads learn it: less if its class is rarer than the predicted one."""
    lifts = state.scratch.lifts
    guess = largest(state.scratch.outputs[: state.plan.classes])
    shares_ratio = lifts[guess] / lifts[int(state.weights.watch[GIVEN])]
    return _WEIGHT * math.sqrt(min(shares_ratio, 1.0))
