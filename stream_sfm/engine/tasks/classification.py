"""One class a record."""

from collections.abc import Sequence

import numpy as np

from stream_sfm.engine.outcome import Predictions, Scored, Served
from stream_sfm.engine.steps import Steps
from stream_sfm.engine.tasks.task import Task
from stream_sfm.records.block import Label
from stream_sfm.records.canonical import canonical
from stream_sfm.records.classes import Classes


def _for_model(steps: Steps, classes: Classes) -> Sequence[Label | None]:
    """The labels as the model spells their classes."""
    found: dict[str | None, Label | None] = {
        label: classes.find(label) for label in set(steps.labels) if label is not None
    }
    if all(label == own for label, own in found.items()):
        return steps.labels
    return list(map(found.get, steps.labels))


def _judged(served: Served, labels: Sequence[Label]) -> Scored:
    places = {name: column for column, name in enumerate(served.classes)}
    columns = {label: places[canonical(label)] for label in set(labels)}
    truth = np.fromiter(map(columns.__getitem__, labels), np.int64, len(labels))
    foreseen = truth < served.known
    for rows, known in served.columns_then:
        foreseen[rows] = np.isin(truth[rows], known)
    about = served.ids, served.texts, served.classes, served.proba
    return Scored(*about, truth, served.known, foreseen, served.lag)


TASK = Task(
    classes=Classes,
    for_model=_for_model,
    classes_in=lambda labels: list(map(canonical, dict.fromkeys(labels))),
    predictions=Predictions,
    judged=_judged,
)
