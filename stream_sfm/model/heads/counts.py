"""The head `counts`: how often each pattern came with each class, much as in naive Bayes.

It gives the blend three scores: of the nodes, of the substrings and of the shapes.
"""

import math

import numpy as np

from stream_sfm.model.dictionary.sums import learn_counts, score_counts
from stream_sfm.model.heads.head import OWN, Head, Place, Scored
from stream_sfm.model.state import MASS, Record, State
from stream_sfm.support.compiled import Array, step

SCALE = 0.3


@step
def score_slots(state: State, place: Place, scale: float) -> None:
    work, classes = state.work, state.plan.classes
    scores, slots = work.signals[place.signal][:classes], work.slots[place.start : place.end]
    mass = state.weights.totals[MASS] + classes
    score_counts(state.cells, slots, work.lifts, mass, scores, work.sums)
    for k in range(classes):
        scores[k] *= np.float32(scale)


@step
def learn_slots(state: State, record: Record, place: Place) -> None:
    work, slots = state.work, state.work.slots[place.start : place.end]
    for k in work.met[1 : 1 + work.met[0]]:
        learn_counts(state.cells, slots, k, record.weight * work.truth[k])


def add_pushes(scored: Scored, place: Place, scale: float, out: Array) -> None:
    members, contrast = slice(place.start, place.end), scored.contrast[place.signal]
    for k in np.flatnonzero(contrast).tolist():
        lifted = scored.cells(k)[1][members] * scored.state.work.lifts[k]
        out[members] += scale * contrast[k] * np.log1p(lifted)


@step
def _score(state: State, record: Record, place: Place) -> None:
    bounds = record.bounds
    for group in range(OWN):
        members = Place(place.signal + group, bounds[group], bounds[group + 1])
        score_slots(state, members, SCALE / math.sqrt(max(bounds[OWN], 1)))


@step
def _learn(state: State, record: Record, place: Place) -> None:
    learn_slots(state, record, Place(place.signal, 0, record.bounds[OWN]))


def _pushes(scored: Scored, out: Array) -> None:
    bounds = scored.bounds
    for group in range(OWN):
        members = Place(scored.place.signal + group, bounds[group], bounds[group + 1])
        add_pushes(scored, members, SCALE / math.sqrt(max(bounds[OWN], 1)), out)


HEAD = Head(
    ("counts.nodes", "counts.short", "counts.long"),
    lambda settings, _: "counts" in settings.heads,
    _score,
    _learn,
    _pushes,
)
