"""A user's River classifier behind the interface that the engine drives."""

import importlib
import os
import runpy
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from stream_sfm.engine.outcome import Floats, Ints
from stream_sfm.errors import StreamSFMError
from stream_sfm.model.settings import Settings


class _Scores(NamedTuple):
    proba: Floats
    known: Ints
    novelty: Floats


class RiverModel:
    """The classifier gets each text as a string, and no weights.

    River's two-class models want booleans: they get False for the first class, True for the second.
    """

    def __init__(self, classifier: Any, name: str, settings: Settings) -> None:
        self.settings = settings
        self.classes: list[str] = []
        self._classifier, self._name = classifier, name
        self._binary = not getattr(classifier, "_multiclass", True)
        self._targets: dict[str, str | bool] = {}  # each class as the classifier knows it

    @classmethod
    def load(cls, name: str, settings: Settings) -> "RiverModel":
        """`name` is FILE.py:NAME or MODULE:NAME: a classifier, or a function that makes one."""
        place, _, attribute = name.rpartition(":")
        try:
            found = _names_in(place).get(attribute)
            if callable(found) and (isinstance(found, type) or not hasattr(found, "learn_one")):
                found = found()
        except Exception as error:
            raise StreamSFMError(f"{name}: {type(error).__name__}: {error}") from error
        if not hasattr(found, "learn_one"):
            raise StreamSFMError(f"{name}: {place} has no River classifier named {attribute!r}")
        return cls(found, name, settings)

    def refusals(self, texts: object, labels: object, weights: object) -> dict[int, str]:
        return {}

    def run(
        self,
        texts: Sequence[str],
        labels: Sequence[str | None] | None,
        weights: object,
        threads: int,
    ) -> _Scores:
        answers = []
        try:
            for row, text in enumerate(texts):
                answers.append(self._predict(text))
                if labels is not None and (label := labels[row]) is not None:
                    self._classifier.learn_one(text, self._target(label))
        except Exception as error:
            raise StreamSFMError(
                f"{self._name} failed on a text: {type(error).__name__}: {error}"
            ) from error
        proba = np.zeros((len(texts), len(self.classes)))
        for row, answer in enumerate(answers):
            proba[row, : len(answer)] = answer
        if not np.all((proba >= 0) & (proba <= 1 + 1e-9)):
            raise StreamSFMError(f"{self._name} gave a probability that is not from 0 to 1")
        return _Scores(proba, np.fromiter(map(len, answers), np.int64), np.zeros(len(texts)))

    def _predict(self, text: str) -> list[float]:
        try:
            proba = self._classifier.predict_proba_one(text)
        except NotImplementedError:
            proba = {self._classifier.predict_one(text): 1.0}
        return [proba.get(target, 0.0) for target in self._targets.values()]

    def _target(self, label: str) -> str | bool:
        if label not in self._targets:
            if self._binary and len(self.classes) == 2:
                raise ValueError(f"it takes two classes, and {label!r} is a third")
            self._targets[label] = bool(self.classes) if self._binary else label
            self.classes.append(label)
        return self._targets[label]


def _names_in(place: str) -> dict[str, Any]:
    """An installed command does not import from the current folder, so look there by hand."""
    script = place.removesuffix(".py") + ".py"
    if script == place or os.path.isfile(script):
        return runpy.run_path(script)
    return vars(importlib.import_module(place))
