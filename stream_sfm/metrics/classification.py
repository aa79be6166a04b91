"""The scores of a whole run, gathered block by block in bounded memory."""

import math

import numpy as np

from stream_sfm.engine.outcome import PROBABILITY_FLOOR, Floats, Ints, Scored
from stream_sfm.metrics.baselines import PreviousLabel
from stream_sfm.metrics.calibration import Calibration
from stream_sfm.metrics.confusion import Confusion
from stream_sfm.metrics.ranking import Ranking
from stream_sfm.metrics.rolling import RollingMetrics


class Evaluation:
    """Every array here has a place for each of `classes`, in that order.

    A record predicted before the model knew any class has no answer, and counts in the log loss
    alone. A `frozen` model never learns a class that it lacks, so it gets no allowance for one.
    """

    def __init__(self, frozen: bool = False) -> None:
        self.classes: list[str] = []
        self.counts = np.zeros(0, np.int64)
        self.unforeseen = 0  # labels whose class the model had not met
        self.confusion = Confusion()
        self.ranking = Ranking()
        self.recent = RollingMetrics()
        self.previous_label = PreviousLabel()
        self._frozen = frozen
        self._foreseen_loss = 0.0
        self._of_first_class = Calibration()
        self._of_prediction = Calibration()

    def update(self, scored: Scored) -> None:
        if not len(scored):
            return
        proba, truth, predicted = self._in_own_order(scored)
        classes = len(self.classes)
        counts = np.bincount(truth, minlength=classes)
        counts[: len(self.counts)] += self.counts
        self.counts = counts
        self.unforeseen += len(scored) - int(np.count_nonzero(scored.foreseen))
        self._foreseen_loss += float(scored.losses.sum(where=scored.foreseen))
        self.recent.update(scored)
        self.previous_label.update(truth, scored.lag, classes)
        self.confusion.update(truth, predicted, classes)
        if predicted.min() < 0:
            answered = np.flatnonzero(predicted >= 0)
            proba, truth, predicted = proba.take(answered, 0), truth[answered], predicted[answered]
        self.ranking.update(proba, truth)
        self._of_prediction.update(proba[np.arange(len(truth)), predicted], predicted == truth)
        if classes <= 2:
            self._of_first_class.update(proba[:, 0], truth == 0)

    def _in_own_order(self, scored: Scored) -> tuple[Floats, Ints, Ints]:
        self.classes = list(dict.fromkeys([*self.classes, *scored.classes]))
        if self.classes == scored.classes:
            return scored.proba, scored.truth, scored.predicted
        places = {name: place for place, name in enumerate(self.classes)}
        order = np.array([places[name] for name in scored.classes], np.int64)
        proba = np.zeros((len(scored), len(self.classes)))
        proba[:, order] = scored.proba
        return proba, order[scored.truth], np.where(scored.known > 0, order[scored.predicted], -1)

    @property
    def labelled(self) -> int:
        return int(self.counts.sum())

    @property
    def unanswered(self) -> int:
        return self.labelled - int(self.confusion.counts.sum())

    @property
    def log_loss(self) -> float | None:
        """A class not yet met scores 1/K, as from a model that was told all K beforehand."""
        if not self.labelled:
            return None
        guess = PROBABILITY_FLOOR if self._frozen else 1 / len(self.classes)
        return (self._foreseen_loss - self.unforeseen * math.log(guess)) / self.labelled

    @property
    def calibration(self) -> Calibration:
        """Of the first class's probability if there are two; else of the predicted class's."""
        return self._of_first_class if len(self.classes) == 2 else self._of_prediction
