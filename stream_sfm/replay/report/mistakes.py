"""The worst mistakes of a replay, each with the substrings that led to it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stream_sfm.model.model import Model, Scores
from stream_sfm.model.settings import Settings
from stream_sfm.records.block import Label, RecordId
from stream_sfm.records.columns import Record
from stream_sfm.records.fields import Fields
from stream_sfm.replay.report.highlight import Highlight, highlight
from stream_sfm.support.terminal import printable
from stream_sfm.tasks.classification import label_proba, predicted_columns, was_known
from stream_sfm.tasks.predictions import LabelledPredictions

_KEPT = 10
_SLACK = 5  # a preview misses what the block's earlier records teach


@dataclass
class Mistake:
    """A record that was given the wrong class."""

    id: RecordId | None
    label: str
    prediction: str
    label_proba: float
    record_hash: int
    stretches: list[Highlight]


class MistakeWatcher:
    """A stand-in for the model, between it and the engine, that keeps its worst mistakes.

    Once a record is learned, its substrings point to its label and no longer show what went wrong.
    So each block is previewed, and the likely mistakes are explained before it is learned.
    """

    def __init__(self, model: Model) -> None:
        self.worst: list[Mistake] = []  # the worst first
        self._model = model
        self._previews: dict[tuple[Record, Label], list[Highlight]] = {}

    @property
    def settings(self) -> Settings:
        return self._model.settings

    @property
    def fields(self) -> Fields:
        return self._model.fields

    @property
    def vector_lengths(self) -> list[int]:
        return self._model.vector_lengths

    @property
    def classes(self) -> list[Label]:
        return self._model.classes

    def refusals(
        self, records: Sequence[Record], labels: None, weights: Sequence[float] | None
    ) -> dict[int, str]:
        return self._model.refusals(records, labels, weights)

    def run(
        self,
        records: Sequence[Record],
        labels: Sequence[Label | None] | None,
        weights: Sequence[float] | None,
        threads: int,
    ) -> Scores:
        self._previews = {}
        if labels and len(self.classes) > 1:
            self._preview(records, labels, threads)
        return self._model.run(records, labels, weights, threads)

    def _preview(
        self, records: Sequence[Record], labels: Sequence[Label | None], threads: int
    ) -> None:
        """Explain the records that look set to be among the worst mistakes."""
        columns: dict[Label | None, int] = {label: k for k, label in enumerate(self.classes)}
        rows = [row for row, label in enumerate(labels) if label in columns]
        truth = np.array([columns[labels[row]] for row in rows], np.int64)
        proba, _, _ = self._model.run([records[row] for row in rows], threads=threads)
        given = proba[np.arange(len(rows)), truth]
        suspects = np.flatnonzero(given < min(_SLACK * self._bar, 0.5))
        for place in suspects[given[suspects].argsort()][:_KEPT]:
            record = records[rows[place]]
            label = self.classes[truth[place]]
            self._previews[record, label] = highlight(self._model, record, label)

    @property
    def _bar(self) -> float:
        """The probability that a label must stay under for its record to get on the list."""
        return self.worst[-1].label_proba if len(self.worst) == _KEPT else 1.0

    def update(self, labelled: LabelledPredictions) -> None:
        predicted = predicted_columns(labelled)
        given = label_proba(labelled)
        wrong = np.flatnonzero(was_known(labelled) & labelled.misses)
        for row in wrong[given[wrong].argsort(kind="stable")].tolist():
            if given[row] >= self._bar:
                break
            record = labelled.records[row]
            if any(mistake.record_hash == hash(record) for mistake in self.worst):
                continue
            mistake = Mistake(
                id=labelled.ids[row],
                label=labelled.classes[labelled.truth[row]],
                prediction=labelled.classes[predicted[row]],
                label_proba=float(given[row]),
                record_hash=hash(record),
                stretches=self._highlights(record, self.classes[labelled.truth[row]]),
            )
            self.worst.append(mistake)
            self.worst.sort(key=lambda mistake: mistake.label_proba)
            del self.worst[_KEPT:]

    def _highlights(self, record: Record, label: Label) -> list[Highlight]:
        return self._previews.get((record, label)) or highlight(self._model, record, label)


class LargestLosses:
    """The missed records with the largest losses, for tasks whose mistakes are not explained."""

    def __init__(self, fields: Fields) -> None:
        self._fields = fields
        self._worst: list[tuple[float, list[str]]] = []  # a loss, and its row of the table

    def update(self, labelled: LabelledPredictions) -> None:
        losses = np.where(labelled.misses, np.nan_to_num(labelled.losses), 0)
        for row in np.argsort(-losses, kind="stable")[:_KEPT].tolist():
            text = self._fields.readable(labelled.records[row])
            label, prediction = labelled.task.describe_row(labelled, row)
            cells = [printable(cell, 80) for cell in (labelled.ids[row], text, label, prediction)]
            self._worst.append((losses[row], cells))
        self._worst.sort(key=lambda miss: -miss[0])
        del self._worst[_KEPT:]

    def rows(self) -> list[list[str]]:
        """The table, under a row of titles."""
        titles = ["record", "text", "label", "prediction"]
        return [titles, *(cells for loss, cells in self._worst if loss)]
