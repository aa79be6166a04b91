"""One pass over a log: every model predicts each record, and learns it when its label is due."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import BinaryIO, Protocol

from stream_sfm.engine.engine import Engine, EngineModel
from stream_sfm.engine.join import LabelJoin
from stream_sfm.engine.outcome import Outcome
from stream_sfm.engine.tasks import TASKS
from stream_sfm.errors import RecordError, StreamSFMError
from stream_sfm.metrics.baselines import Repeats
from stream_sfm.metrics.drift import LossDrift
from stream_sfm.metrics.input_drift import InputDrift
from stream_sfm.model.intake import vector_lengths
from stream_sfm.model.model import Model
from stream_sfm.records.block import Block, Label, take
from stream_sfm.records.labels import likelier_task
from stream_sfm.replay.delay import Delay, Delayed
from stream_sfm.replay.label_file import LabelFile
from stream_sfm.replay.leaks import Leaks
from stream_sfm.replay.model_run import ModelRun
from stream_sfm.replay.pipeline import BlockPipeline
from stream_sfm.replay.report.history import History
from stream_sfm.replay.shuffle import shuffled

_MAX_CHANGES = 1000
_GUARD_COUNTS = ("episodes", "labels_discarded", "model_switches")

_Part = tuple[Block, Sequence[float | None] | None]  # with the times of its labels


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
    """The first model_run is `model`: predictions, drift and the history are about that one."""

    def __init__(
        self,
        model: Model,
        rivals: dict[str, EngineModel],
        labelling: Labelling,
        threads: int,
        report: bool,
        top: int | None = None,
    ) -> None:
        self.model = model
        self.labelling = labelling
        self.history = History(model) if report else None
        self.model_runs = []
        main: EngineModel = self.history.watched if self.history else model
        for name, one in [("model", main), *rivals.items()]:
            join = labelling.new_join()
            engine = Engine(one, learn=labelling.reveal, join=join, threads=threads, top=top)
            self.model_runs.append(ModelRun(name, engine))
        # The history looks at the model between blocks, and a user's code stays on its own thread.
        overlaps = not report and all(isinstance(one, Model) for one in rivals.values())
        self._overlap = BlockPipeline(threads if overlaps else 1)
        self._classes = [
            TASKS[model.settings.task].classes(one.classes, one.settings.max_classes)
            for one in (model, *rivals.values())
        ]
        self._vector_lengths = model.vector_lengths
        self._guard_before = model.guard_facts()
        self.leaks = Leaks(model.fields, model.settings.task)
        self.records = 0
        self.repeats = Repeats()
        self.loss_changes: list[int] = []  # in labels scored
        self.input_changes: list[int] = []  # in records
        self.predictions: BinaryIO | None = None
        self._loss_drift, self._input_drift = LossDrift(), InputDrift()

    def run(self, log: Log, shuffle: bool = False) -> None:
        delay = self.labelling.delay
        parts: Iterable[_Part] = (self._accepted(block, log) for block in log)
        if shuffle:
            mixed = shuffled((block for block, _ in parts), self.model.settings.seed)
            parts = ((block, None) for block in mixed)
        with self._overlap:
            for block, label_times in parts:
                every_row = range(len(block))
                for rows in self.history.pieces(every_row) if self.history else [every_row]:
                    piece, times = block.select(rows), label_times and take(label_times, rows)
                    self._submit(delay.apply(piece, times) if delay else piece)
            for delayed in delay.finish() if delay else ():
                self._submit(delayed)

    def guard_facts(self) -> dict[str, float]:
        """With what is counted limited to this replay."""
        facts = self.model.guard_facts()
        return facts | {key: max(facts[key] - self._guard_before[key], 0) for key in _GUARD_COUNTS}

    def _accepted(self, block: Block, log: Log) -> _Part:
        file = self.labelling.file
        labelled, label_times = file.attach(block) if file else (block, None)
        refused = self._refusals(labelled)
        for row in sorted(refused):
            log.reject(block, row, refused[row])
        rows: Sequence[int] = range(len(block))
        if refused:
            rows = [row for row in rows if row not in refused]
        self._check_classes(take(labelled.labels, rows))
        self.leaks.update(kept := labelled.select(rows))
        return kept, label_times and take(label_times, rows)

    def _refusals(self, block: Block) -> dict[int, str]:
        """What one model refuses no model gets, so that all are scored on the same records."""
        refused: dict[int, str] = {}
        for model_run in self.model_runs:
            refused |= model_run.engine.refusals(block)
        # The models may not have come to the earlier blocks yet, which settle a vector's length.
        for row, record in enumerate(block.records) if self._vector_lengths else ():
            try:
                if block.texts[row] is not None and row not in refused:
                    self._vector_lengths = vector_lengths(
                        self.model.fields, [record], self._vector_lengths
                    )
            except RecordError as error:
                refused[row] = str(error)
        return refused

    def _check_classes(self, labels: Sequence[Label | None]) -> None:
        """Too many classes mean that the file is misread, so there is no use in going on."""
        distinct = dict.fromkeys(labels)
        for classes in self._classes:
            try:
                for label in distinct:
                    classes.add(label)
            except RecordError:
                examples = [str(label)[:30] for label in classes.all]
                hint = likelier_task(examples, len(examples))
                raise StreamSFMError(
                    f"there are more than {classes.limit:,} classes, such as "
                    f"{', '.join(map(repr, examples[-3:]))}: check --label, or raise --max-classes"
                    + (f". {hint}" if hint and self.model.settings.task == "classification" else "")
                ) from None

    def _submit(self, part: Block | Delayed) -> None:
        self._overlap.submit(lambda: self._process(part), self._observe)

    def _process(self, part: Block | Delayed) -> list[Outcome]:
        block = part.block if isinstance(part, Delayed) else part
        outcomes = [model_run.process(block) for model_run in self.model_runs]
        if isinstance(part, Delayed):
            outcomes[0].predictions.ids, outcomes[0].scored.ids = part.record_ids, part.label_ids
        return outcomes

    def _observe(self, outcomes: list[Outcome]) -> None:
        for model_run, outcome in zip(self.model_runs, outcomes, strict=True):
            model_run.score(outcome.scored)
        outcome = outcomes[0]
        texts = outcome.predictions.texts
        self.records += len(texts)
        self.repeats.update(texts)
        self.loss_changes += self._loss_drift.update(outcome.scored)
        self.input_changes += self._input_drift.update(texts, self.model.fields.readable)
        del self.loss_changes[_MAX_CHANGES:], self.input_changes[_MAX_CHANGES:]
        if self.history:
            self.history.update(outcome)
        if self.predictions:
            self.predictions.write(outcome.predictions.lines())
