"""One pass over a log: every model predicts each record, and learns it when its label is due."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple, Protocol

from stream_sfm.engine.admission import Admission
from stream_sfm.engine.engine import Engine, EngineModel, Outcome, accepted_rows
from stream_sfm.engine.join import LabelJoin
from stream_sfm.engine.shuffle import shuffled
from stream_sfm.metrics.baselines import Repeats
from stream_sfm.metrics.drift import LossDrift
from stream_sfm.metrics.input_drift import InputDrift
from stream_sfm.model.model import Model
from stream_sfm.records.block import Block, take
from stream_sfm.replay.delay import Delay, Delayed
from stream_sfm.replay.label_file import LabelFile
from stream_sfm.replay.leaks import Leaks
from stream_sfm.replay.model_run import ModelRun
from stream_sfm.replay.pipeline import BlockPipeline
from stream_sfm.replay.report.history import History
from stream_sfm.tasks.registry import TASKS

_MAX_CHANGES = 1000
_GUARD_COUNTS = ("episodes", "labels_discarded", "model_switches")


class _Part(NamedTuple):
    """Some records of the log, with the times at which their labels came, if those are known."""

    block: Block
    label_times: Sequence[float | None] | None = None

    def select(self, rows: Sequence[int]) -> "_Part":
        label_times = take(self.label_times, rows) if self.label_times else None
        return _Part(self.block.select(rows), label_times)


class Log(Protocol):
    """A source of blocks, which is told of the rows that a model refuses."""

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
        """One sentence for the report."""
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
    """A run of one model and its rivals over a log, with all that is measured on the way.

    The predictions, the drift and the history are those of `model`.
    """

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
        self.task = TASKS[model.settings.task]
        self.labelling = labelling
        self.history = History(model) if report else None
        self.model_runs = []
        main: EngineModel = self.history.watched if self.history else model
        for name, one in [("model", main), *rivals.items()]:
            join = labelling.new_join()
            engine = Engine(one, learn=labelling.reveal, join=join, threads=threads, top=top)
            self.model_runs.append(ModelRun(name, engine))
        self.main_run = self.model_runs[0]
        # The history looks at the model between blocks, and a user's code stays on its own thread.
        is_parallel = not report and all(isinstance(one, Model) for one in rivals.values())
        self._pipeline = BlockPipeline(threads if is_parallel else 1)
        self._admission = Admission([model_run.engine for model_run in self.model_runs])
        self._guard_before = model.guard_facts()
        self.leaks = Leaks(model.fields, self.task)
        self.records = 0
        self.repeats = Repeats()
        self.loss_changes: list[int] = []  # in labels scored
        self.input_changes: list[int] = []  # in records
        self.predictions: BinaryIO | None = None
        self._loss_drift = LossDrift()
        self._input_drift = InputDrift()

    def run(self, log: Log, shuffle: bool = False) -> None:
        delay = self.labelling.delay
        parts: Iterable[_Part] = (self._accepted(block, log) for block in log)
        if shuffle:
            blocks = shuffled((part.block for part in parts), self.model.settings.seed)
            parts = map(_Part, blocks)
        with self._pipeline:
            for part in parts:
                for block, label_times in self._pieces(part):
                    self._submit(delay.apply(block, label_times) if delay else block)
            if delay:
                for delayed in delay.finish():
                    self._submit(delayed)

    def _pieces(self, part: _Part) -> Iterable[_Part]:
        """A part as it goes to the models: whole, or cut for the history."""
        if self.history is None:
            return [part]
        return map(part.select, self.history.pieces(range(len(part.block))))

    def guard_facts(self) -> dict[str, float]:
        """The facts of the model's guard, with what it counts limited to this replay."""
        facts = self.model.guard_facts()
        return facts | {key: max(facts[key] - self._guard_before[key], 0) for key in _GUARD_COUNTS}

    def _accepted(self, block: Block, log: Log) -> _Part:
        """The rows of a block that every model takes. The log is told of the others."""
        label_file = self.labelling.file
        part = _Part(*label_file.attach(block)) if label_file else _Part(block)
        refused = self._admission.refusals(part.block)
        for row in sorted(refused):
            log.reject(block, row, refused[row])
        part = part.select(accepted_rows(block, refused))
        self._admission.check_classes(part.block.labels)
        self.leaks.update(part.block)
        return part

    def _submit(self, piece: Block | Delayed) -> None:
        self._pipeline.submit(lambda: self._process(piece), self._observe)

    def _process(self, piece: Block | Delayed) -> list[Outcome]:
        """Each model's outcome."""
        if isinstance(piece, Block):
            return [model_run.process(piece) for model_run in self.model_runs]
        outcomes = self._process(piece.block)
        outcomes[0].predictions.ids = piece.record_ids
        outcomes[0].labelled.ids = piece.label_ids
        return outcomes

    def _observe(self, outcomes: list[Outcome]) -> None:
        """Score each model's outcome, and measure all else on the first."""
        for model_run, outcome in zip(self.model_runs, outcomes, strict=True):
            model_run.score(outcome.labelled)
        outcome = outcomes[0]
        records = outcome.predictions.records
        self.records += len(records)
        self.repeats.update(records)
        self.loss_changes += self.task.find_drift(outcome.labelled, self._loss_drift)
        self.input_changes += self._input_drift.update(records, self.model.fields.readable)
        del self.loss_changes[_MAX_CHANGES:]
        del self.input_changes[_MAX_CHANGES:]
        if self.history:
            self.history.update(outcome)
        if self.predictions:
            self.predictions.write(outcome.predictions.lines())
