"""The one path from records to predictions, shared by replay, predict and the consumer."""

import math
from collections.abc import Sequence
from typing import Any, Generic, Protocol, TypeVar, cast

import numpy as np

from stream_sfm.engine.join import LabelJoin
from stream_sfm.engine.outcome import Floats, Ints, Outcome, Predictions, Scored
from stream_sfm.engine.steps import Steps
from stream_sfm.errors import StreamSFMError
from stream_sfm.model.settings import Settings
from stream_sfm.records.block import Block, Label, take
from stream_sfm.records.canonical import canonical, canonical_labels
from stream_sfm.records.classes import Classes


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
        refused = self.refusals(block)
        limit = self.model.settings.max_classes if self.learn else math.inf
        classes = Classes(self.model.classes, limit)
        steps = self._plan(block, classes, refused, partition)
        found = {label: classes.find(label) for label in set(steps.labels) if label is not None}
        labels = _respelled(steps.labels, found)
        steps.labels = steps.labels if labels is steps.labels else canonical_labels(labels)
        scores = self.model.run(steps.texts, self._revealed(labels), steps.weights, self.threads)
        names = self._class_names()
        _remember_served(steps, scores, names)
        predictions = _predictions(block, steps, scores, names)
        predictions.top = self.top
        scored = _scored(block, steps, scores, names)
        return Outcome(predictions, scored, dict(sorted(refused.items())))

    def refusals(self, block: Block) -> dict[int, str]:
        """The rows that are wrong in themselves, whatever came before them."""
        texts, labels, weights = block.texts, block.labels, block.weights
        textless = [] if all(texts) else [row for row, text in enumerate(texts) if text is None]
        if textless:
            texts = [text or "" for text in texts]
            weights = None if weights is None else [weight or 0.0 for weight in weights]
        refused = self.model.refusals(texts, None, weights)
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
        return Steps(rows, cast(Any, kept.texts), take(labels, rows), cast(Any, kept.weights))

    def _revealed(self, labels: Sequence[Label | None]) -> Sequence[Label | None] | None:
        if self._lottery is None:
            return labels if self.learn else None
        draw = self._lottery.random
        return [None if one is None or draw() >= self.learn else one for one in labels]


def _respelled(
    labels: Sequence[str | None], classes: dict[Any, Label | None]
) -> Sequence[Label | None]:
    """The labels as the model spells their classes."""
    if all(label == own for label, own in classes.items()):
        return labels
    return list(map(classes.get, labels))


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
