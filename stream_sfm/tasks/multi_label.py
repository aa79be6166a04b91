"""Any number of tags a record."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, compress
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from stream_sfm.errors import RecordError
from stream_sfm.metrics.answers import AnswerCurve
from stream_sfm.metrics.arrays import Flags, Floats, Ints
from stream_sfm.metrics.calibration import Calibration
from stream_sfm.metrics.drift import LossDrift
from stream_sfm.metrics.rolling import RollingMetrics
from stream_sfm.model.settings import Settings
from stream_sfm.records.block import Label
from stream_sfm.records.canonical import canonical
from stream_sfm.records.classes import Classes
from stream_sfm.records.labels import read_tags, unpack_tags
from stream_sfm.records.tags import Tags
from stream_sfm.tasks.predictions import LabelledPredictions, Predictions, json_ids, likeliest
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

_USUAL_CUT = math.nextafter(0.5, 1)  # a tag is predicted if it is likelier than not
_LEAST_CUT = math.ulp(0)  # a tag that the model has not met has 0
_RANKS = (1, 3, 5)  # at which precision and recall are given
_LISTED_TAGS = 20  # the likeliest in a message, unless more are predicted
_MISS_AS_LOSS = 2.0  # for drift, since the log loss grows with the number of tags
_FEWEST_TO_DOUBT = 20  # labels with one tag each

# In `LabelledPredictions.truth`. An absent tag is 0.
_PRESENT = 1
_UNKNOWN = -1


class MultiLabel(Task):
    """A label is a set of tags, and a prediction is a probability for each tag."""

    name = "multi-label"
    has_tags = True
    class_noun = "tag"
    classes_noun = "tags"
    answer_share = "recall"
    baseline_titles: ClassVar = {"majority": "commonest tags"}
    recent_score_names: ClassVar = {
        "log_loss": RECENT_LOG_LOSS,
        "precision_at_1": RecentScore(
            "precision at 1 {:.3f}", "Share of the last 1,000 labels that have the likeliest tag"
        ),
    }

    def read_label(
        self, value: Any, separator: str | None = None, first: bool = False
    ) -> str | None:
        return read_tags(value, separator)

    def label_as_json(self, label: str) -> object:
        tags = unpack_tags(label)
        if not tags.unknown and not tags.absent:
            return tags.present
        return {
            **dict.fromkeys(tags.present, True),
            **dict.fromkeys(tags.unknown, None),
            **dict.fromkeys(tags.absent, False),
        }

    def known_classes(self, classes: Iterable[Label], limit: float) -> Classes:
        return _KnownTags(classes, limit)

    def model_labels(self, labels: Sequence[str | None], classes: Classes) -> list[Tags | None]:
        by_label: dict[str | None, Tags] = {}
        for label in set(labels):
            if label is not None:
                groups: list[Any] = [tuple(map(classes.find, tags)) for tags in unpack_tags(label)]
                by_label[label] = Tags(*groups)
        return list(map(by_label.get, labels))

    def classes_in(self, labels: Sequence[Tags]) -> list[str]:
        groups = chain.from_iterable(labels)
        tags = dict.fromkeys(chain.from_iterable(groups))
        return [canonical(tag) for tag in tags]

    def messages(
        self, predictions: Predictions, rows: slice, names: list[bytes], ending: bytes
    ) -> Iterator[bytes]:
        proba = predictions.outputs[rows, : len(names)]
        is_predicted = proba >= tag_cut(predictions.min_probability)
        predicted_counts = np.count_nonzero(is_predicted, axis=1).tolist()
        needed = max(predictions.top or _LISTED_TAGS, *predicted_counts)
        ranked_columns, ranked_proba = likeliest(proba, min(needed, len(names)))
        records = zip(
            json_ids(predictions.ids[rows]),
            ranked_columns.tolist(),
            ranked_proba.tolist(),
            predicted_counts,
            predictions.novelty[rows].tolist(),
            strict=True,
        )
        template = b'{"id":%b,"prediction":[%b],"proba":{%b},"novelty":%r%b'
        for record_id, columns, values, count, novelty in records:
            tags = [names[column] for column in columns]
            listed = tags[: predictions.top or max(_LISTED_TAGS, count)]
            pairs = map(b"%b:%r".__mod__, zip(listed, values, strict=False))
            yield template % (record_id, b",".join(tags[:count]), b",".join(pairs), novelty, ending)

    def describe_row(self, labelled: LabelledPredictions, row: int) -> tuple[str, str]:
        def listed(chosen: Flags) -> str:
            return ", ".join(compress(labelled.classes, chosen)) or "-"

        is_predicted = labelled.outputs[row] >= tag_cut(labelled.min_probability)
        return listed(labelled.truth[row] == _PRESENT), listed(is_predicted)

    def truth(self, labels: Sequence[Tags], classes: Sequence[str]) -> NDArray[np.int8]:
        """A row for each label, and a column for each tag."""
        columns = {name: column for column, name in enumerate(classes)}
        truth = np.zeros((len(labels), len(classes)), np.int8)
        for row, tags in enumerate(labels):
            for tag in tags.unknown:
                truth[row, columns[canonical(tag)]] = _UNKNOWN
            for tag in tags.present:
                truth[row, columns[canonical(tag)]] = _PRESENT
        return truth

    def losses(self, labelled: LabelledPredictions) -> Floats:
        """Log loss, summed over a record's tags. One not yet met scores as such a class does."""
        proba_of_truth = 1 - labelled.outputs
        rows, columns = np.nonzero(labelled.truth)
        given = labelled.outputs[rows, columns]
        even_guess = 1 / np.maximum(labelled.known + 1, 2)
        given = np.where(given > 0, given, even_guess[rows])
        is_present = labelled.truth[rows, columns] == _PRESENT
        proba_of_truth[rows, columns] = np.where(is_present, given, 1)
        losses: Floats = -np.log(np.maximum(proba_of_truth, PROBABILITY_FLOOR)).sum(axis=1)
        return losses

    def misses(self, labelled: LabelledPredictions) -> Flags:
        """Whether the likeliest tag is not among the label's."""
        return ~_hits(labelled, 1)[:, 0]

    def find_drift(self, labelled: LabelledPredictions, drift: LossDrift) -> list[int]:
        return drift.update(np.where(labelled.misses, _MISS_AS_LOSS, 0.0))

    def recent_scores(self, recent: RollingMetrics) -> dict[str, float]:
        return {"log_loss": recent.mean_loss, "precision_at_1": 1 - recent.miss_share}

    def evaluation(self, settings: Settings, frozen: bool) -> "TagEvaluation":
        return TagEvaluation(settings.min_probability)

    def score_columns(self, summary: Summary) -> list[ScoreColumn]:
        return [
            ScoreColumn("log loss", "log_loss", ".4f"),
            *(ScoreColumn(f"P@{rank}", f"precision_at_{rank}", ".3f") for rank in _RANKS),
            *(ScoreColumn(f"R@{rank}", f"recall_at_{rank}", ".3f") for rank in _RANKS),
            ScoreColumn("micro F1", "micro_f1", ".3f"),
            ScoreColumn("macro F1", "macro_f1", ".3f"),
        ]


