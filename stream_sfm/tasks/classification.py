"""One class a record."""

import math
from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import Any, ClassVar

import numpy as np
import orjson

from stream_sfm.metrics import baselines
from stream_sfm.metrics.answers import AnswerCurve
from stream_sfm.metrics.arrays import Flags, Floats, Ints
from stream_sfm.metrics.calibration import Calibration
from stream_sfm.metrics.confusion import NO_ANSWER, Confusion
from stream_sfm.metrics.ranking import Curve, Ranking
from stream_sfm.metrics.rolling import RollingMetrics
from stream_sfm.model.settings import Settings
from stream_sfm.records.block import Label
from stream_sfm.records.canonical import canonical
from stream_sfm.records.classes import Classes
from stream_sfm.records.values import read_label
from stream_sfm.tasks.predictions import (
    LabelledPredictions,
    Predictions,
    json_ids,
    likeliest,
    template_text,
)
from stream_sfm.tasks.task import (
    PROBABILITY_FLOOR,
    RECENT_LOG_LOSS,
    Canvas,
    Evaluation,
    RecentScore,
    ScoreColumn,
    Summary,
    Task,
    commonest_first,
)

_SORTED_SWITCH_SHARE = 0.1  # of the label switches that a shuffled log would have
_FEWEST_EXPECTED_SWITCHES = 10  # with fewer, long runs are no surprise
_UNANSWERED_SHARE = 0.05  # more than this is worth a warning


class Classification(Task):
    """A label is one class, and a prediction is a probability for each class."""

    name = "classification"
    has_one_class = True
    baseline_titles: ClassVar = {"majority": "majority class", "previous_label": "previous label"}
    recent_score_names: ClassVar = {
        "log_loss": RECENT_LOG_LOSS,
        "error": RecentScore(
            "error {:.2%}", "Share of wrong predictions over the last 1,000 labels"
        ),
    }

    def read_label(
        self, value: Any, separator: str | None = None, first: bool = False
    ) -> str | None:
        return read_label(value, first=first)

    def model_labels(
        self, labels: Sequence[str | None], classes: Classes
    ) -> Sequence[Label | None]:
        spellings: dict[str | None, Label | None] = {
            label: classes.find(label) for label in set(labels) if label is not None
        }
        if all(label == spelling for label, spelling in spellings.items()):
            return labels
        return list(map(spellings.get, labels))

    def classes_in(self, labels: Sequence[Label]) -> list[str]:
        return [canonical(label) for label in dict.fromkeys(labels)]

    def messages(
        self, predictions: Predictions, rows: slice, names: list[bytes], ending: bytes
    ) -> Iterator[bytes]:
        """The rows share a template, which is several times as fast as a dict for each."""
        proba = predictions.outputs[rows, : len(names)]
        choices = [*names, b"null"]  # NO_ANSWER picks the last
        best = _best_columns(proba)
        if predictions.min_probability and names:
            best[proba.max(axis=1) < predictions.min_probability] = NO_ANSWER
        answers = map(choices.__getitem__, best.tolist())
        # For each class that it lists, a message takes one value from each of these in turn.
        class_values: list[Iterator[bytes]] = []
        if predictions.top:
            columns, proba = likeliest(proba, min(predictions.top, len(names)))
            pairs = [b"%b:%b"] * proba.shape[1]
            class_values.append(map(names.__getitem__, columns.ravel().tolist()))
        else:
            pairs = [template_text(name) + b":%b" for name in names]
        numbers = _spelled(np.column_stack([proba, predictions.novelty[rows]]))
        class_values.append(numbers)
        template = b'{"id":%b,"prediction":%b,"proba":{' + b",".join(pairs) + b'},"novelty":%b'
        template += template_text(ending)
        ids = json_ids(predictions.ids[rows])
        values = zip(ids, answers, *class_values * len(pairs), numbers, strict=True)
        return map(template.__mod__, values)

    def truth(self, labels: Sequence[Label], classes: Sequence[str]) -> Ints:
        """The column of each label's class."""
        by_name = {name: column for column, name in enumerate(classes)}
        by_label = {label: by_name[canonical(label)] for label in set(labels)}
        return np.fromiter(map(by_label.__getitem__, labels), np.int64, len(labels))

    def losses(self, labelled: LabelledPredictions) -> Floats:
        """Log loss. A class that the model had not met scores as an even guess with it added."""
        even_guess = 1 / np.maximum(labelled.known + 1, 2)
        proba = np.where(was_known(labelled), label_proba(labelled), even_guess)
        losses: Floats = -np.log(np.maximum(proba, PROBABILITY_FLOOR))
        return losses

    def misses(self, labelled: LabelledPredictions) -> Flags:
        misses: Flags = predicted_columns(labelled) != labelled.truth
        return misses

    def recent_scores(self, recent: RollingMetrics) -> dict[str, float]:
        return {"log_loss": recent.mean_loss, "error": recent.miss_share}

    def evaluation(self, settings: Settings, frozen: bool) -> "ClassEvaluation":
        return ClassEvaluation(frozen, settings.min_probability)

    def score_columns(self, summary: Summary) -> list[ScoreColumn]:
        if summary["positive_class"] is None:
            auc = ScoreColumn("macro ROC AUC", "macro_auc", ".4f")
            precision = ScoreColumn("avg precision", "macro_average_precision", ".4f")
        else:
            auc = ScoreColumn("ROC AUC", "auc", ".4f")
            precision = ScoreColumn("avg precision", "average_precision", ".4f")
        return [
            ScoreColumn("log loss", "log_loss", ".4f"),
            ScoreColumn("error", "error", ".2%"),
            ScoreColumn("macro F1", "macro_f1", ".3f"),
            auc,
            precision,
            ScoreColumn("calibration error", "calibration_error", ".3f"),
        ]


