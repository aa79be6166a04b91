"""The model: it takes blocks of records, and predicts each before it learns it."""

import contextlib
import dataclasses
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stream_sfm.errors import RecordError, StreamSFMError
from stream_sfm.model import intake
from stream_sfm.model.beta import SAMPLE, BetaEstimate
from stream_sfm.model.ensemble import Ensemble
from stream_sfm.model.heads.feature_sets import NEWEST_FEATURE_SET
from stream_sfm.model.knowledge import Knowledge
from stream_sfm.model.objectives.objective import Targets
from stream_sfm.model.parsing.parser import RecordParser
from stream_sfm.model.parsing.ring import RecordFeed
from stream_sfm.model.settings import Settings
from stream_sfm.model.step import Job, job_rows, new_job
from stream_sfm.records.block import Label
from stream_sfm.records.columns import Columns, Record
from stream_sfm.records.fields import Fields
from stream_sfm.records.values import checked_weight
from stream_sfm.support.compiled import Array

_SYMBOLS_AT_ONCE, _GIVEN_AT_ONCE = 1 << 22, 1 << 20
_PLAIN_LABELS = {str, int, bool}


class Scores(NamedTuple):
    proba: Array  # record, output; 0 for a class that was not yet known
    known: Array  # how many outputs were known
    novelty: Array  # the share of the record's ESP nodes that are not in the dictionary


