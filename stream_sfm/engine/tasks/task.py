"""A task's way from a label's string to the model, and from the model's numbers to a message."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from stream_sfm.engine.outcome import Judged, Predictions, Served
from stream_sfm.engine.steps import Steps
from stream_sfm.records.block import Label
from stream_sfm.records.classes import Classes


@dataclass(frozen=True)
class Task:
    classes: Callable[[Iterable[Label], float], Classes]  # counts what labels bring, to a limit
    for_model: Callable[[Steps, Classes], Sequence[Any]]  # the steps' labels as a model takes them
    classes_in: Callable[[Sequence[Any]], list[str]]  # of such labels
    predictions: type[Predictions]
    judged: Callable[[Served, Sequence[Any]], Judged]
    outputs: tuple[str, ...] = ()  # what a prediction holds, if not a probability a class
