"""The probabilities against which the label of a record with one class is judged.

The model's own would not do, since the blend goes along with wrong labels after a few of them. The
counts head is the slowest to do so, but alone it knows less. The judge is a mean of the two.
"""

import numpy as np

from stream_sfm.maps.elementary import logarithm
from stream_sfm.model.guard.cusum import SHARPNESS
from stream_sfm.model.softmax import softmax
from stream_sfm.model.state import ABSENT, State
from stream_sfm.support.compiled import Array, step

_COUNTS_SHARE = 0.5
# The counts' scores are multiplied by 2 + SHARPNESS, which is learned so as to calibrate the judge.
_LEAST_FACTOR = 2.0
_MOST_SHARPNESS = 4.0
_SHARPNESS_RATE = 0.005


@step
def judge_classes(state: State, judged: Array, frozen: bool) -> None:
    """Write the judge's probabilities to `judged`. Unless `frozen`, learn from the label."""
    scratch = state.scratch
    first = state.plan.counts_signal
    if first == ABSENT:
        for k in range(len(judged)):
            judged[k] = scratch.outputs[k]
        return
    watch = state.weights.watch
    signals = scratch.signals
    counts = scratch.errors[: len(judged)]
    factor = _LEAST_FACTOR + watch[SHARPNESS]
    for k in range(len(judged)):
        counts[k] = signals[first, k] + signals[first + 1, k] + signals[first + 2, k]
        by_counts = factor * counts[k] + signals[-1, k]
        by_blend = logarithm(np.float32(max(scratch.outputs[k], 1e-30)))
        judged[k] = _COUNTS_SHARE * by_counts + (1 - _COUNTS_SHARE) * by_blend
    softmax(judged)
    if frozen:
        return
    slope = -np.float64(counts[scratch.met[1]])
    for k in range(len(judged)):
        slope += judged[k] * counts[k]
    sharpness = watch[SHARPNESS] - _SHARPNESS_RATE * min(max(slope, -1.0), 1.0)
    watch[SHARPNESS] = min(max(sharpness, 0.0), _MOST_SHARPNESS)
