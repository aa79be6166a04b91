"""A task's scores, tables and warnings."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

Summary = dict[str, Any]


@dataclass(frozen=True)
class Task:
    evaluation: Callable[[bool], Any]  # made for each model, given whether that is frozen
    scores: Callable[[Any], Summary]  # from an evaluation
    about_labels: Callable[[Any], Summary]  # their classes, and the baselines
    columns: Callable[[Summary], dict[str, tuple[str, str]]]  # title -> a score's key and format
    baselines: dict[str, str]  # key -> title
    # Given the evaluation, and whether the model learns and is saved.
    cautions: Callable[[Any, bool, bool], Iterable[str]] = lambda *_: ()
    class_title: str = "class"
