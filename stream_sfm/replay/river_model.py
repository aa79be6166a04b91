"""A user's River model behind the interface that the engine drives."""

import importlib
import os
import runpy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from stream_sfm.errors import StreamSFMError
from stream_sfm.metrics.arrays import Floats
from stream_sfm.model.model import Scores
from stream_sfm.model.settings import Settings
from stream_sfm.records.columns import Record
from stream_sfm.records.fields import Fields
from stream_sfm.records.tags import Tags
from stream_sfm.records.values import MAX_TARGET
from stream_sfm.tasks.registry import TASKS

_ROUNDING = 1e-9  # by which a probability may pass 1


class RiverModel(ABC):
    """A River model. It gets a text as a string or several fields as a dict, and no weights."""

    def __init__(self, estimator: Any, name: str, settings: Settings, fields: Fields) -> None:
        self.settings = settings
        self.fields = fields
        self.classes: list[str] = []
        self._estimator = estimator
        self._name = name

    def refusals(self, records: object, labels: object, weights: object) -> dict[int, str]:
        return {}

    def run(
        self, records: Sequence[Record], labels: Sequence[Any] | None, weights: object, threads: int
    ) -> Scores:
        answers = []
        try:
            for row, record in enumerate(records):
                features = record if self.fields.plain else self.fields.by_name(record)
                answers.append(self._predict(features))
                if labels is not None and labels[row] is not None:
                    self._learn(features, labels[row])
        except Exception as error:
            raise StreamSFMError(
                f"{self._name} failed on a text: {type(error).__name__}: {error}"
            ) from error
        columns = TASKS[self.settings.task].output_names or self.classes
        outputs = np.zeros((len(records), len(columns)))
        for row, answer in enumerate(answers):
            outputs[row, : len(answer)] = answer
        self._check(outputs)
        known = np.fromiter(map(len, answers), np.int64)
        return Scores(outputs, known, np.zeros(len(records)))

    @abstractmethod
    def _predict(self, features: object) -> list[float]:
        """The outputs that the model can give so far."""

    @abstractmethod
    def _learn(self, features: object, label: Any) -> None: ...

    @abstractmethod
    def _check(self, outputs: Floats) -> None:
        """Raise a StreamSFMError if an output is impossible."""


class _RiverRegressor(RiverModel):
    """A River model of numbers. It gives no interval, so both ends are the prediction."""

    _has_learned = False

    def _predict(self, features: object) -> list[float]:
        prediction = self._estimator.predict_one(features) if self._has_learned else None
        return [] if prediction is None else [float(prediction)] * 3

    def _learn(self, features: object, label: float) -> None:
        self._has_learned = True
        self._estimator.learn_one(features, label)

    def _check(self, outputs: Floats) -> None:
        if not np.all(abs(outputs) <= MAX_TARGET):
            raise StreamSFMError(f"{self._name} gave a prediction that is not a finite number")


class _RiverClassifier(RiverModel):
    """A River model of classes or tags.

    River's two-class models want booleans: they get False for the first class, True for the second.
    """

    def __init__(self, estimator: Any, name: str, settings: Settings, fields: Fields) -> None:
        super().__init__(estimator, name, settings, fields)
        self._is_binary = not getattr(estimator, "_multiclass", True)
        self._targets: dict[str, str | bool] = {}  # each class as the estimator knows it

    def _predict(self, features: object) -> list[float]:
        try:
            proba = self._estimator.predict_proba_one(features)
        except NotImplementedError:
            answer = self._estimator.predict_one(features)
            proba = answer if isinstance(answer, dict) else {answer: 1.0}
        found = [proba.get(target, 0.0) for target in self._targets.values()]
        # River's multi-label models give each tag a dict of its own.
        return [one.get(True, 0.0) if isinstance(one, dict) else float(one) for one in found]

    def _learn(self, features: object, label: Any) -> None:
        target = self._flags(label) if isinstance(label, Tags) else self._class(label)
        self._estimator.learn_one(features, target)

    def _flags(self, tags: Tags) -> dict[str, bool]:
        for tag in map(str, chain(*tags)):
            self._targets[tag] = tag
        self.classes = list(self._targets)
        return {tag: tag in tags.present for tag in self.classes if tag not in tags.unknown}

    def _class(self, label: str) -> str | bool:
        if label not in self._targets:
            if self._is_binary and len(self.classes) == 2:
                raise ValueError(f"it takes two classes, and {label!r} is a third")
            self._targets[label] = bool(self.classes) if self._is_binary else label
            self.classes.append(label)
        return self._targets[label]

    def _check(self, outputs: Floats) -> None:
        if not np.all((outputs >= 0) & (outputs <= 1 + _ROUNDING)):
            raise StreamSFMError(f"{self._name} gave a probability that is not from 0 to 1")


def load_river_model(name: str, settings: Settings, fields: Fields) -> RiverModel:
    """The model at FILE.py:NAME or MODULE:NAME. That may also be a function that makes one."""
    place, _, attribute = name.rpartition(":")
    try:
        found = _names_in(place).get(attribute)
        if callable(found) and (isinstance(found, type) or not hasattr(found, "learn_one")):
            found = found()
    except Exception as error:
        raise StreamSFMError(f"{name}: {type(error).__name__}: {error}") from error
    if not hasattr(found, "learn_one"):
        raise StreamSFMError(f"{name}: {place} has no River classifier named {attribute!r}")
    if TASKS[settings.task].has_numbers:
        return _RiverRegressor(found, name, settings, fields)
    return _RiverClassifier(found, name, settings, fields)


def _names_in(place: str) -> dict[str, Any]:
    """What a file or module defines. An installed command must look in this folder by hand."""
    script = place.removesuffix(".py") + ".py"
    if script == place or os.path.isfile(script):
        return runpy.run_path(script)
    return vars(importlib.import_module(place))