def predicted_columns(labelled: LabelledPredictions) -> Ints:
    """The column of each row's likeliest class, or NO_ANSWER where the model knew none."""
    return np.where(labelled.known > 0, _best_columns(labelled.outputs), NO_ANSWER)


def label_proba(labelled: LabelledPredictions) -> Floats:
    """The probability that each label's class was given."""
    proba: Floats = labelled.outputs[np.arange(len(labelled)), labelled.truth]
    return proba


def was_known(labelled: LabelledPredictions) -> Flags:
    """Whether the model had met each label's class when it predicted."""
    known: Flags = labelled.truth < labelled.known
    for rows, columns in labelled.known_columns:
        known[rows] = np.isin(labelled.truth[rows], columns)
    return known


def _best_columns(proba: Floats) -> Ints:
    if not proba.shape[1]:
        return np.full(len(proba), NO_ANSWER)
    best: Ints = proba.argmax(axis=1)
    return best


def _spelled(numbers: Floats) -> Iterator[bytes]:
    """Each number of a table as JSON, row by row."""
    array = orjson.dumps(numbers.ravel(), option=orjson.OPT_SERIALIZE_NUMPY)
    return iter(array[1:-1].split(b","))


class ClassEvaluation(Evaluation):
    """The scores of a run with one class a record. Its arrays follow the order of `classes`.

    A record predicted before the model knew any class has no answer, and counts in the log loss
    alone. A `frozen` model never learns a class that it lacks, so it gets no allowance for one.
    Only `answers` heeds `min_probability`: every other score is that of the likeliest class.
    """

    def __init__(self, frozen: bool = False, min_probability: float | None = None) -> None:
        self.classes: list[str] = []
        self.counts: Ints = np.zeros(0, np.int64)
        self.unknown_class = 0  # labels whose class the model had not met
        self.confusion = Confusion()
        self.ranking = Ranking()
        self.previous_label = baselines.PreviousLabel()
        self.answers: AnswerCurve = AnswerCurve(min_probability)
        self._frozen = frozen
        self._known_class_loss = 0.0
        self._first_class_calibration = Calibration()
        self._prediction_calibration = Calibration()

    def update(self, labelled: LabelledPredictions) -> None:
        if not len(labelled):
            return
        proba, truth, predicted = self._in_own_order(labelled)
        classes = len(self.classes)
        counts = np.bincount(truth, minlength=classes)
        counts[: len(self.counts)] += self.counts
        self.counts = counts
        self.labelled += len(labelled)
        known = was_known(labelled)
        self.unknown_class += len(labelled) - int(np.count_nonzero(known))
        self._known_class_loss += float(labelled.losses.sum(where=known))
        self.previous_label.update(truth, labelled.lag, classes)
        self.confusion.update(truth, predicted, classes)
        answered = predicted != NO_ANSWER
        if answered.all():
            self._add_answers(proba, truth, predicted)
        else:
            self._add_answers(proba[answered], truth[answered], predicted[answered])

    def _in_own_order(self, labelled: LabelledPredictions) -> tuple[Floats, Ints, Ints]:
        """The probabilities, labels and predictions, with the columns that they have here."""
        self.classes = list(dict.fromkeys([*self.classes, *labelled.classes]))
        predicted = predicted_columns(labelled)
        if self.classes == labelled.classes:
            return labelled.outputs, labelled.truth, predicted
        by_name = {name: column for column, name in enumerate(self.classes)}
        columns = np.array([by_name[name] for name in labelled.classes], np.int64)
        proba = np.zeros((len(labelled), len(self.classes)))
        proba[:, columns] = labelled.outputs
        predicted = np.where(predicted == NO_ANSWER, NO_ANSWER, columns[predicted])
        return proba, columns[labelled.truth], predicted

    def _add_answers(self, proba: Floats, truth: Ints, predicted: Ints) -> None:
        self.ranking.update(proba, truth)
        confidence = proba[np.arange(len(truth)), predicted]
        self._prediction_calibration.update(confidence, predicted == truth)
        self.answers.update(confidence, predicted == truth, to_find=len(truth))
        if len(self.classes) <= 2:
            self._first_class_calibration.update(proba[:, 0], truth == 0)

    @property
    def unanswered(self) -> int:
        return self.labelled - int(self.confusion.counts.sum())

    @property
    def log_loss(self) -> float | None:
        """A class not yet met scores 1/K, as from a model that was told all K beforehand."""
        if not self.labelled:
            return None
        guess = PROBABILITY_FLOOR if self._frozen else 1 / len(self.classes)
        return (self._known_class_loss - self.unknown_class * math.log(guess)) / self.labelled

    @property
    def calibration(self) -> Calibration:
        """That of the first class's probability if there are two, or else of the prediction's."""
        if len(self.classes) == 2:
            return self._first_class_calibration
        return self._prediction_calibration

    @property
    def positive_class(self) -> str | None:
        """The rarer of two classes, which is usually the one to be found."""
        if len(self.classes) != 2:
            return None
        _, name = min(zip(self.counts.tolist(), self.classes, strict=True))
        return name

    def scores(self) -> Summary:
        curves = self._curves()
        answer_scores = self._answer_scores(self.confusion)
        per_class = answer_scores.pop("per_class")
        for name, figures in per_class.items():
            curve = curves.get(name)
            figures["auc"] = curve.auc if curve else None
            figures["average_precision"] = curve.average_precision if curve else None
        positive = per_class.get(self.positive_class, {})
        aucs = [per_class[name]["auc"] for name in curves]
        precisions = [per_class[name]["average_precision"] for name in curves]
        return {
            "log_loss": self.log_loss,
            **answer_scores,
            "positive_class": self.positive_class,
            "auc": positive.get("auc"),
            "average_precision": positive.get("average_precision"),
            "macro_auc": fmean(aucs) if curves else None,
            "macro_average_precision": fmean(precisions) if curves else None,
            "auc_max_error": max((curve.auc_max_error for curve in curves.values()), default=None),
            "calibration_error": self.calibration.error,
            "unanswered": self.unanswered,
            "unknown_class": self.unknown_class,
            "per_class": per_class,
        }

    def _curves(self) -> dict[str, Curve]:
        return {self.classes[column]: curve for column, curve in self.ranking.curves().items()}

    def _answer_scores(self, confusion: Confusion) -> Summary:
        """The scores that need no probabilities."""
        rows = zip(
            self.classes,
            confusion.precision.tolist(),
            confusion.recall.tolist(),
            confusion.f1.tolist(),
            strict=True,
        )
        per_class = {
            name: {"precision": precision, "recall": recall, "f1": f1}
            for name, precision, recall, f1 in rows
        }
        return {"error": confusion.error, "macro_f1": confusion.macro_f1, "per_class": per_class}

    def about_labels(self) -> Summary:
        majority = {
            "log_loss": baselines.entropy(self.counts),
            **self._answer_scores(baselines.majority(self.counts)),
        }
        previous_label = self._answer_scores(self.previous_label.confusion)
        return {
            "classes": commonest_first(self.classes, self.counts),
            "baselines": {"majority": majority, "previous_label": previous_label},
        }

    def warnings(self, learns: bool, saving: bool) -> Iterator[str]:
        if self.counts.max() == self.labelled:
            yield "All labels are of one class, so the scores say little."
        if not learns:
            if self.unknown_class:
                yield f"Labels of classes that the model never learned: {self.unknown_class:,}."
            return
        switches = self.previous_label.switches
        expected = baselines.shuffled_switches(self.counts)
        is_grouped = switches < np.count_nonzero(self.counts) and switches <= expected / 2
        has_long_runs = switches <= _SORTED_SWITCH_SHARE * expected
        if expected >= _FEWEST_EXPECTED_SWITCHES and (is_grouped or has_long_runs):
            harm = ", and the saved model learns less than it could" if saving else ""
            yield (
                f"The log looks sorted by label: label changes number {switches:,}, against about "
                f"{expected:,.0f} in a random order. That flatters the result{harm}. Add --shuffle "
                "unless this is the order of the live stream."
            )
        if self.unanswered > max(1, _UNANSWERED_SHARE * self.labelled):
            yield (
                f"{self.unanswered:,} records were predicted before any label was learned. They "
                "count in the log loss alone."
            )

    def draw(self, canvas: Canvas) -> None:
        canvas.loss_curve("log loss", {"majority": baselines.entropy(self.counts)})
        errors = {
            "majority": baselines.majority(self.counts).error,
            "previous label": self.previous_label.confusion.error,
        }
        canvas.miss_curve("error", "error", errors)
        order = np.argsort(-self.counts, kind="stable").tolist()
        names = [self.classes[column] for column in order]
        canvas.confusion(self.confusion.counts[np.ix_(order, order)], names)
        curves = self._curves()
        positive = self.positive_class
        if positive is None:
            canvas.calibration(self.calibration, "the prediction")
            shown = {name: curves[name] for name in names if name in curves}
            canvas.ranking(shown, "Each class against the rest.")
        else:
            canvas.calibration(self.calibration, f"“{positive}”", positive != self.classes[0])
            if positive in curves:
                canvas.ranking({positive: curves[positive]}, "Finding the rarer class.")
