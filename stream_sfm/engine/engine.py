"""The one path from records to predictions, shared by replay, predict and the consumer."""

import math
from collections.abc import Sequence
from typing import Any, Generic, Protocol, TypeVar, cast

import numpy as np

from stream_sfm.engine.join import LabelJoin
from stream_sfm.engine.outcome import Floats, Ints, Outcome, Predictions, Scored
from stream_sfm.engine.steps import ClassLimit, Steps, take
from stream_sfm.errors import StreamSFMError
from stream_sfm.model.settings import Settings
from stream_sfm.records.block import Block, Label
from stream_sfm.records.canonical import canonical, canonical_labels

MAX_LABEL_LENGTH = 1000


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
    def classes(self) -> Sequence[Label]: ...
    def run(self, texts: Any, labels: Any, weights: Any, threads: int) -> Scores: ...
    def refusals(self, texts: Any, labels: Any, weights: Any) -> dict[int, str]: ...


M = TypeVar("M", bound=EngineModel)


class Engine(Generic[M]):
    """Predicts each record, scores it when its label is there, and then learns it.

    `learn` is the share of the labels that the model gets to see: True for all, False for none.
    `model` may be replaced between blocks.
    """

    def __init__(
        self, model: M, *, learn: float = True, join: LabelJoin | None = None, threads: int = 1
    ) -> None:
        self.model = model
        self.learn = learn
        self.join = join
        self.threads = threads
        self._lottery = np.random.default_rng(0) if 0 < learn < 1 else None

    def process(self, block: Block, partition: int = 0) -> Outcome:
        """Refused rows leave the model and the join as they would be without them."""
        labels = canonical_labels(block.labels)
        refused = self.refusals(block)
        steps = self._plan(block, labels, refused, partition)
        scores = self.model.run(
            steps.texts, self._labels_to_learn(steps), steps.weights, self.threads
        )
        classes = self._class_names()
        _remember_served(steps, scores, classes)
        return Outcome(
            _predictions(block, steps, scores, classes),
            _scored(block, steps, scores, classes),
            dict(sorted(refused.items())),
        )

    def refusals(self, block: Block) -> dict[int, str]:
        """The rows that are wrong in themselves, whatever came before them."""
        texts, labels = block.texts, block.labels
        textless = [] if all(texts) else [row for row, text in enumerate(texts) if text is None]
        if textless:
            texts = [text or "" for text in texts]
        refused = self.model.refusals(texts, None, block.weights)
        if long := {label for label in set(labels) if len(str(label)) > MAX_LABEL_LENGTH}:
            reason = f"the label is longer than {MAX_LABEL_LENGTH:,} symbols"
            refused |= {row: reason for row, label in enumerate(labels) if label in long}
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
        self, block: Block, labels: Sequence[str | None], refused: dict[int, str], partition: int
    ) -> Steps:
        max_classes = self.model.settings.max_classes if self.learn else math.inf
        limit = ClassLimit(self._class_names(), max_classes)
        if self.join is not None and not self.join.is_idle(block, partition):
            return self.join.plan(block, labels, partition, limit, refused)
        if len(limit.classes.union(labels)) > max_classes:
            for row, label in enumerate(labels):
                if not limit.allows(label):
                    refused.setdefault(row, limit.reason(label))
                elif row not in refused:
                    limit.add(label)
        rows: Sequence[int] = range(len(block))
        if refused:
            rows = [row for row in rows if row not in refused]
        weights = None if block.weights is None else take(block.weights, rows)
        texts = cast(Sequence[str], take(block.texts, rows))
        return Steps(rows, texts, take(labels, rows), weights)

    def _labels_to_learn(self, steps: Steps) -> Sequence[Label | None] | None:
        """The labels to learn, spelled as the model spells its classes."""
        if not self.learn:
            return None
        labels: Sequence[Label | None] = steps.labels
        if self._lottery is not None:
            draw = self._lottery.random
            labels = [None if one is None or draw() >= self.learn else one for one in labels]
        own: dict[Label | None, Label] = {
            name: label for label in self.model.classes if (name := canonical(label)) != label
        }
        return [own.get(label, label) for label in labels] if own else labels


def _remember_served(steps: Steps, scores: Scores, classes: list[str]) -> None:
    if not steps.parked:
        return
    known = scores.known.tolist()
    class_lists = {count: tuple(classes[:count]) for count in set(known)}
    proba, width = scores.proba.astype("<f8").tobytes(), 8 * len(classes)
    for step, record in steps.parked.items():
        record.classes = class_lists[known[step]]
        record.proba = proba[step * width : step * width + 8 * known[step]]


def _predictions(block: Block, steps: Steps, scores: Scores, classes: list[str]) -> Predictions:
    rows, texts = steps.rows, steps.texts
    served: list[int] | slice = slice(None)
    if steps.late:
        served = [step for step in range(len(rows)) if step not in steps.late]
        rows, texts = take(rows, served), take(texts, served)
    proba, known, novelty = scores.proba[served], scores.known[served], scores.novelty[served]
    return Predictions(rows, take(block.ids, rows), texts, classes, proba, known, novelty)


def _scored(block: Block, steps: Steps, scores: Scores, learned: list[str]) -> Scored:
    """Pair each label with the prediction that was served for its record."""
    met = dict.fromkeys(steps.labels)
    labelled: Sequence[int] = range(len(steps.labels))
    proba, known = scores.proba, scores.known
    if None in met:
        labelled = [step for step, label in enumerate(steps.labels) if label is not None]
        proba, known = proba[labelled], known[labelled]
    # A record may have been served by an earlier model, with other classes or another order.
    class_lists = {record.classes for record, _ in steps.late.values()}
    others = [name for name in met if name is not None] + sorted(set().union(*class_lists))
    classes = list(dict.fromkeys(learned + others))
    columns: dict[str | None, int] = {name: column for column, name in enumerate(classes)}
    if len(classes) > len(learned):
        proba = np.pad(proba, ((0, 0), (0, len(classes) - len(learned))))
    truth = np.fromiter(map(columns.__getitem__, take(steps.labels, labelled)), np.int64)
    ids, texts = take(block.ids, take(steps.rows, labelled)), take(steps.texts, labelled)
    scored = Scored(ids, texts, classes, proba, truth, known, truth < known, np.zeros_like(truth))
    if steps.late:
        _put_back_served(scored, steps, labelled, columns)
    return scored


def _put_back_served(
    scored: Scored, steps: Steps, labelled: Sequence[int], columns: dict[str | None, int]
) -> None:
    """Replace what the model says now of records with late labels by what it said then."""
    scored.proba, scored.known = scored.proba.copy(), scored.known.copy()
    groups: dict[tuple[str, ...], list[tuple[int, bytes, int]]] = {}
    for place, step in enumerate(labelled):
        if step in steps.late:
            record, lag = steps.late[step]
            groups.setdefault(record.classes, []).append((place, record.proba, lag))
    for names, group in groups.items():
        places, served, lags = map(list, zip(*group, strict=True))
        targets = np.array([columns[name] for name in names], np.int64)
        proba = np.frombuffer(b"".join(served), "<f8").reshape(len(places), len(names))
        scored.proba[places] = 0
        scored.proba[np.ix_(places, targets)] = proba
        scored.known[places] = len(names)
        scored.foreseen[places] = np.isin(scored.truth[places], targets)
        scored.lag[places] = lags
