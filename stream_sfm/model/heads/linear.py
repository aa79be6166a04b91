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
    """Write the signal of some patterns, whose values are in `Scratch.inputs`."""
    scratch = state.scratch
    slots = scratch.slots[place.start : place.end]
    inputs = scratch.inputs[place.start : place.end]
    score_linear(state.cells, slots, inputs, scratch.signals[place.signal][: state.plan.classes])


@step
def _score(state: State, record: ParsedRecord, place: HeadSpan) -> None:
    for j in range(place.start, place.end):
        state.scratch.inputs[np.uint64(j)] = record.counts[np.uint64(j)]
    score_inputs(state, place)


@step
def learn(state: State, record: ParsedRecord, place: HeadSpan) -> None:
    """Teach some patterns' weights the label in the scratch."""
    if record.foreseen or not head_errors(state, place.signal, record.weight):
        return
    scratch = state.scratch
    slots = scratch.slots[place.start : place.end]
    inputs = scratch.inputs[place.start : place.end]
    errors = scratch.errors[: state.plan.classes]
    learn_linear(state.cells, slots, inputs, errors, scratch.spare, scratch.notable)


def add_contributions(scored: ScoredRecord, out: Array) -> None:
    """Add each of the head's patterns' part in the explained score to `out`."""
    members = slice(scored.place.start, scored.place.end)
    inputs = scored.state.scratch.inputs[members]
    contrast = scored.contrast[scored.place.signal]
    for k in np.flatnonzero(contrast).tolist():
        weights, _ = scored.cells(k)
        out[members] += contrast[k] * inputs * weights[members]


def linear_head(name: str, wanted: Callable[[Settings, Fields], bool], **own: Any) -> Head:
    """A head that needs to say only what its patterns are: see `Head` for `own`."""
    return Head(name, (name,), wanted, _score, learn, add_contributions, **own)
