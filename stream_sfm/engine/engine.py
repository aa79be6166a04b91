"""The one path from records to predictions, shared by replay, predict and the consumer."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, Protocol, TypeVar, cast

import numpy as np

from stream_sfm.engine.join import LabelJoin
from stream_sfm.engine.steps import Steps
from stream_sfm.engine.waiting import OUTPUT_TYPE
from stream_sfm.errors import RecordError, StreamSFMError
from stream_sfm.model.encoder.encoder import encoder_of
from stream_sfm.model.model import Scores
from stream_sfm.model.settings import Settings
from stream_sfm.records.block import Block, Label, take
from stream_sfm.records.canonical import canonical, canonical_labels
from stream_sfm.records.classes import Classes
from stream_sfm.records.fields import Fields
from stream_sfm.support.compiled import Array
from stream_sfm.tasks.predictions import LabelledPredictions, Predictions
from stream_sfm.tasks.registry import TASKS
from stream_sfm.tasks.task import Task


@dataclass
class Outcome:
    """What the engine hands back for a block."""

    predictions: Predictions
    labelled: LabelledPredictions
    refused: dict[int, str]  # place in the block -> reason


class EngineModel(Protocol):
    """What the engine needs of a model."""

    @property
    def settings(self) -> Settings: ...
    @property
    def fields(self) -> Fields: ...
    @property
    def classes(self) -> Sequence[Label]: ...
    def run(self, records: Any, labels: Any, weights: Any, threads: int) -> Scores: ...
    def refusals(self, records: Any, labels: Any, weights: Any) -> dict[int, str]: ...


M = TypeVar("M", bound=EngineModel)


class Engine(Generic[M]):
    """A model at work: it predicts each record, and learns it once the label has scored that.

    `learn` is the share of the labels that the model gets to see: True for all, False for none.
    `model` may be replaced between blocks. With `top`, a prediction's message has only that many
    of the likeliest classes; scores still use them all.
    """

    def __init__(
        self,
        model: M,
        *,
        learn: float = True,
        join: LabelJoin | None = None,
        threads: int = 1,
        top: int | None = None,
    ) -> None:
        self.model = model
        self.learn = learn
        self.join = join
        self.threads = threads
        self.top = top
        self._lottery = np.random.default_rng(0) if 0 < learn < 1 else None

    @property
    def task(self) -> Task:
        return TASKS[self.model.settings.task]

    def process(self, block: Block, partition: int = 0) -> Outcome:
        """Predict and learn a block. Refused rows leave no trace in the model or the join."""
        refused = self.refusals(block)
        limit = self.model.settings.max_classes if self.learn else math.inf
        classes = self.task.known_classes(self.model.classes, limit)
        steps = self._plan(block, classes, refused, partition)
        if steps.late:
            steps = self._with_waiting_records(steps, refused)
        labels = self.task.model_labels(steps.labels, classes)
        _vectors = self._encode_for_waiting(steps)  # held until the model has run
        scores = self.model.run(steps.records, self._revealed(labels), steps.weights, self.threads)
        names = self._output_names()
        _remember_served(steps, scores, names)
        return Outcome(
            self._predictions(block, steps, scores, names),
            self._labelled(block, steps, labels, scores, names),
            dict(sorted(refused.items())),
        )

    def _encode_for_waiting(self, steps: Steps) -> list[Array]:
        """Give each record that starts to wait its vector. Returns the vectors of all steps."""
        if not (steps.now_waiting and self.model.settings.encoder):
            return []
        texts = self.model.fields.columns(steps.records).texts
        vectors = encoder_of(self.model.settings).encode(texts, self.threads)
        for step, record in steps.now_waiting.items():
            record.vector = vectors[step]
        return vectors

    def served(self, block: Block, scores: Scores) -> Predictions:
        """The predictions for a block that has no refusals, from the model's scores for it."""
        steps = Steps(range(len(block)), block.records, [None] * len(block), None)
        return self._predictions(block, steps, scores, self._output_names())

    def refusals(self, block: Block) -> dict[int, str]:
        """The rows that are wrong in themselves, whatever came before them, with the reasons."""
        if all(block.texts):
            return self.model.refusals(block.records, None, block.weights)
        textless = [row for row, text in enumerate(block.texts) if text is None]
        weights = block.weights
        if textless:
            block = replace(block, texts=[text or "" for text in block.texts])
            if weights is not None:
                weights = [weight or 0.0 for weight in weights]
        refused = self.model.refusals(block.records, None, weights)
        for row in textless:
            if block.labels[row] is None or self.join is None:
                refused[row] = "the record has no text"
            elif block.ids[row] is None:
                refused[row] = "the label has neither a text nor an id"
        return refused

    def _plan(
        self, block: Block, classes: Classes, refused: dict[int, str], partition: int
    ) -> Steps:
        """The block's steps. `classes` gains theirs, and rows past its limit join `refused`."""
        labels = canonical_labels(block.labels)
        if self.join is not None and not self.join.is_idle(block, partition):
            return self.join.plan(block, labels, partition, classes, refused)
        rows = accepted_rows(block, refused)
        excess = set()
        for label in dict.fromkeys(take(labels, rows)):
            if classes.allows(label):
                classes.add(label)
            else:
                excess.add(label)
        if excess:
            refused |= {row: classes.reason(labels[row]) for row in rows if labels[row] in excess}
            rows = accepted_rows(block, refused)
        kept = block.select(rows)  # all have texts now, and so weights
        return Steps(rows, kept.records, take(labels, rows), cast(Any, kept.weights))

    def _with_waiting_records(self, steps: Steps, refused: dict[int, str]) -> Steps:
        """Give each late label its record. One that no longer fits the model joins `refused`."""
        records = list(steps.records)
        unfit = {}
        for step, late in steps.late.items():
            try:
                records[step] = self.model.fields.unpack(late.record.text)
            except RecordError as error:
                records[step] = ""
                unfit[step] = str(error)
        steps.records = records
        # A record that waited may have a vector of another length than was learned since.
        unfit |= self.model.refusals(records, None, None)
        if not unfit:
            return steps
        refused |= {steps.rows[step]: reason for step, reason in unfit.items()}
        return steps.without(unfit)

    def _revealed(self, labels: Sequence[Any]) -> Sequence[Any] | None:
        """The labels that the model may learn, with None in place of the others."""
        if self._lottery is None:
            return labels if self.learn else None
        draw = self._lottery.random
        return [label if label is not None and draw() < self.learn else None for label in labels]

    def _output_names(self) -> list[str]:
        """What the columns of the model's predictions stand for."""
        if self.task.output_names:
            return list(self.task.output_names)
        names = [canonical(label) for label in self.model.classes]
        if len(set(names)) < len(names):
            alike = [label for label in self.model.classes if names.count(canonical(label)) > 1]
            raise StreamSFMError(f"a stream cannot tell apart the model's classes {alike!r:.80}")
        return names

    def _predictions(
        self, block: Block, steps: Steps, scores: Scores, names: list[str]
    ) -> Predictions:
        serving = steps.serving()
        rows = take(steps.rows, serving)
        outputs, known, novelty = _scores_at(scores, serving)
        return Predictions(
            task=self.task,
            rows=rows,
            ids=take(block.ids, rows),
            records=take(steps.records, serving),
            classes=names,
            outputs=outputs,
            known=known,
            novelty=novelty,
            top=self.top,
            min_probability=self.model.settings.min_probability,
        )

    def _labelled(
        self, block: Block, steps: Steps, labels: Sequence[Any], scores: Scores, names: list[str]
    ) -> LabelledPredictions:
        """Each label of the steps, beside the prediction that was served for its record."""
        labelled_steps = steps.labelled()
        given = take(labels, labelled_steps)
        outputs, known, _ = _scores_at(scores, labelled_steps)
        # A record may have been served by an earlier model, with other classes or another order.
        class_lists = {late.record.classes for late in steps.late.values()}
        earlier_classes = sorted(set().union(*class_lists))
        classes = list(dict.fromkeys(names + self.task.classes_in(given) + earlier_classes))
        if len(classes) > len(names):
            outputs = np.pad(outputs, ((0, 0), (0, len(classes) - len(names))))
        labelled = LabelledPredictions(
            task=self.task,
            ids=take(block.ids, take(steps.rows, labelled_steps)),
            records=take(steps.records, labelled_steps),
            classes=classes,
            outputs=outputs,
            known=known,
            lag=np.zeros(len(known), np.int64),
            truth=self.task.truth(given, classes),
            min_probability=self.model.settings.min_probability,
        )
        if steps.late:
            _put_back_served(labelled, steps, labelled_steps)
        return labelled


