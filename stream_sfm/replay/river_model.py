"""A user's River model behind the interface that the engine drives."""

import importlib
import os
import runpy
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from stream_sfm.engine.outcome import Floats, Ints
from stream_sfm.errors import StreamSFMError
from stream_sfm.model.settings import Settings
from stream_sfm.records.columns import Record
from stream_sfm.records.fields import Fields
from stream_sfm.records.tags import Tags


class _Scores(NamedTuple):
    proba: Floats
    known: Ints
    novelty: Floats


class RiverModel:
    """The model gets each text as a string, or several fields as a dict, and no weights.

    River's two-class models want booleans: they get False for the first class, True for the second.
    """

    def __init__(self, classifier: Any, name: str, settings: Settings, fields: Fields) -> None:
        self.settings, self.fields = settings, fields
        self.classes: list[str] = []
        self._classifier, self._name = classifier, name
        self._is_regression, self._has_learned = settings.task == "regression", False
        self._binary = not getattr(classifier, "_multiclass", True)
        self._targets: dict[str, str | bool] = {}  # each class as the classifier knows it

    @classmethod
    def load(cls, name: str, settings: Settings, fields: Fields) -> "RiverModel":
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
        return cls(found, name, settings, fields)

    def refusals(self, texts: object, labels: object, weights: object) -> dict[int, str]:
        return {}

    def run(
        self,
        texts: Sequence[Record],
        labels: Sequence[Any] | None,
        weights: object,
        threads: int,
    ) -> _Scores:
        answers = []
        try:
            for row, text in enumerate(texts):
                record = text if self.fields.plain else self.fields.by_name(text)
                answers.append(self._predict(record))
                if labels is not None and (label := labels[row]) is not None:
                    self._classifier.learn_one(record, self._target(label))
        except Exception as error:
            raise StreamSFMError(
                f"{self._name} failed on a text: {type(error).__name__}: {error}"
            ) from error
        proba = np.zeros((len(texts), 3 if self._is_regression else len(self.classes)))
        for row, answer in enumerate(answers):
            proba[row, : len(answer)] = answer
        if self._is_regression and not np.all(abs(proba) <= 1e100):
            raise StreamSFMError(f"{self._name} gave a prediction that is not a finite number")
        if not self._is_regression and not np.all((proba >= 0) & (proba <= 1 + 1e-9)):
            raise StreamSFMError(f"{self._name} gave a probability that is not from 0 to 1")
        return _Scores(proba, np.fromiter(map(len, answers), np.int64), np.zeros(len(texts)))

    def _predict(self, record: object) -> list[float]:
        if self._is_regression:  # it gives no interval
            guess = self._classifier.predict_one(record) if self._has_learned else None
            return [] if guess is None else [float(guess)] * 3
        try:
            proba = self._classifier.predict_proba_one(record)
        except NotImplementedError:
            answer = self._classifier.predict_one(record)
            proba = answer if isinstance(answer, dict) else {answer: 1.0}
        found = [proba.get(target, 0.0) for target in self._targets.values()]
        # River's multi-label models give each tag a dict of its own.
        return [one.get(True, 0.0) if isinstance(one, dict) else float(one) for one in found]

    def _target(self, label: Any) -> Any:
        self._has_learned = True
        if self._is_regression:
            return label
        if isinstance(label, Tags):
            self._targets |= {str(tag): str(tag) for tags in label for tag in tags}
            self.classes = list(self._targets)
            return {tag: tag in label.present for tag in self.classes if tag not in label.unknown}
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
