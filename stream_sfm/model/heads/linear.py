"""A linear head on patterns, learned by AdaGrad. A head's own patterns bring their input values."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stream_sfm.model.dictionary.sums import learn_linear, score_linear
from stream_sfm.model.heads.head import Head, HeadSpan, ScoredRecord
from stream_sfm.model.objectives.registry import head_errors
from stream_sfm.model.settings import Settings
from stream_sfm.model.state import ParsedRecord, State
from stream_sfm.records.fields import Fields
from stream_sfm.support.compiled import Array, step


@step
def score_inputs(state: State, place: HeadSpan) -> None:
    scratch, start, end = state.scratch, place.start, place.end
    scores = scratch.signals[place.signal][: state.plan.classes]
    score_linear(state.cells, scratch.slots[start:end], scratch.inputs[start:end], scores)


@step
def _score(state: State, record: ParsedRecord, place: HeadSpan) -> None:
    for j in range(place.start, place.end):
        state.scratch.inputs[np.uint64(j)] = record.counts[np.uint64(j)]
    score_inputs(state, place)


@step
def learn(state: State, record: ParsedRecord, place: HeadSpan) -> None:
    scratch, start, end = state.scratch, place.start, place.end
    if not head_errors(state, place.signal, record.weight):
        return
    errors = scratch.errors[: state.plan.classes]
    learn_linear(
        state.cells,
        scratch.slots[start:end],
        scratch.inputs[start:end],
        errors,
        scratch.spare,
        scratch.notable,
    )


def pushes(scored: ScoredRecord, out: Array) -> None:
    signal, members = scored.place.signal, slice(scored.place.start, scored.place.end)
    for k in np.flatnonzero(scored.contrast[signal]).tolist():
        inputs = scored.state.scratch.inputs[members]
        out[members] += scored.contrast[signal, k] * inputs * scored.cells(k)[0][members]


def linear_head(name: str, wanted: Callable[[Settings, Fields], bool], **own: Any) -> Head:
    return Head((name,), wanted, _score, learn, pushes, **own)
