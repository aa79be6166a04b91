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
def _score(state: State, record: Record, place: Place) -> None:
    work, bounds, classes = state.work, record.bounds, state.plan.classes
    mass, scale = state.weights.totals[MASS] + classes, SCALE / math.sqrt(max(bounds[OWN], 1))
    for group in range(OWN):
        scores = work.signals[place.signal + group][:classes]
        slots = work.slots[bounds[group] : bounds[group + 1]]
        score_counts(state.cells, slots, work.lifts, mass, scores, work.sums)
        for k in range(classes):
            scores[k] *= np.float32(scale)


@step
def _learn(state: State, record: Record, place: Place) -> None:
    work = state.work
    for k in work.met[1 : 1 + work.met[0]]:
        learn_counts(
            state.cells, work.slots[: record.bounds[OWN]], k, record.weight * work.truth[k]
        )


def _pushes(scored: Scored, out: Array) -> None:
    end, contrast = scored.bounds[OWN], scored.contrast[scored.place.signal :][:OWN]
    for k in np.flatnonzero(contrast.any(axis=0)).tolist():
        scale = np.repeat(contrast[:, k], np.diff(scored.bounds[: OWN + 1])) / math.sqrt(end or 1)
        out[:end] += SCALE * scale * np.log1p(scored.cells(k)[1][:end] * scored.state.work.lifts[k])


HEAD = Head(
    ("counts.nodes", "counts.short", "counts.long"),
    lambda settings, _: "counts" in settings.heads,
    _score,
    _learn,
    _pushes,
)
