"""The evidence that labels contradict what was learned, added up in cumulative-sum tests.

A label's *surprise* is ln(its class's share / the probability that the judge gave it). On true
labels that is negative on average, however the mix of classes changes. A label is a *hit* if it is
the judge's prediction, and otherwise a *miss*. There are three kinds of sums, from 0 to CERTAIN:

- `ALL_LABELS` takes every miss, and falls with every hit. It finds a fault in all classes at once.
- A class's `AS_PREDICTION` does the same, but only for the texts that are predicted as that class.
- A class's `AS_LABEL` takes the surprise of every label of that class.

A miss is as suspect as the first sum, or as the lesser of the other two for its two classes.
Scattered noise raises only AS_LABEL, and a true wave of one class only AS_PREDICTION.
docs/wrong-labels.md measures the whole.
"""

import math

from stream_sfm.model.softmax import largest
from stream_sfm.model.state import ABSENT, AS_LABEL, AS_PREDICTION, RECORDS, State
from stream_sfm.support.compiled import Array, step

SUSPECT = 8.0  # misses are held back above this
CERTAIN = 30.0  # and an episode starts here
YOUNG = 20  # a class with fewer records is expected to surprise
TESTED = 10  # see CHANGES_FORESEEN
_MOST_EVIDENCE = 4.0  # of one label, in either direction
_LEAST_HIT = 0.5  # that a hit takes from a sum
_JUST_SUSPECT = SUSPECT + 0.5
_IMPROBABLE_RUN = 5.0  # -ln of the chance of a run of one class, by its share
# A run that is this improbable is held, until the sum of its surprises has fallen to _TRUE_WAVE.
_UNHEARD_OF_RUN = 10.0
_TRUE_WAVE = -10.0
# A label that the model finds less likely is held at once: a few could turn so sure a model round.
_UNTHINKABLE = 1e-3
_A_ROW = 3  # so many mistakes, or labels of one class, in a row are no chance
_LEAST_USUAL_DOUBT = 0.1
_DOUBT_MEMORY = 300

# Places in `Weights.watch`.
ALL_LABELS = 0
SHARPNESS = 1  # see judge.py
USUAL_DOUBT = 2  # the mean probability that the model gave to the classes it did not predict
# How often the judge was right about a label that differed from the one before, up to TESTED.
# Until then it may only have learned to repeat the last label, as from a file sorted by class.
CHANGES_FORESEEN = 3
# The latest label. Its classes are ABSENT if it has none.
GIVEN = 4
PREDICTED = 5
SURPRISE = 6
SUSPICION = 7
# The latest labels of one class in a row: how many, and how often their prediction changed.
RUN_LENGTH = 8
RUN_CHANGES = 9
MISTAKES_IN_A_ROW = 10  # of the model itself, not of the judge
HIT_EVIDENCE = 11  # what the latest label takes from a sum; 0 for a miss
MISTAKES_IMPROBABILITY = 12  # -ln of the probability of those in a row, by the model's own doubts
RUN_SURPRISE = 13  # the sum over the latest labels of one class


@step
def class_surprise(state: State, judged: Array, frozen: bool) -> float:
    """Note a label of one or more classes as the latest, and return its surprise.

    `judged` has the judge's probabilities. Of several classes, the likeliest counts. Unless
    `frozen`, the record counts towards what is usual.
    """
    watch = state.weights.watch
    scratch = state.scratch
    predicted = largest(judged)
    given = scratch.met[1]
    for k in scratch.met[2 : 1 + scratch.met[0]]:
        if judged[k] > judged[given]:
            given = k
    _note_classes(state, given, predicted)
    share = 0.5 / scratch.lifts[given]
    ratio = share / max(judged[given], 1e-30)
    watch[HIT_EVIDENCE] = 0
    if given == predicted:  # how far the text has raised the odds of its class
        odds_ratio = max(1 - share, 1e-9) / max(ratio * (1 - judged[given]), 1e-30)
        watch[HIT_EVIDENCE] = min(max(math.log(odds_ratio), _LEAST_HIT), _MOST_EVIDENCE)
    surprise = math.log(min(ratio, _as_correction(state, frozen)))
    if _is_one_label_for_all(state, given):
        watch[HIT_EVIDENCE] = 0
        return _MOST_EVIDENCE
    if surprise <= 0:
        return max(surprise, -_MOST_EVIDENCE)
    return min(surprise, _MOST_EVIDENCE) * _experience(state, given, predicted)


@step
def _is_one_label_for_all(state: State, given: int) -> bool:
    """Whether a class has come only in this run, and on texts that are predicted differently.

    The judge cannot be asked about it, as a few labels of a new class win it over.
    """
    watch = state.weights.watch
    is_new = state.weights.classes[given, RECORDS] < min(watch[RUN_LENGTH], YOUNG)
    return bool(is_new and watch[RUN_CHANGES] >= _A_ROW and watch[CHANGES_FORESEEN] >= TESTED)


@step
def _note_classes(state: State, given: int, predicted: int) -> None:
    """Make a label the latest, and follow the run that it belongs to."""
    watch = state.weights.watch
    previous = int(watch[GIVEN])
    if previous != ABSENT and state.scratch.truth[previous] > 0:
        watch[RUN_LENGTH] += 1
        if predicted != watch[PREDICTED]:
            watch[RUN_CHANGES] += 1
    else:
        watch[RUN_LENGTH] = 1
        watch[RUN_CHANGES] = 0
        watch[RUN_SURPRISE] = 0
        if given == predicted:
            watch[CHANGES_FORESEEN] = min(watch[CHANGES_FORESEEN] + 1, TESTED)
    watch[GIVEN] = given
    watch[PREDICTED] = predicted


