"""In an episode, the trusted model's predictions compete with two others.

One is a fresh model that learns the new labels. The other, for classes, is the trusted prediction
passed through a table of which label now comes with which prediction: it follows classes that were
swapped, merged or renamed within a few labels. What is served is their mean, weighted by how well
each has done lately, so the trusted model is back as soon as the labels are.
"""

from dataclasses import dataclass, field

import numpy as np

from stream_sfm.model.ensemble import Ensemble
from stream_sfm.model.objectives.objective import Targets
from stream_sfm.model.state import RECORDS
from stream_sfm.model.step import Job
from stream_sfm.support.compiled import Array

# The three rivals, as places in `Contest.weights` and `Contest.losses`.
TRUSTED, FRESH, RELABELLED = range(3)
_MIXING = 0.01  # of the weights is spread evenly after each label, so that none falls far behind
_OUTVOTED = 0.25  # the trusted model's weight, below which the new labels are what is served
_TABLE_MEMORY = 100  # labels of one predicted class
_LOSS_MEMORY = 1000
# A clear lead in the loss: on a label, and on all labels together.
_CLEAR_LEAD = 0.1
_CLEAR_TOTAL_LEAD = 30
_MOST_RELABELLED = 1024  # classes; the table is their number squared
_NEGLIGIBLE = 0.01  # of the likeliest class's probability
# Each row of the table starts as so many labels that follow the prediction, and at random.
_LABELS_AS_PREDICTED = 0.1
_LABELS_AT_RANDOM = 0.05


@dataclass
class Contest:
    """The trusted model's two rivals, and how well each of the three has done."""

    fresh: Ensemble
    age: int = 0  # labels so far, but for those in a run of one class
    weights: Array = field(default_factory=lambda: np.array([1.0, 0.0, 0.0]))
    losses: Array = field(default_factory=lambda: np.zeros(3))  # recent means
    table: Array = field(default_factory=lambda: np.zeros((0, 0), np.float32))  # predicted, label

    @property
    def _relabels(self) -> bool:
        return self.fresh.objective.exclusive and self.fresh.classes <= _MOST_RELABELLED

    @property
    def follows_new_labels(self) -> bool:
        return bool(self.weights[TRUSTED] < _OUTVOTED)

    @property
    def fresh_is_better(self) -> bool:
        return bool(self.losses[FRESH] < self.losses[TRUSTED])

    @property
    def fresh_leads(self) -> bool:
        """Whether it clearly beats the trusted model under any renaming, and the bare shares."""
        if not self._relabels:
            return False
        counts = self.fresh.weights.classes[:, RECORDS]
        shares = counts[counts > 0] / counts.sum()
        by_shares = -shares @ np.log(shares)
        lead = min(self.losses[TRUSTED], self.losses[RELABELLED], by_shares) - self.losses[FRESH]
        return bool(lead > _CLEAR_LEAD and lead * self.fresh.records > _CLEAR_TOTAL_LEAD)

    @property
    def relabelling_is_useless(self) -> bool:
        """Whether the trusted model fits the labels better as it is, as it never does a swap."""
        return self._relabels and bool(self.losses[TRUSTED] < self.losses[RELABELLED])

    def serve_rows(self, job: Job, fresh: Job, suspect: Array) -> None:
        """Replace the trusted model's predictions in `job`, given the fresh one's for its records.

        `suspect` says which of the predicted classes may be relabelled.
        """
        starts, columns, values = job.targets
        for row in np.flatnonzero(fresh.known).tolist():
            target = None
            if job.weights[row]:
                cells = slice(starts[row], starts[row + 1])
                target = Targets(starts, columns[cells], values[cells])
            known = slice(job.known[row])
            job.outputs[row, known] = self._serve(
                job.outputs[row, known], fresh.outputs[row, known], target, suspect
            )

    def _serve(self, trusted: Array, fresh: Array, target: Targets | None, suspect: Array) -> Array:
        """The prediction for a record. Its label, if it has one, then moves the weights."""
        relabels = self._relabels
        relabelled = self._relabelled(trusted, suspect) if relabels else trusted
        rivals = np.array([trusted, fresh, relabelled])
        served: Array = self.weights @ rivals
        if target is None or target.columns.max(initial=0) >= len(trusted):  # a new class
            return served
        # A sound class says nothing of the suspect ones, and must not wear down what they showed.
        is_sound = relabels and not suspect[trusted.argmax()]
        self._reweigh(rivals, target, 0.0 if is_sound else _MIXING)
        if relabels:
            row = self.table[trusted.argmax()]
            row *= np.float32(1 - 1 / _TABLE_MEMORY)
            row[target.columns[0]] += 1
        return served

    def serve_trusted(self) -> None:
        """Serve the trusted model alone, until labels move the weights again."""
        self.weights = np.array([1.0, 0.0, 0.0])

    def sit_out(self, classes: int) -> None:
        """Learn nothing from some labels, but know as many classes as the trusted model."""
        if self.fresh.classes < classes:
            self.fresh.widen(classes)
            self.fresh.refresh()

    def _reweigh(self, rivals: Array, target: Targets, mixing: float) -> None:
        """Bayes' rule, with the chance `mixing` that another rival has become the best."""
        fresh = self.fresh
        losses = np.array([fresh.objective.loss(rival, target, fresh.weights) for rival in rivals])
        self.losses += (losses - self.losses) / min(fresh.records, _LOSS_MEMORY)
        weights = (self.weights + mixing / 3) * np.exp(losses.min() - losses)
        self.weights = (1 - mixing) * weights / weights.sum() + mixing / 3

    def _relabelled(self, proba: Array, suspect: Array) -> Array:
        """A prediction through the table. One that no label has followed yet stands for itself."""
        if len(proba) > len(self.table):
            self.table = np.pad(self.table, (0, len(proba) - len(self.table)))
        suspect = suspect[: len(proba)]
        likely = np.flatnonzero(suspect & (proba > _NEGLIGIBLE * proba.max()))
        if not len(likely):
            return proba
        counts = self.table[likely, : len(proba)]
        counts = counts + _LABELS_AS_PREDICTED * proba + _LABELS_AT_RANDOM / len(proba)
        mixed = proba[likely] @ (counts / counts.sum(axis=1, keepdims=True))
        mixed += np.where(suspect, 0, proba)
        return np.asarray(mixed / mixed.sum())

    def copy(self) -> "Contest":
        return Contest(
            self.fresh.copy(), self.age, self.weights.copy(), self.losses.copy(), self.table.copy()
        )
