"""One pass over a log: every model predicts each record, and learns it when its label is due."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import BinaryIO, Protocol

from stream_sfm.engine.engine import Engine, EngineModel
from stream_sfm.engine.join import LabelJoin
from stream_sfm.engine.outcome import Outcome
from stream_sfm.engine.steps import take
from stream_sfm.errors import StreamSFMError
from stream_sfm.evaluation.baselines import Repeats
from stream_sfm.evaluation.drift import LossDrift
from stream_sfm.evaluation.input_drift import InputDrift
from stream_sfm.model.model import Model
from stream_sfm.records.block import Block, Label
from stream_sfm.records.canonical import canonical, canonical_labels
from stream_sfm.replay.contender import Contender
from stream_sfm.replay.delay import Delay, Delayed
from stream_sfm.replay.label_file import LabelFile
from stream_sfm.replay.report.history import History

_MAX_CHANGES = 1000


class Log(Protocol):
    def __iter__(self) -> Iterator[Block]: ...
    def reject(self, block: Block, row: int, reason: str) -> None: ...


@dataclass
class Labelling:
    """Where the labels come from, when, and how many of them the models may learn."""

    reveal: float = 1.0  # 0 for a frozen model
    file: LabelFile | None = None
    delay: Delay | None = None
    join_limits: tuple[float, int] | None = None  # age and count, if labels are rows of their own

    def new_join(self) -> LabelJoin | None:
        if self.delay:  # it keeps its own limit, and each label that it holds must find its record
            return LabelJoin(sys.maxsize, sys.maxsize, max_bytes=sys.maxsize)
        return LabelJoin(*self.join_limits) if self.join_limits else None

    def describe(self) -> str:
        if not self.reveal:
            return "The model was frozen."
        share = "each label" if self.reveal == 1 else f"{100 * self.reveal:g}% of the labels"
        when = "at once"
        if self.join_limits or (self.file and self.file.has_times):
            when = "on arrival"
        elif self.delay:
            unit = "seconds" if self.delay.by_time else "records"
            when = f"{self.delay.amount:,.10g} {unit} later"
        return f"Each record was predicted first; the model learned {share} {when}."


class Replay:
    """The first contender is `model`: predictions, drift and the history are about that one."""

    def __init__(
        self,
        model: Model,
        rivals: dict[str, EngineModel],
        labelling: Labelling,
        threads: int,
        report: bool,
    ) -> None:
        self.model = model
        self.labelling = labelling
        self.history = History(model) if report else None
        self.contenders = []
        main: EngineModel = self.history.mistakes if self.history else model
        for name, one in [("model", main), *rivals.items()]:
            engine = Engine(one, learn=labelling.reveal, join=labelling.new_join(), threads=threads)
            self.contenders.append(Contender(name, engine))
        self.records = 0
        self.repeats = Repeats()
        self.loss_changes: list[int] = []  # in labels scored
        self.input_changes: list[int] = []  # in records
        self.predictions: BinaryIO | None = None
        self._loss_drift, self._input_drift = LossDrift(), InputDrift()
        self._classes: set[str | None] = {None}

    def run(self, log: Log) -> None:
        for block in log:
            self._take(block, log)
        for delayed in self.labelling.delay.finish() if self.labelling.delay else ():
            self._process_delayed(delayed)

    def _take(self, block: Block, log: Log) -> None:
        file, delay = self.labelling.file, self.labelling.delay
        labelled, label_times = file.attach(block) if file else (block, None)
        refused = self._refusals(labelled)
        for row in sorted(refused):
            log.reject(block, row, refused[row])
        accepted: Sequence[int] = range(len(block))
        if refused:
            accepted = [row for row in accepted if row not in refused]
        self._check_classes(take(labelled.labels, accepted))
        for rows in self.history.pieces(accepted) if self.history else [accepted]:
            piece = _select(labelled, rows)
            if delay:
                self._process_delayed(delay.apply(piece, label_times and take(label_times, rows)))
            else:
                self._observe(self._process(piece))

    def _refusals(self, block: Block) -> dict[int, str]:
        """What one model refuses no model gets, so that all are scored on the same records."""
        refused: dict[int, str] = {}
        for contender in self.contenders:
            refused |= contender.engine.refusals(block)
        return refused

    def _check_classes(self, labels: Sequence[Label | None]) -> None:
        """Too many classes mean that the file is misread, so there is no use in going on."""
        if self._classes.issuperset(labels):
            return
        self._classes.update(canonical_labels(labels))
        for contender in self.contenders:
            model = contender.engine.model
            classes = self._classes.union(map(canonical, model.classes)) - {None}
            if len(classes) > model.settings.max_classes:
                examples = [str(label)[:30] for label in dict.fromkeys(labels) if label is not None]
                raise StreamSFMError(
                    f"there are more than {model.settings.max_classes:,} classes, such as "
                    f"{', '.join(map(repr, examples[-3:]))}: check --label, or raise --max-classes"
                )

    def _process(self, block: Block) -> Outcome:
        outcomes = [contender.process(block) for contender in self.contenders]
        return outcomes[0]

    def _process_delayed(self, delayed: Delayed) -> None:
        outcome = self._process(delayed.block)
        outcome.predictions.ids, outcome.scored.ids = delayed.record_ids, delayed.label_ids
        self._observe(outcome)

    def _observe(self, outcome: Outcome) -> None:
        texts = outcome.predictions.texts
        self.records += len(texts)
        self.repeats.update(texts)
        self.loss_changes += self._loss_drift.update(outcome.scored)
        self.input_changes += self._input_drift.update(texts)
        del self.loss_changes[_MAX_CHANGES:], self.input_changes[_MAX_CHANGES:]
        if self.history:
            self.history.update(outcome)
        if self.predictions:
            self.predictions.write(outcome.predictions.lines())


def _select(block: Block, rows: Sequence[int]) -> Block:
    return Block(
        take(block.ids, rows),
        take(block.texts, rows),
        take(block.labels, rows),
        None if block.weights is None else take(block.weights, rows),
        None if block.times is None else take(block.times, rows),
    )