class Model(Knowledge):
    """Safe to share between threads. Block sizes and thread counts never change a result."""

    def __init__(
        self,
        settings: Settings | None = None,
        fields: Fields | None = None,
        feature_set: int = NEWEST_FEATURE_SET,
    ) -> None:
        super().__init__(settings or Settings(), fields or Fields(), feature_set)
        self.journal: list[tuple[Columns, Sequence[Any], Array]] | None = None
        # A single record's prediction is read from the scratch, and serves its `learn_one`.
        self._single = new_job(
            Targets(np.arange(2), np.zeros(1, np.int64), np.ones(1)), np.ones(1), 0
        )
        self._single.known[0] = 0
        self._scored: tuple[Record, RecordFeed, object] | None = None

    @cached_property
    def _parser(self) -> RecordParser:
        """Made on first use, when a model that is being loaded or copied has its ensemble."""
        return RecordParser(self.settings, self.fields, self.feature_set)

    def keep_journal(self) -> None:
        """From now on list what is learned, until that is as large as the memory budget."""
        self.journal, self._journal_room = [], self.settings.memory_mb << 20

    def run(
        self,
        records: Sequence[object],
        labels: Sequence[object] | None = None,
        weights: Sequence[float] | None = None,
        threads: int = 1,
    ) -> Scores:
        """Predict each record, then learn it if it has a label. A RecordError changes nothing."""
        columns = intake.checked_columns(self.fields, records, self.settings.max_length)
        amounts = intake.checked_weights(weights, len(columns))
        given, amounts = intake.given_labels(
            [None] * len(columns) if labels is None else labels, amounts
        )
        with self.lock:
            lengths = intake.vector_lengths(self.fields, columns, self.vector_lengths)
            given, new = intake.checked_labels(self.objective, given, self.numbers)
            self._name_classes(new)
            self._scored = None
            job = new_job(self.objective.targets(given, self.numbers), amounts, len(self.outputs))
            try:
                self._run_job(columns, given, job, threads)
            except BaseException:  # such as Ctrl-C: forget the classes that it never came to
                self._drop_classes_after(self.guard.trusted.classes)
                raise
            if amounts.any():
                self.vector_lengths = lengths
                self._note(columns, given, amounts)
        return Scores(job.proba, job.known, job.novelty)

    def _run_job(self, columns: Columns, labels: Sequence[Any], job: Job, threads: int) -> None:
        symbols = sum(map(len, columns.texts))
        if len(columns) > 1 and self.guard.calm and job.weights.all():
            self.guard.trusted.reserve(min(symbols // 2, 1 << 18))
        most = max(1, _SYMBOLS_AT_ONCE * len(columns) // max(symbols, 1))
        if self._parser.given_heads:
            most = min(most, 1 + _GIVEN_AT_ONCE // (self._parser.given_heads * self.settings.dim))
        done = 0
        for end, estimate in self._stretches_of_one_beta(columns, job.weights):
            for start in range(done, end, most):
                rows = slice(start, min(start + most, end))
                with self._parser.many(columns[rows], self.current_beta, threads) as feed:
                    self.guard.run(
                        feed, job_rows(job, start, rows.stop), columns[rows], labels[rows]
                    )
            done, self.estimate = end, estimate

    def _stretches_of_one_beta(
        self, columns: Columns, weights: Array
    ) -> Iterator[tuple[int, BetaEstimate]]:
        """Where each stretch ends, and the estimate after it."""
        estimate = self.estimate
        if self.beta is None:
            rows = np.flatnonzero(weights)[:SAMPLE].tolist()
            later = estimate.after_each([self.fields.readable(columns[row]) for row in rows])
            for row, after in zip(rows, later, strict=False):
                if after.beta != estimate.beta:
                    yield row + 1, after
                estimate = after
        yield len(columns), estimate

    def _note(self, columns: Columns, labels: Sequence[Any], weights: Array) -> None:
        if self.journal is not None:
            rows = np.flatnonzero(weights).tolist()
            if len(rows) < len(columns):
                columns = columns.take(rows)
                labels = [labels[row] for row in rows]
            self.journal.append((columns, list(labels), weights[rows]))
            self._journal_room -= columns.size + 100 * len(columns)
            self.journal = self.journal if self._journal_room > 0 else None

    def predict_one(self, text: object) -> dict[Label, float]:
        """As `run`, with less to set up. The keys are `outputs`, once a label is learned."""
        record = intake.checked_record(self.fields, text, self.settings.max_length)
        with self.lock:
            trusted = self.guard.trusted
            if self.guard.episode or (self.objective.outputs and not trusted.records):
                scores = self.run([record])
                proba = scores.proba[0, : scores.known[0]]
            else:
                self.score(record, trusted)
                proba = trusted.state.scratch.proba
            return dict(zip(self.objective.outputs or self.classes, proba.tolist(), strict=False))

    def score(self, record: Record, ensemble: Ensemble) -> RecordFeed:
        """Leave the scores of a checked record in the ensemble's scratch. Hold the lock."""
        last = self._scored
        if last is not None and last[0] == record and last[2] is ensemble.state:
            return last[1]
        if self.vector_lengths:
            intake.vector_lengths(self.fields, [record], self.vector_lengths)
        self._scored, self._single.weights[0] = None, 0
        feed = self._parser.one(record, self.current_beta)
        ensemble.run(feed, self._single, 0, 1, 0)
        self._scored = record, feed, ensemble.state
        return feed

    def learn_one(self, text: object, label: object, weight: float = 1.0) -> None:
        record = intake.checked_record(self.fields, text, self.settings.max_length)
        if not (
            self.objective.checks_once and type(label) in _PLAIN_LABELS and label in self.numbers
        ):
            label = self.objective.checked(label)
        weight = weight if type(weight) is float and weight == 1 else checked_weight(weight)
        with self.lock:
            guard = self.guard
            usual = weight and guard.calm and self.journal is None and all(self.vector_lengths)
            job = self._job_of_one(label) if usual else None
            if job is None:
                self.run([record], [label], [weight])
                return
            feed = self.score(record, guard.trusted)
            self._scored, job.weights[0] = None, weight
            guard.learn_scored(feed, job, record, label)
            if self.beta is None:
                (self.estimate,) = self.estimate.after_each([self.fields.readable(record)])

    def _job_of_one(self, label: Any) -> Job | None:
        """None if the label brings a new class."""
        if self.objective.checks_once:
            if (number := self.numbers.get(label)) is None:
                return None
            self._single.targets.columns[0] = number
            return self._single
        if any(one not in self.numbers for one in self.objective.classes_in(label)):
            return None
        job = new_job(self.objective.targets([label], self.numbers), np.ones(1), 0)
        job.known[0] = 0
        return job

    def refusals(
        self, texts: Sequence[object], labels: None, weights: Sequence[float] | None
    ) -> dict[int, str]:
        """The rows whose text or weight `run` would refuse, with the reasons."""
        limit, lengths, refused = self.settings.max_length, self.vector_lengths, {}
        with contextlib.suppress(RecordError):
            intake.vector_lengths(
                self.fields, intake.checked_columns(self.fields, texts, limit), lengths
            )
            intake.checked_weights(weights, len(texts))
            return {}
        for row, text in enumerate(texts):
            try:
                checked_weight(1 if weights is None else weights[row])
                lengths = intake.vector_lengths(
                    self.fields, [intake.checked_record(self.fields, text, limit)], lengths
                )
            except RecordError as error:
                refused[row] = str(error)
        return refused

    def warm_up(self) -> None:
        """Compile or load the kernels now, on another model, and not at the first record."""
        model = Model(Settings(heads=self.settings.heads))
        # Enough to grow the dictionary and to start a helper.
        model.run(["a", "b" * 200, *["c" * 1000] * 6], [0, 1, *[None] * 6], threads=2)

    def copy(self) -> "Model":
        with self.lock:
            model = Model(self.settings, self.fields)
            model.input_layout = self.input_layout
            model.set_classes(self.classes)
            model.estimate, model.vector_lengths = self.estimate, self.vector_lengths
            model.numbers.update(self.numbers)
            model.guard = self.guard.copy(model.numbers)
            return model

    def trusted_copy(self) -> "Model":
        """A copy. During an episode it is the model as it was before, with the labels dropped."""
        model = self.copy()
        if model.in_episode:
            guard = model.guard
            guard.contradicting, guard.held, guard.quiet = (
                guard.contradicting + len(guard.held),
                [],
                True,
            )
            guard.release(model.current_beta)
            guard.quiet = False
        return model

    def with_settings(self, changes: dict[str, Any]) -> "Model":
        """A copy with other values for settings in `CHANGEABLE`."""
        settings = dataclasses.replace(self.settings, **changes)
        if len(self.classes) > settings.max_classes:
            raise StreamSFMError(f"max_classes is below the model's {len(self.classes):,} classes")
        model = self.copy()
        model.settings = settings
        model.guard.change_settings(settings, model.current_beta)
        return model
