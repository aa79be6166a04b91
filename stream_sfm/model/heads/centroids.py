"""The head `centroids`: the cosine between a record and each class's examples taken together.

It reads what `counts` has counted, so it has nothing to learn, and the order of the examples means
nothing to it. That makes it right from one example a class. Later the other heads know more, so it
fades out as the blend learns, and then costs nothing.
"""

import math

import numpy as np

from stream_sfm.model.dictionary.sums import score_roots
from stream_sfm.model.heads.head import OWN, Head, HeadSpan, ScoredRecord, learn_nothing
from stream_sfm.model.objectives.registry import OBJECTIVES
from stream_sfm.model.settings import Settings
from stream_sfm.model.state import PATTERNS, ParsedRecord, State
from stream_sfm.records.fields import Fields
from stream_sfm.support.compiled import Array, step

SCALE = 10.0  # brings a cosine to the size of the other heads' scores
LESSONS = 2000  # of the blend, over which the head fades out


@step
def _factor(state: State, k: int) -> float:
    """What the scalar product with a class's centroid is multiplied by."""
    fading = 1 - state.weights.lessons[state.scratch.tier[0]] / LESSONS
    length = math.sqrt(state.weights.classes[k, PATTERNS] + 1e-30)
    return SCALE * max(float(fading), 0.0) / length


@step
def _score(state: State, record: ParsedRecord, place: HeadSpan) -> None:
    """A centroid has the root of each pattern's count. `nodes` has left the record's TF-IDF."""
    scratch = state.scratch
    scores = scratch.signals[place.signal][: state.plan.classes]
    scores[:] = 0
    if state.weights.lessons[scratch.tier[0]] >= LESSONS:
        return
    end = record.bounds[OWN]
    score_roots(state.cells, scratch.slots[:end], scratch.inputs[:end], scores)
    for k in range(len(scores)):
        scores[k] *= _factor(state, k)


def _add_contributions(scored: ScoredRecord, out: Array) -> None:
    shared = slice(scored.bounds[OWN])
    inputs = scored.state.scratch.inputs[shared]
    contrast = scored.contrast[scored.place.signal]
    for k in np.flatnonzero(contrast).tolist():
        _, counts = scored.cells(k)
        factor = _factor.py_func(scored.state, k)  # type: ignore[attr-defined]
        out[shared] += contrast[k] * factor * inputs * np.sqrt(counts[shared])


def _is_wanted(settings: Settings, fields: Fields) -> bool:
    has_classes = not OBJECTIVES[settings.task].columns
    return has_classes and "nodes" in settings.heads and "counts" in settings.heads


CENTROIDS_HEAD = Head(
    "centroids", ("centroids",), _is_wanted, _score, learn_nothing, _add_contributions
)
