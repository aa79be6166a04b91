"""A linear head on patterns, learned by AdaGrad. A head's own patterns bring their input values."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stream_sfm.model.dictionary.sums import learn_linear, score_linear
from stream_sfm.model.heads.head import Head, Place, Scored
from stream_sfm.model.settings import Settings
from stream_sfm.model.state import Record, State
from stream_sfm.model.tasks.registry import head_errors
from stream_sfm.records.fields import Fields
from stream_sfm.support.compiled import Array, step


@step
def score_inputs(state: State, place: Place) -> None:
    work, start, end = state.work, place.start, place.end
    scores = work.signals[place.signal][: state.plan.classes]
    score_linear(state.cells, work.slots[start:end], work.inputs[start:end], scores)


@step
def _score(state: State, record: Record, place: Place) -> None:
    for j in range(place.start, place.end):
        state.work.inputs[np.uint64(j)] = record.counts[np.uint64(j)]
    score_inputs(state, place)


@step
def learn(state: State, record: Record, place: Place) -> None:
    work, start, end = state.work, place.start, place.end
    if not head_errors(state, place.signal, record.weight):
        return
    errors = work.errors[: state.plan.classes]
    learn_linear(
        state.cells, work.slots[start:end], work.inputs[start:end], errors, work.spare, work.notable
    )


def pushes(scored: Scored, out: Array) -> None:
    signal, members = scored.place.signal, slice(scored.place.start, scored.place.end)
    for k in np.flatnonzero(scored.contrast[signal]).tolist():
        inputs = scored.state.work.inputs[members]
        out[members] += scored.contrast[signal, k] * inputs * scored.cells(k)[0][members]


def linear_head(name: str, wanted: Callable[[Settings, Fields], bool], **own: Any) -> Head:
    return Head((name,), wanted, _score, learn, pushes, **own)
