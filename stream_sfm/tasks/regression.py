"""A number a record."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from stream_sfm.metrics.arrays import Flags, Floats
from stream_sfm.metrics.baselines import RunningMean
from stream_sfm.metrics.drift import LossDrift
from stream_sfm.metrics.rolling import RollingMetrics
from stream_sfm.model.settings import Settings
from stream_sfm.records.block import Label
from stream_sfm.records.classes import Classes
from stream_sfm.records.labels import read_target
from stream_sfm.tasks.predictions import LabelledPredictions, Predictions, json_ids, template_text
from stream_sfm.tasks.task import Canvas, Evaluation, RecentScore, ScoreColumn, Summary, Task

_OUTSIDE_AIM = 0.1  # the share of labels that an interval is meant to miss
_SAMPLE_SIZE = 2000
_FEWEST_TO_LOOK_SORTED = 30  # steps from one label to the next
_LEAST_VARIANCE = 1e-12  # of the labels' mean square; anything less is rounding


class Regression(Task):
    """A label is a number, and a prediction is a number with an interval around it."""

    name = "regression"
    has_numbers = True
    class_noun = "target"
    output_names = ("prediction", "low", "high")
    baseline_titles: ClassVar = {"running_mean": "running mean"}
    recent_score_names: ClassVar = {
        "rmse": RecentScore("RMSE {:.4g}", "Root mean squared error over the last 1,000 labels"),
        "mae": RecentScore("MAE {:.4g}", "Mean absolute error over the last 1,000 labels"),
        "coverage": RecentScore(
            "coverage {:.1%}", "Share of the last 1,000 labels that were within their 90% interval"
        ),
    }

    def read_label(
        self, value: Any, separator: str | None = None, first: bool = False
    ) -> str | None:
        return read_target(value)

    def label_as_json(self, label: str) -> float:
        return float(label)

    def known_classes(self, classes: Iterable[Label], limit: float) -> Classes:
        return _NoClasses(self.output_names, limit)

    def model_labels(self, labels: Sequence[str | None], classes: Classes) -> list[float | None]:
        return [None if label is None else float(label) for label in labels]

    def messages(
        self, predictions: Predictions, rows: slice, names: list[bytes], ending: bytes
    ) -> Iterator[bytes]:
        if names:
            template = b'{"id":%b,"prediction":%r,"interval":[%r,%r],"novelty":%r'
        else:
            template = b'{"id":%b,"prediction":null,"interval":null,"novelty":%r'
        template += template_text(ending)
        ids = json_ids(predictions.ids[rows])
        outputs = predictions.outputs[rows, : len(names)].T.tolist()
        novelty = predictions.novelty[rows].tolist()
        return map(template.__mod__, zip(ids, *outputs, novelty, strict=True))

    def describe_row(self, labelled: LabelledPredictions, row: int) -> tuple[str, str]:
        prediction, low, high = labelled.outputs[row]
        return f"{labelled.truth[row]:.8g}", f"{prediction:.8g} ({low:.8g} to {high:.8g})"

    def truth(self, labels: Sequence[float], classes: Sequence[str]) -> Floats:
        return np.array(labels, np.float64)

    def losses(self, labelled: LabelledPredictions) -> Floats:
        """The absolute error."""
        prediction, _, _ = labelled.outputs.T
        return np.where(labelled.known > 0, abs(prediction - labelled.truth), np.nan)

    def misses(self, labelled: LabelledPredictions) -> Flags:
        """Whether the label is outside the interval."""
        _, low, high = labelled.outputs.T
        misses: Flags = (labelled.truth < low) | (labelled.truth > high)
        return misses

    def find_drift(self, labelled: LabelledPredictions, drift: LossDrift) -> list[int]:
        return drift.update_in_any_unit(np.nan_to_num(labelled.losses))

    def recent_scores(self, recent: RollingMetrics) -> dict[str, float]:
        return {
            "rmse": recent.root_mean_square_loss,
            "mae": recent.mean_loss,
            "coverage": 1 - recent.miss_share,
        }

    def evaluation(self, settings: Settings, frozen: bool) -> "NumberEvaluation":
        return NumberEvaluation()

    def score_columns(self, summary: Summary) -> list[ScoreColumn]:
        return [
            ScoreColumn("RMSE", "rmse", "#.4g"),
            ScoreColumn("MAE", "mae", "#.4g"),
            ScoreColumn("R²", "r2", ".3f"),
            ScoreColumn("coverage of the 90% interval", "coverage", ".1%"),
            ScoreColumn("its width", "interval_width", "#.4g"),
        ]


class _NoClasses(Classes):
    """A list of classes to which no label adds anything."""

    def allows(self, label: Label | None) -> bool:
        return True

    def add(self, label: Label | None) -> None:
        pass


@dataclass
class _ErrorSums:
    """The summed errors of one way to predict."""

    absolute: float = 0.0
    squared: float = 0.0

    def add(self, errors: Floats) -> None:
        self.absolute += float(abs(errors).sum())
        self.squared += float(np.square(errors).sum())


class NumberEvaluation(Evaluation):
    """The scores of a run with a number a record.

    A record that was predicted before any label has no answer, and counts in no score.
    """

    def __init__(self) -> None:
        self._answered = 0
        self._running_mean = RunningMean()
        self._model_errors = _ErrorSums()
        self._running_mean_errors = _ErrorSums()
        # These two are of distances from the first label, so that no offset costs digits.
        self._label_sum = 0.0
        self._label_square_sum = 0.0
        self._covered = 0
        self._width_sum = 0.0
        self._sample: Floats = np.zeros((0, 2))  # labels and predictions, evenly spaced
        self._sample_stride = 1

    def update(self, labelled: LabelledPredictions) -> None:
        if not len(labelled):
            return
        means = self._running_mean.update(labelled.truth, labelled.lag)
        answered = labelled.known > 0
        truth = labelled.truth[answered]
        prediction, low, high = labelled.outputs[answered].T
        self._model_errors.add(prediction - truth)
        self._running_mean_errors.add(means[answered] - truth)
        centred = truth - self._running_mean.first_label
        self._label_sum += float(centred.sum())
        self._label_square_sum += float(np.square(centred).sum())
        self._covered += int(np.count_nonzero(~labelled.misses[answered]))
        self._width_sum += float((high - low).sum())
        self._add_to_sample(np.column_stack([truth, prediction]))
        self._answered += len(truth)
        self.labelled += len(labelled)

    def _add_to_sample(self, pairs: Floats) -> None:
        first = -self._answered % self._sample_stride
        self._sample = np.vstack([self._sample, pairs[first :: self._sample_stride]])
        while len(self._sample) > _SAMPLE_SIZE:
            self._sample = self._sample[::2]
            self._sample_stride *= 2

    def scores(self) -> Summary:
        return {
            **self._error_scores(self._model_errors),
            "coverage": self._covered / self._answered if self._answered else None,
            "interval_width": self._width_sum / self._answered if self._answered else None,
            "unanswered": self.labelled - self._answered,
        }

    def _error_scores(self, errors: _ErrorSums) -> Summary:
        if not self._answered:
            return {"rmse": None, "mae": None, "r2": None}
        squared_error = errors.squared / self._answered
        mean = self._label_sum / self._answered
        mean_square = self._label_square_sum / self._answered
        variance = mean_square - mean * mean
        labels_vary = variance > _LEAST_VARIANCE * mean_square
        return {
            "rmse": math.sqrt(squared_error),
            "mae": errors.absolute / self._answered,
            "r2": 1 - squared_error / variance if labels_vary else None,
        }

    def about_labels(self) -> Summary:
        return {"baselines": {"running_mean": self._error_scores(self._running_mean_errors)}}

    def warnings(self, learns: bool, saving: bool) -> Iterator[str]:
        steps = np.diff(self._sample[:, 0])
        goes_one_way = (steps >= 0).all() or (steps <= 0).all()
        if len(steps) and not steps.any():
            yield "The labels are all but constant, so the scores say little."
        elif learns and goes_one_way and len(steps) >= _FEWEST_TO_LOOK_SORTED:
            harm = ", and the saved model favours the last labels" if saving else ""
            yield f"The log looks sorted by label. That flatters the result{harm}. Add --shuffle."

    def draw(self, canvas: Canvas) -> None:
        running_mean = self._error_scores(self._running_mean_errors)
        canvas.miss_curve("misses of the interval", "outside the interval", {"aim": _OUTSIDE_AIM})
        canvas.loss_curve("absolute error", {"running mean": running_mean["mae"]})
        labels, predictions = self._sample.T
        canvas.scatter(labels, predictions)
