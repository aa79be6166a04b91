"""The worst mistakes of a replay, each with the substrings that led to it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stream_sfm.engine.outcome import Scored
from stream_sfm.engine.tasks.multi_label import THRESHOLD, ScoredTags
from stream_sfm.engine.tasks.regression import ScoredNumbers
from stream_sfm.model.model import Model, Scores
from stream_sfm.model.settings import Settings
from stream_sfm.records.block import Label, RecordId
from stream_sfm.records.columns import Record
from stream_sfm.records.fields import Fields
from stream_sfm.replay.report.highlight import Stretch, highlight
from stream_sfm.support.terminal import printable

_KEPT = 10
_SLACK = 5  # a preview misses what the block's earlier records teach


@dataclass
class Mistake:
    id: RecordId | None
    label: str
    prediction: str
    label_proba: float
    text_hash: int
    stretches: list[Stretch]


class MistakeWatcher:
    """Stands between the engine and the model.

    Once a record is learned, its substrings point to its label and no longer show what went wrong.
    So each block is previewed, and the likely mistakes are explained before it is learned.
    """

    def __init__(self, model: Model) -> None:
        self.worst: list[Mistake] = []  # the worst first
        self._model = model
        self._previews: dict[tuple[Record, Label], list[Stretch]] = {}

    @property
    def settings(self) -> Settings:
        return self._model.settings

    @property
    def fields(self) -> Fields:
        return self._model.fields

    @property
    def classes(self) -> list[Label]:
        return self._model.classes

    def refusals(
        self, texts: Sequence[Record], labels: None, weights: Sequence[float] | None
    ) -> dict[int, str]:
        return self._model.refusals(texts, labels, weights)

    def run(
        self,
        texts: Sequence[Record],
        labels: Sequence[Label | None] | None,
        weights: Sequence[float] | None,
        threads: int,
    ) -> Scores:
        self._previews = {}
        if labels and len(self.classes) > 1:
            self._preview(texts, labels, threads)
        return self._model.run(texts, labels, weights, threads)

    def _preview(
        self, texts: Sequence[Record], labels: Sequence[Label | None], threads: int
    ) -> None:
        columns: dict[Label | None, int] = {label: k for k, label in enumerate(self.classes)}
        rows = [row for row, label in enumerate(labels) if label in columns]
        truth = np.array([columns[labels[row]] for row in rows], np.int64)
        proba = self._model.run([texts[row] for row in rows], threads=threads).proba
        given = proba[np.arange(len(rows)), truth]
        suspects = np.flatnonzero(given < min(_SLACK * self._bar, 0.5))
        for place in suspects[given[suspects].argsort()][:_KEPT]:
            text, label = texts[rows[place]], self.classes[truth[place]]
            self._previews[text, label] = highlight(self._model, text, label)

    @property
    def _bar(self) -> float:
        """A mistake gets on the list by giving its label less than this."""
        return self.worst[-1].label_proba if len(self.worst) == _KEPT else 1.0

    def update(self, scored: Scored) -> None:
        wrong = np.flatnonzero(scored.foreseen & (scored.predicted != scored.truth))
        for row in wrong[scored.true_proba[wrong].argsort(kind="stable")].tolist():
            if scored.true_proba[row] >= self._bar:
                break
            if all(mistake.text_hash != hash(scored.texts[row]) for mistake in self.worst):
                self.worst.append(self._mistake(scored, row))
                self.worst.sort(key=lambda mistake: mistake.label_proba)
                del self.worst[_KEPT:]

    def _mistake(self, scored: Scored, row: int) -> Mistake:
        text, label = scored.texts[row], self.classes[scored.truth[row]]
        return Mistake(
            id=scored.ids[row],
            label=scored.classes[scored.truth[row]],
            prediction=scored.classes[scored.predicted[row]],
            label_proba=float(scored.true_proba[row]),
            text_hash=hash(text),
            stretches=self._previews.get((text, label)) or highlight(self._model, text, label),
        )


class Misses:
    """The records with the largest losses, where labels are tags or numbers."""

    def __init__(self, fields: Fields) -> None:
        self._fields = fields
        self._worst: list[tuple[float, list[str]]] = []

    def update(self, scored: ScoredTags | ScoredNumbers) -> None:
        losses = np.nan_to_num(scored.losses) * scored.misses
        for row in np.argsort(-losses, kind="stable")[:_KEPT].tolist():
            text = self._fields.readable(scored.texts[row])
            cells = (scored.ids[row], text, *_label_and_prediction(scored, row))
            self._worst.append((losses[row], [printable(cell, 80) for cell in cells]))
        self._worst = sorted(self._worst, key=lambda miss: -miss[0])[:_KEPT]

    def rows(self) -> list[list[str]]:
        titles = ["record", "text", "label", "prediction"]
        return [titles, *(cells for loss, cells in self._worst if loss)]


def _label_and_prediction(scored: ScoredTags | ScoredNumbers, row: int) -> list[str]:
    if isinstance(scored, ScoredNumbers):
        return [f"{scored.truth[row]:.8g}", "{:.8g} ({:.8g} to {:.8g})".format(*scored.proba[row])]
    chosen = (scored.truth[row] > 0, scored.proba[row] > THRESHOLD)
    return [", ".join(scored.classes[k] for k in one.nonzero()[0]) or "-" for one in chosen]
