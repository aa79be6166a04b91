"""The evidence that labels contradict what was learned, added up in a cumulative-sum test.

The witness is the counts head, which is the slowest to go along with a change and does not care how
common a class is, with a little of the position head; without them it is the first head. A record
is evidence as far as the witness gives its class less probability than the bare class shares do. A
true wave of one class is thus no evidence. docs/wrong-labels.md measures the whole.
"""

import math

from stream_sfm.model.softmax import largest, softmax
from stream_sfm.model.state import ABSENT, RECORDS, USUAL_EVIDENCE, State
from stream_sfm.support.compiled import Array, step

# Labels are held back from the first of these, and an episode starts at the second.
SUSPECT, CERTAIN = 6.0, 30.0
# Places in `Weights.watch`. The last four are about the latest few labels.
SUSPICION, SHARPNESS, USUAL_DOUBT, EXTRA_DOUBT, MISSES, REPEATS, LAST_CLASS = range(7)
_SLACK, _MOST_EVIDENCE = 0.3, 2.0
_LATEST = 8
_POSITION = 2  # its place in `DICTIONARY_HEADS`, which cannot be imported here
_POSITION_WEIGHT = 0.3
_YOUNG = 20  # a class with fewer records is expected to surprise


@step
def add_evidence(watch: Array, evidence: float) -> float:
    watch[SUSPICION] = min(max(watch[SUSPICION] + evidence - _SLACK, 0.0), CERTAIN)
    return float(watch[SUSPICION])


@step
def class_evidence(state: State, frozen: bool) -> float:
    """Of a record with one or more classes. Unless `frozen`, it also counts towards the usual."""
    watch, scratch, own = state.weights.watch, state.scratch, state.scratch.met[1]
    evidence, doubt = _testimony(state, frozen)
    row, records = state.weights.classes[own], state.weights.totals[RECORDS]
    if evidence > 0:
        evidence *= min(row[RECORDS] / _YOUNG, 1.0)
    usual, missed = (
        row[USUAL_EVIDENCE],
        scratch.truth[largest(scratch.proba[: state.plan.classes])] == 0,
    )
    if evidence > 0 and not missed:
        # The blend knows better, unless it has only taken up a run of one class.
        evidence *= watch[REPEATS] ** 2
    if not frozen:
        row[USUAL_EVIDENCE] += (evidence - usual) / min(row[RECORDS] + _YOUNG, 500)
        watch[USUAL_DOUBT] += (doubt - watch[USUAL_DOUBT]) / min(1 + records / 8, 300)
    watch[EXTRA_DOUBT] += (doubt - watch[USUAL_DOUBT] - watch[EXTRA_DOUBT]) / _LATEST
    watch[MISSES] += (missed - watch[MISSES]) / _LATEST
    watch[REPEATS] += ((own == watch[LAST_CLASS]) - watch[REPEATS]) / _LATEST
    watch[LAST_CLASS] = own
    # Where the witness is often wrong anyway, only being wrong more often counts. Where it is
    # usually right, so does a run of one class that it cannot confirm.
    evidence -= max(usual, -0.1 - 0.2 * watch[REPEATS] ** 3)
    if evidence > 0:  # scattered misses are noise
        evidence *= min(2 * watch[MISSES], 1.0)
    if missed and watch[SUSPICION] < CERTAIN / 2:
        # Nothing but misses, and on records that were in doubt: those are corrections.
        evidence -= watch[MISSES] ** 2 * min(max(5 * watch[EXTRA_DOUBT], 0.0), 1.5)
    return float(evidence)


@step
def _testimony(state: State, frozen: bool) -> tuple[float, float]:
    """The plain evidence, and the logarithm of the witness's doubt about its own best guess."""
    scratch, first, watch = state.scratch, state.plan.counts_signal, state.weights.watch
    scores, proba = scratch.errors[: state.plan.classes], scratch.sums[: state.plan.classes]
    signals, position, shares = scratch.signals, state.plan.signals[_POSITION], 0.0
    for k in range(len(scores)):
        scores[k] = signals[0, k] / 2
    if first != ABSENT:
        for k in range(len(scores)):
            scores[k] = signals[first, k] + signals[first + 1, k] + signals[first + 2, k]
    if first != ABSENT and position != ABSENT:
        for k in range(len(scores)):
            scores[k] += _POSITION_WEIGHT * signals[position, k]
    for k in range(len(scores)):
        proba[k] = (2 + watch[SHARPNESS]) * scores[k] + signals[-1, k]
    softmax(proba)
    evidence = slope = 0.0
    for k in range(len(scores)):
        slope += proba[k] * scores[k]
        shares += 1 / scratch.lifts[k]
    for k in scratch.met[1 : 1 + scratch.met[0]]:
        evidence -= math.log(max(proba[k], 1e-7) * scratch.lifts[k] * shares) / scratch.met[0]
        slope -= scores[k] / scratch.met[0]
    if not frozen:
        watch[SHARPNESS] = min(max(watch[SHARPNESS] - 0.005 * min(max(slope, -1), 1), 0.0), 4.0)
    doubt = math.log(1.001 - proba[largest(proba)])
    return min(max(evidence, -_MOST_EVIDENCE), _MOST_EVIDENCE), doubt
