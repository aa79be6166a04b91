"""The head `counts`: how often each pattern came with each class, much as in naive Bayes.

It gives the blend three scores: of the nodes, of the substrings and of the shapes.
"""

import math

import numpy as np

from stream_sfm.model.dictionary.sums import learn_counts, score_counts
from stream_sfm.model.heads.head import OWN, Head, HeadSpan, ScoredRecord
from stream_sfm.model.state import MASS, ParsedRecord, State
from stream_sfm.support.compiled import Array, step

SCALE = 0.3


@step
def score_slots(state: State, place: HeadSpan, scale: float) -> None:
    """Write the counts' score of some patterns into their signal."""
    scratch = state.scratch
    classes = state.plan.classes
    scores = scratch.signals[place.signal][:classes]
    slots = scratch.slots[place.start : place.end]
    mass = state.weights.totals[MASS] + classes
    score_counts(state.cells, slots, scratch.lifts, mass, scores, scratch.sums)
    for k in range(classes):
        scores[k] *= np.float32(scale)


@step
def learn_slots(state: State, record: ParsedRecord, place: HeadSpan) -> None:
    """Count some patterns for each of the record's classes."""
    if record.rehearsed:
        return
    scratch = state.scratch
    slots = state.scratch.slots[place.start : place.end]
    for k in scratch.met[1 : 1 + scratch.met[0]]:
        learn_counts(state.cells, slots, k, record.weight * scratch.truth[k])


def add_count_contributions(
    scored: ScoredRecord, place: HeadSpan, scale: float, out: Array
) -> None:
    """Add each of some patterns' part in the explained score to `out`."""
    members = slice(place.start, place.end)
    contrast = scored.contrast[place.signal]
    for k in np.flatnonzero(contrast).tolist():
        _, counts = scored.cells(k)
        lifted = counts[members] * scored.state.scratch.lifts[k]
        out[members] += scale * contrast[k] * np.log1p(lifted)


@step
def _score(state: State, record: ParsedRecord, place: HeadSpan) -> None:
    bounds = record.bounds
    for group in range(OWN):
        members = HeadSpan(place.signal + group, bounds[group], bounds[group + 1])
        score_slots(state, members, SCALE / math.sqrt(max(bounds[OWN], 1)))


@step
def _learn(state: State, record: ParsedRecord, place: HeadSpan) -> None:
    learn_slots(state, record, HeadSpan(place.signal, 0, record.bounds[OWN]))


def _add_contributions(scored: ScoredRecord, out: Array) -> None:
    bounds = scored.bounds
    for group in range(OWN):
        members = HeadSpan(scored.place.signal + group, bounds[group], bounds[group + 1])
        add_count_contributions(scored, members, SCALE / math.sqrt(max(bounds[OWN], 1)), out)


COUNTS_HEAD = Head(
    "counts",
    ("counts.nodes", "counts.short", "counts.long"),
    lambda settings, _: "counts" in settings.heads,
    _score,
    _learn,
    _add_contributions,
)
