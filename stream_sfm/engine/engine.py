"""The one path from records to predictions, shared by replay, predict and the consumer."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Generic, Protocol, TypeVar, cast

import numpy as np

from stream_sfm.engine.join import LabelJoin
from stream_sfm.engine.outcome import Floats, Ints, Outcome, Predictions, Served
from stream_sfm.engine.steps import Steps
from stream_sfm.engine.tasks import TASKS, Task
from stream_sfm.errors import RecordError, StreamSFMError
from stream_sfm.model.settings import Settings
from stream_sfm.records.block import Block, Label, take
from stream_sfm.records.canonical import canonical, canonical_labels
from stream_sfm.records.classes import Classes
from stream_sfm.records.fields import Fields


class Scores(Protocol):
    @property
    def proba(self) -> Floats: ...
    @property
    def known(self) -> Ints: ...
    @property
    def novelty(self) -> Floats: ...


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
    """Predicts each record, scores it when its label is there, and then learns it.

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

    def process(self, block: Block, partition: int = 0) -> Outcome:
        """Refused rows leave the model and the join as they would be without them."""
        refused, task = self.refusals(block), TASKS[self.model.settings.task]
        limit = self.model.settings.max_classes if self.learn else math.inf
        classes = task.classes(self.model.classes, limit)
        steps = self._plan(block, classes, refused, partition)
        if steps.late:
            steps = self._with_waiting_records(steps, refused)
        labels = task.for_model(steps, classes)
        scores = self.model.run(steps.records, self._revealed(labels), steps.weights, self.threads)
        names = list(task.outputs) or self._class_names()
        _remember_served(steps, scores, names)
        predictions = _predictions(task, block, steps, scores, names)
        predictions.top = self.top
        labelled: Sequence[int] = range(len(steps.labels))
        if None in steps.labels:
            labelled = [step for step, label in enumerate(steps.labels) if label is not None]
        given = take(labels, labelled)
        served = _served(block, steps, labelled, scores, names, task.classes_in(given))
        return Outcome(predictions, task.judged(served, given), dict(sorted(refused.items())))

    def _with_waiting_records(self, steps: Steps, refused: dict[int, str]) -> Steps:
        """Give each late label its record. One that no longer fits the model joins `refused`."""
        records = list(steps.records)
        unfit = {}
        for step, (waiting, _) in steps.late.items():
            try:
                records[step] = self.model.fields.unpack(waiting.text)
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

    def refusals(self, block: Block) -> dict[int, str]:
        """The rows that are wrong in themselves, whatever came before them."""
        texts, labels, weights = block.texts, block.labels, block.weights
        textless = [] if all(texts) else [row for row, text in enumerate(texts) if text is None]
        if textless:
            block = replace(block, texts=[text or "" for text in texts])
            weights = None if weights is None else [weight or 0.0 for weight in weights]
        refused = self.model.refusals(block.records, None, weights)
        for row in textless:
            if labels[row] is None or self.join is None:
                refused[row] = "the record has no text"
            elif block.ids[row] is None:
                refused[row] = "the label has neither a text nor an id"
        return refused

    def _class_names(self) -> list[str]:
        names = [canonical(label) for label in self.model.classes]
        if len(set(names)) < len(names):
            alike = [c for c in self.model.classes if names.count(canonical(c)) > 1]
            raise StreamSFMError(f"a stream cannot tell apart the model's classes {alike!r:.80}")
        return names

    def _plan(
        self, block: Block, classes: Classes, refused: dict[int, str], partition: int
    ) -> Steps:
        """`classes` gains those that the steps bring. Rows past its limit join `refused`."""
        labels = canonical_labels(block.labels)
        if self.join is not None and not self.join.is_idle(block, partition):
            return self.join.plan(block, labels, partition, classes, refused)
        rows: Sequence[int] = range(len(block))
        if refused:
            rows = [row for row in rows if row not in refused]
        excess = set()
        for label in dict.fromkeys(take(labels, rows)):
            if classes.allows(label):
                classes.add(label)
            else:
                excess.add(label)
        if excess:
            refused |= {row: classes.reason(labels[row]) for row in rows if labels[row] in excess}
            rows = [row for row in rows if row not in refused]
        kept = block.select(rows)  # all have texts now, and so weights
        return Steps(rows, kept.records, take(labels, rows), cast(Any, kept.weights))

    def _revealed(self, labels: Sequence[Any]) -> Sequence[Any] | None:
        if self._lottery is None:
            return labels if self.learn else None
        draw = self._lottery.random
        return [None if one is None or draw() >= self.learn else one for one in labels]


def _remember_served(steps: Steps, scores: Scores, classes: list[str]) -> None:
    if not steps.parked:
        return
    known = scores.known.tolist()
    class_lists = {count: tuple(classes[:count]) for count in set(known)}
    proba, width = scores.proba.astype("<f8").tobytes(), 8 * len(classes)
    for step, record in steps.parked.items():
        record.classes = class_lists[known[step]]
        record.proba = proba[step * width : step * width + 8 * known[step]]


def _predictions(
    task: Task, block: Block, steps: Steps, scores: Scores, classes: list[str]
) -> Predictions:
    rows, texts = steps.rows, steps.records
    served: list[int] | slice = slice(None)
    if steps.late:
        served = [step for step in range(len(rows)) if step not in steps.late]
        rows, texts = take(rows, served), take(texts, served)
    proba, known, novelty = scores.proba[served], scores.known[served], scores.novelty[served]
    return task.predictions(rows, take(block.ids, rows), texts, classes, proba, known, novelty)


def _served(
    block: Block,
    steps: Steps,
    labelled: Sequence[int],
    scores: Scores,
    learned: list[str],
    met: list[str],
) -> Served:
    """Find the prediction that was served for each label's record."""
    proba, known = scores.proba, scores.known
    if len(labelled) < len(known):
        proba, known = proba[labelled], known[labelled]
    # A record may have been served by an earlier model, with other classes or another order.
    class_lists = {record.classes for record, _ in steps.late.values()}
    classes = list(dict.fromkeys(learned + met + sorted(set().union(*class_lists))))
    if len(classes) > len(learned):
        proba = np.pad(proba, ((0, 0), (0, len(classes) - len(learned))))
    ids, texts = take(block.ids, take(steps.rows, labelled)), take(steps.records, labelled)
    served = Served(ids, texts, classes, proba, known, np.zeros(len(known), np.int64), [])
    if steps.late:
        _put_back_served(served, steps, labelled)
    return served


def _put_back_served(served: Served, steps: Steps, labelled: Sequence[int]) -> None:
    """Replace what the model says now of records with late labels by what it said then."""
    served.proba, served.known = served.proba.copy(), served.known.copy()
    columns = {name: column for column, name in enumerate(served.classes)}
    groups: dict[tuple[str, ...], list[tuple[int, bytes, int]]] = {}
    for place, step in enumerate(labelled):
        if step in steps.late:
            record, lag = steps.late[step]
            groups.setdefault(record.classes, []).append((place, record.proba, lag))
    for names, group in groups.items():
        places, stored, lags = map(list, zip(*group, strict=True))
        targets = np.array([columns[name] for name in names], np.int64)
        proba = np.frombuffer(b"".join(stored), "<f8").reshape(len(places), len(names))
        served.proba[places] = 0
        served.proba[np.ix_(places, targets)] = proba
        served.known[places], served.lag[places] = len(names), lags
        served.columns_then.append((places, targets))