def accepted_rows(block: Block, refused: dict[int, str]) -> Sequence[int]:
    """The rows of a block that are not refused."""
    if not refused:
        return range(len(block))
    return [row for row in range(len(block)) if row not in refused]


def _scores_at(scores: Scores, steps: Sequence[int]) -> Scores:
    """The model's answers at some steps, which ascend."""
    if len(steps) == len(scores.known):
        return scores
    return Scores(*(column[steps] for column in scores))


def _remember_served(steps: Steps, scores: Scores, names: list[str]) -> None:
    """Give each record that starts to wait its prediction, for its label to score."""
    if not steps.now_waiting:
        return
    outputs, known, _ = scores
    counts = known.tolist()
    class_lists = {count: tuple(names[:count]) for count in set(counts)}
    stored = outputs.astype(OUTPUT_TYPE).tobytes()
    output_bytes = OUTPUT_TYPE.itemsize
    row_bytes = output_bytes * len(names)
    for step, record in steps.now_waiting.items():
        start = step * row_bytes
        record.classes = class_lists[counts[step]]
        record.outputs = stored[start : start + output_bytes * counts[step]]


def _put_back_served(
    labelled: LabelledPredictions, steps: Steps, labelled_steps: Sequence[int]
) -> None:
    """Replace what the model says now of records with late labels by what it said then."""
    labelled.outputs = labelled.outputs.copy()
    labelled.known = labelled.known.copy()
    rows_by_classes: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for row, step in enumerate(labelled_steps):
        if step in steps.late:
            rows_by_classes[steps.late[step].record.classes].append(row)
    by_name = {name: column for column, name in enumerate(labelled.classes)}
    for names, rows in rows_by_classes.items():
        late_labels = [steps.late[labelled_steps[row]] for row in rows]
        stored = b"".join([late.record.outputs for late in late_labels])
        served = np.frombuffer(stored, OUTPUT_TYPE).reshape(len(rows), len(names))
        columns = np.array([by_name[name] for name in names], np.int64)
        labelled.outputs[rows] = 0
        labelled.outputs[np.ix_(np.array(rows), columns)] = served
        labelled.known[rows] = len(names)
        labelled.lag[rows] = [late.lag for late in late_labels]
        labelled.known_columns.append((rows, columns))
