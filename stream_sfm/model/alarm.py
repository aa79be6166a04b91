"""Notices that the labels have come to contradict what the heads learned.

Heads with shrinking steps would take long to unlearn it, so the model then restarts them. The
witness is the counts head, the slowest to go along with a change, or else the first head. A
record is evidence as far as the witness gives its class less probability than the bare class
shares do. Evidence adds up in a cumulative-sum test.
"""

import math

from stream_sfm.model.losses import logistic_errors
from stream_sfm.model.state import ABSENT, RECORDS, Plan, Weights, Work, class_total
from stream_sfm.support.compiled import inline

_COUNTS_WEIGHT = 2.0
# With these three, no fewer than 43 contradicting records in a row raise the alarm.
_CAP, _SLACK, _LEAST_EVIDENCE = 2.0, 0.6, 60.0
_MEMORY = 5000


@inline
def raises_alarm(plan: Plan, weights: Weights, work: Work, target: int) -> bool:
    errors, signals, first = work.errors[: plan.classes], work.signals, plan.counts
    for k in range(plan.classes):
        errors[k] = signals[0, k]
        if first != ABSENT:
            total = signals[first, k] + signals[first + 1, k] + signals[first + 2, k]
            errors[k] = _COUNTS_WEIGHT * total
    logistic_errors(errors, signals[-1], target, errors)
    shortfall = signals[-1, target] - math.log(max(1.0 + errors[target], 1e-7))
    evidence, records = min(max(shortfall, -_CAP), _CAP), class_total(weights, RECORDS)
    alarm = weights.alarm
    # Where the witness is often wrong anyway, only being wrong more often counts.
    alarm[1] += (evidence - alarm[1]) / min(records, _MEMORY)
    alarm[0] = max(0.0, alarm[0] + evidence - _SLACK - max(alarm[1], 0.0))
    # The more there is to lose, the more evidence it takes.
    return bool(alarm[0] > max(_LEAST_EVIDENCE, math.sqrt(records)))