@step
def _as_correction(state: State, frozen: bool) -> float:
    """How much likelier the record is among wrong labels than among corrections, if it may be one.

    Either shows as nothing but mistakes, but corrections come mostly where the model was in doubt.
    """
    watch = state.weights.watch
    proba = state.scratch.outputs[: state.plan.classes]
    guess = largest(proba)
    doubt = max(1 - proba[guess], 1e-9)
    if state.scratch.truth[guess] == 0:
        watch[MISTAKES_IN_A_ROW] += 1
        watch[MISTAKES_IMPROBABILITY] -= math.log(doubt)
    else:
        watch[MISTAKES_IN_A_ROW] = 0
        watch[MISTAKES_IMPROBABILITY] = 0
    if watch[MISTAKES_IN_A_ROW] >= _A_ROW:
        return float(max(watch[USUAL_DOUBT], _LEAST_USUAL_DOUBT) / doubt)
    if not frozen:
        memory = min(state.weights.totals[RECORDS] + 1, _DOUBT_MEMORY)
        watch[USUAL_DOUBT] += (doubt - watch[USUAL_DOUBT]) / memory
    return math.inf


@step
def _experience(state: State, given: int, predicted: int) -> float:
    """How far, from 0 to 1, the model has earned the right to be surprised."""
    watch = state.weights.watch
    records = state.weights.classes[predicted, RECORDS]
    if watch[RUN_LENGTH] < _A_ROW:  # a job can be stuck on a class that is new
        records = min(records, state.weights.classes[given, RECORDS])
    return float(min(records / YOUNG, watch[CHANGES_FORESEEN] / TESTED))


@step
def classless_surprise(state: State, surprise: float) -> float:
    """Note a label without a class as the latest. It is a miss if its surprise is positive."""
    watch = state.weights.watch
    watch[GIVEN] = ABSENT
    watch[PREDICTED] = ABSENT
    watch[RUN_LENGTH] = 0
    watch[RUN_CHANGES] = 0
    watch[MISTAKES_IN_A_ROW] = 0
    watch[HIT_EVIDENCE] = 0 if surprise > 0 else _LEAST_HIT
    return surprise


@step
def add_evidence(state: State, surprise: float) -> float:
    """Add the latest label to the sums, and return how suspect it is."""
    watch = state.weights.watch
    hit = watch[HIT_EVIDENCE]
    watch[ALL_LABELS] = _added(watch[ALL_LABELS], -hit if hit else surprise)
    suspicion = watch[ALL_LABELS]
    given = int(watch[GIVEN])
    if given != ABSENT:
        label_row = state.weights.classes[given]
        predicted_row = state.weights.classes[int(watch[PREDICTED])]
        watch[RUN_SURPRISE] += surprise
        least = 0.0
        if surprise == _MOST_EVIDENCE and state.scratch.outputs[given] < _UNTHINKABLE:
            least = _JUST_SUSPECT
        as_label = _added(label_row[AS_LABEL], surprise)
        as_prediction = _added(predicted_row[AS_PREDICTION], -hit if hit else max(surprise, 0.0))
        label_row[AS_LABEL] = max(as_label, least)
        predicted_row[AS_PREDICTION] = max(as_prediction, least)
        suspicion = max(suspicion, min(label_row[AS_LABEL], predicted_row[AS_PREDICTION]))
    if hit:
        suspicion = 0.0
    if given != ABSENT and _may_be_stuck(state, given):
        suspicion = max(suspicion, _JUST_SUSPECT)
    watch[SURPRISE] = surprise
    watch[SUSPICION] = suspicion
    return float(suspicion)


@step
def _may_be_stuck(state: State, given: int) -> bool:
    """Whether a long run of one class has begun to surprise, or has yet to prove itself.

    Its hits are then held too, since they would draw the model to that class and end the surprise.
    """
    watch = state.weights.watch
    row = state.weights.classes[given]
    run = watch[RUN_LENGTH]
    may_be_corrections = watch[MISTAKES_IN_A_ROW] >= run + _A_ROW  # they began before the run
    if run <= _A_ROW or may_be_corrections:
        return False
    improbability = -run * math.log(0.5 / state.scratch.lifts[given])
    if row[AS_LABEL] > SUSPECT / 2:
        return bool(improbability >= _IMPROBABLE_RUN)
    is_known = row[RECORDS] >= YOUNG + run and watch[CHANGES_FORESEEN] >= TESTED
    return bool(is_known and improbability >= _UNHEARD_OF_RUN and watch[RUN_SURPRISE] > _TRUE_WAVE)


@step
def may_concern_suspects(state: State) -> bool:
    """Whether the class predicted for the latest label is suspect, or may have been until now."""
    predicted = int(state.weights.watch[PREDICTED])
    if predicted == ABSENT:
        return False
    return bool(state.weights.classes[predicted, AS_PREDICTION] >= SUSPECT - _MOST_EVIDENCE)


@step
def _added(total: float, evidence: float) -> float:
    return min(max(total + evidence, 0.0), CERTAIN)