def tag_cut(min_probability: float | None) -> float:
    """The least probability at which a tag is predicted, given the model's setting."""
    return _USUAL_CUT if min_probability is None else max(min_probability, _LEAST_CUT)


def _hits(labelled: LabelledPredictions, ranks: int) -> Flags:
    """Whether each row's likeliest tag is present, its next likeliest, and so on.

    Tags that are unknown for the row are passed over.
    """
    count = min(ranks, len(labelled.classes))
    candidates = np.where(labelled.truth == _UNKNOWN, 0, labelled.outputs)
    columns, proba = likeliest(candidates, count)
    is_present = np.take_along_axis(labelled.truth, columns, axis=1) == _PRESENT
    hits = np.zeros((len(labelled), ranks), np.bool_)
    hits[:, :count] = is_present & (proba > 0)
    return hits


class _KnownTags(Classes):
    """A model's tags. A label is allowed if there is room for all the tags in it."""

    def allows(self, label: Label | None) -> bool:
        new = self._new_tags(label)
        return not new or len(self.all) + len(new) <= self.limit

    def add(self, label: Label | None) -> None:
        if not self.allows(label):
            raise RecordError(self.reason(label))
        for tag in self._new_tags(label):
            if self.find(tag) is None:  # two of them may be spellings of one
                self.append(tag)

    def reason(self, label: Label | None) -> str:
        return super().reason(self._new_tags(label)[-1])

    def _new_tags(self, label: Label | None) -> list[Label]:
        if label is None:
            return []
        return [tag for tag in chain(*unpack_tags(label)) if self.find(tag) is None]


