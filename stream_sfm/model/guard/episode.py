"""While the trusted model is set aside, its predictions compete with two others.

One is a fresh model that learns the new labels. The other, for classes, is the trusted prediction
passed through a table of which label now comes with which prediction: it follows classes that were
swapped, merged or renamed within a few labels. What is served is their mean, weighted by how well
each has done lately, so the trusted model is back as soon as the labels are.
"""

from dataclasses import dataclass, field

import numpy as np

from stream_sfm.model.ensemble import Ensemble
from stream_sfm.model.objectives.objective import Targets
from stream_sfm.support.compiled import Array

TRUSTED, FRESH, RELABELLED = range(3)
_MIXING = 0.01  # of the weights is spread evenly after each label, so that none falls far behind
_TABLE_MEMORY, _LOSS_MEMORY = 100, 1000
_MOST_RELABELLED = 1024  # classes; the table is their number squared


@dataclass
class Episode:
    fresh: Ensemble
    age: int = 0  # labels so far, but for those in a run of one class
    weights: Array = field(default_factory=lambda: np.array([1.0, 0.0, 0.0]))
    losses: Array = field(default_factory=lambda: np.zeros(3))  # recent means
    table: Array = field(default_factory=lambda: np.zeros((0, 0), np.float32))  # predicted, label

    def serve(self, trusted: Array, fresh: Array, target: Targets | None) -> Array:
        """The prediction for a record. Its label, if it has one, then moves the weights."""
        relabels = self.fresh.settings.task == "classification" and len(trusted) <= _MOST_RELABELLED
        rivals = np.array([trusted, fresh, self._relabelled(trusted) if relabels else trusted])
        served: Array = self.weights @ rivals
        if target is not None and target.columns.max(initial=0) < len(trusted):
            losses = np.array(
                [self.fresh.objective.loss(r, target, self.fresh.weights) for r in rivals]
            )
            self.losses += (losses - self.losses) / min(self.fresh.records, _LOSS_MEMORY)
            weights = (self.weights + _MIXING / 3) * np.exp(losses.min() - losses)
            self.weights = (1 - _MIXING) * weights / weights.sum() + _MIXING / 3
            if relabels:
                row = self.table[trusted.argmax()]
                row *= np.float32(1 - 1 / _TABLE_MEMORY)
                row[target.columns[0]] += 1
        return served

    def _relabelled(self, proba: Array) -> Array:
        """A prediction that no label has followed yet stands for itself."""
        if more := len(proba) - len(self.table):
            self.table = np.pad(self.table, (0, max(more, 0)))
        likely = np.flatnonzero(proba > 0.01 * proba.max())
        rows = self.table[likely, : len(proba)] + 0.1 * proba + 0.05 / len(proba)
        mixed = proba[likely] @ (rows / rows.sum(axis=1, keepdims=True))
        return np.asarray(mixed / mixed.sum())

    def copy(self) -> "Episode":
        arrays = self.weights.copy(), self.losses.copy(), self.table.copy()
        return Episode(self.fresh.copy(), self.age, *arrays)
