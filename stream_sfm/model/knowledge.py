"""What a model has learned, and what can be read from it. `model.py` runs records through it."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from stream_sfm.model import intake
from stream_sfm.model.beta import BetaEstimate
from stream_sfm.model.ensemble import Ensemble
from stream_sfm.model.guard.guard import ALL, Guard, learned_counts
from stream_sfm.model.objectives.registry import OBJECTIVES
from stream_sfm.model.settings import Settings
from stream_sfm.model.state import RECENT_LOSS
from stream_sfm.records.block import Label
from stream_sfm.records.fields import Fields
from stream_sfm.records.input_layout import InputLayout
from stream_sfm.support.compiled import Array


class Knowledge:
    def __init__(self, settings: Settings, fields: Fields, feature_set: int) -> None:
        self.settings, self.fields, self.objective = settings, fields, OBJECTIVES[settings.task]
        self.input_layout = InputLayout()
        self.classes: list[Label] = []
        self.numbers: dict[Any, int] = {None: 0}  # of the classes, under each spelling met
        self.estimate = BetaEstimate()
        self.vector_lengths = [0] * len(fields.vectors)
        trusted = Ensemble(settings, fields, feature_set, settings.memory_mb << 20)
        self.guard = Guard(trusted, self.numbers)
        self.lock = threading.RLock()

    @property
    def feature_set(self) -> int:
        return self.guard.trusted.feature_set

    @property
    def outputs(self) -> Sequence[Label]:
        """What the numbers in a prediction stand for."""
        return self.objective.outputs or self.classes

    @property
    def beta(self) -> float | None:
        """None while the automatic choice can still move."""
        return self.current_beta if self.settings.beta or self.estimate.fixed else None

    @property
    def current_beta(self) -> float:
        return self.settings.beta or self.estimate.beta

    @property
    def class_counts(self) -> dict[Label, int]:
        learned, bypassed = learned_counts(self.guard.trusted), self.guard.bypassed
        return {label: learned[k] + bypassed[k] for k, label in enumerate(self.classes)}

    @property
    def records_learned(self) -> int:
        """Each labelled record counts once, even if its label is held or was discarded."""
        return self.guard.trusted.records + self.guard.bypassed[ALL]

    @property
    def dictionary_size(self) -> int:
        return len(self.guard.serving.store.dictionary)

    @property
    def nbytes(self) -> int:
        return sum(ensemble.nbytes for ensemble in self.guard.ensembles)

    @property
    def restarts(self) -> int:
        """How often a fresh model has taken the old one's place."""
        return self.guard.switches

    @property
    def episodes(self) -> int:
        return self.guard.episodes

    @property
    def in_episode(self) -> bool:
        return self.guard.contradicting > 0

    @property
    def recent_loss(self) -> float | None:
        """Over about the last 1,000 labels that the trusted model learned."""
        return float(self.guard.trusted.weights.totals[RECENT_LOSS]) or None

    def guard_facts(self) -> dict[str, float]:
        return self.guard.facts()

    def head_weights(self) -> dict[str, float]:
        serving = self.guard.serving
        weights = serving.weights.blend.reshape(len(serving.layout.signals), -1).sum(axis=1)
        return dict(zip(serving.layout.signals, weights.tolist(), strict=True))

    def _name_classes(self, labels: list[Label]) -> None:
        if labels:
            self.classes, numbers = intake.numbered(self.classes, labels, self.settings.max_classes)
            self.numbers.update(numbers)

    def _drop_classes_after(self, count: int) -> None:
        del self.classes[count:]
        for label in [
            label for label, k in self.numbers.items() if k >= count and label is not None
        ]:
            del self.numbers[label]

    def add_classes(self, labels: list[Label]) -> Array:
        """Make room for another model's classes, and return their numbers here."""
        self._name_classes([label for label in labels if label not in self.numbers])
        for ensemble in self.guard.ensembles:
            ensemble.widen(len(self.classes))
            ensemble.refresh()
        numbers = [self.numbers[label] for label in labels] or range(self.objective.columns)
        return np.array(numbers, np.int64)

    def set_classes(self, classes: list[Label]) -> None:
        """For a model that is being built; two of them may even have the same meaning."""
        self.classes = list(classes)
        self.numbers.update((label, k) for k, label in enumerate(classes))