class TagEvaluation(Evaluation):
    """The scores of a run with tags. A tag that is unknown for a record counts in none of them."""

    def __init__(self, min_probability: float | None) -> None:
        self.answers: AnswerCurve = AnswerCurve(min_probability)
        self._cut = tag_cut(min_probability)
        self._columns: dict[str, int] = {}  # of each tag, in the counts below
        self._present: Ints = np.zeros(0, np.int64)
        self._predicted: Ints = np.zeros(0, np.int64)
        self._right: Ints = np.zeros(0, np.int64)  # both present and predicted
        self._unknown: Ints = np.zeros(0, np.int64)
        self._hits: Ints = np.zeros(max(_RANKS), np.int64)  # by rank
        self._loss = 0.0
        self._calibration = Calibration()

    def update(self, labelled: LabelledPredictions) -> None:
        if not len(labelled):
            return
        columns = [self._columns.setdefault(tag, len(self._columns)) for tag in labelled.classes]
        present = labelled.truth == _PRESENT
        unknown = labelled.truth == _UNKNOWN
        predicted = (labelled.outputs >= self._cut) & ~unknown
        self._present = self._added(self._present, columns, present)
        self._predicted = self._added(self._predicted, columns, predicted)
        self._right = self._added(self._right, columns, present & predicted)
        self._unknown = self._added(self._unknown, columns, unknown)
        self._hits += _hits(labelled, max(_RANKS)).sum(axis=0)
        self._loss += float(labelled.losses.sum())
        self.labelled += len(labelled)
        answered = (labelled.outputs > 0) & ~unknown
        proba = labelled.outputs[answered]
        is_right = present[answered]
        self._calibration.update(proba, is_right)
        self.answers.update(proba, is_right, to_find=int(np.count_nonzero(present)))

    def _added(self, counts: Ints, columns: list[int], cells: Flags) -> Ints:
        """`counts` with room for every tag, and with a block's cells counted in."""
        total = np.zeros(len(self._columns), np.int64)
        total[columns] = np.count_nonzero(cells, axis=0)
        total[: len(counts)] += counts
        return total

    def scores(self) -> Summary:
        precision = self._right / np.maximum(self._predicted, 1)
        recall = self._right / np.maximum(self._present, 1)
        f1 = 2 * self._right / np.maximum(self._present + self._predicted, 1)
        per_tag = {
            tag: {
                "precision": float(precision[column]),
                "recall": float(recall[column]),
                "f1": float(f1[column]),
            }
            for tag, column in self._columns.items()
        }
        overall = self._overall_scores(self._loss, self._hits, self._predicted, self._right)
        return {**overall, "per_class": per_tag}

    def _majority_scores(self) -> Summary:
        """The scores of always answering with each tag's final share."""
        judged = self.labelled - self._unknown
        shares = self._present / np.maximum(judged, 1)
        loss = _total_loss(self._present, shares) + _total_loss(judged - self._present, 1 - shares)
        hits = np.sort(self._present)[::-1]
        is_predicted = shares >= self._cut
        predicted = np.where(is_predicted, judged, 0)
        right = np.where(is_predicted, self._present, 0)
        return self._overall_scores(loss, hits, predicted, right)

    def _overall_scores(self, loss: float, hits: Ints, predicted: Ints, right: Ints) -> Summary:
        scores = {"log_loss": _ratio(loss, self.labelled)}
        for rank in _RANKS:
            scores[f"precision_at_{rank}"] = _ratio(hits[:rank].sum(), rank * self.labelled)
        for rank in _RANKS:
            scores[f"recall_at_{rank}"] = _ratio(hits[:rank].sum(), self._present.sum())
        mentions = self._present + predicted
        f1 = 2 * right[mentions > 0] / mentions[mentions > 0]
        scores["micro_f1"] = _ratio(2 * right.sum(), mentions.sum())
        scores["macro_f1"] = _ratio(f1.sum(), len(f1))
        return scores

    def about_labels(self) -> Summary:
        return {
            "classes": commonest_first(self._columns, self._present),
            "baselines": {"majority": self._majority_scores()},
        }

    def warnings(self, learns: bool, saving: bool) -> Iterator[str]:
        if self.labelled >= _FEWEST_TO_DOUBT and self._present.sum() == self.labelled:
            yield "The records have one tag each: check --tag-separator, or leave out --task."

    def draw(self, canvas: Canvas) -> None:
        majority = self._majority_scores()
        levels = {"commonest tag": 1 - majority["precision_at_1"]}
        canvas.miss_curve("error", "likeliest tag is wrong", levels)
        canvas.loss_curve("log loss", {"commonest tags": majority["log_loss"]})
        canvas.calibration(self._calibration, "every tag")


def _total_loss(counts: Ints, proba: Floats) -> float:
    """The log loss of events that were given `proba` and happened `counts` times."""
    return float(counts @ -np.log(np.where(counts > 0, proba, 1)))


def _ratio(above: Any, below: Any) -> float | None:
    return float(above / below) if below else None
