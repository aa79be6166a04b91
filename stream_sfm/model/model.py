"""The model: it takes blocks of records, and predicts each before it learns it."""

import contextlib
import dataclasses
import threading
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from stream_sfm.errors import RecordError, StreamSFMError
from stream_sfm.model import input_checks
from stream_sfm.model.beta import SAMPLE, BetaEstimate
from stream_sfm.model.encoder.encoder import encoder_of, with_encoder_digest
from stream_sfm.model.ensemble import Ensemble
from stream_sfm.model.guard.guard import Guard, Stage
from stream_sfm.model.guard.stored import ALL, learned_counts
from stream_sfm.model.heads.feature_sets import NEWEST_FEATURE_SET
from stream_sfm.model.objectives.objective import Targets
from stream_sfm.model.objectives.registry import OBJECTIVES
from stream_sfm.model.parsing.parser import RecordParser
from stream_sfm.model.parsing.ring import RecordFeed
from stream_sfm.model.settings import Settings
from stream_sfm.model.state import RECENT_LOSS, State
from stream_sfm.model.step import GUARDED, REHEARSING, Job, job_rows, new_job
from stream_sfm.records.block import Label
from stream_sfm.records.columns import Columns, Record
from stream_sfm.records.fields import Fields
from stream_sfm.records.input_layout import InputLayout
from stream_sfm.records.values import checked_weight
from stream_sfm.support.compiled import Array
from stream_sfm.support.compiled.references import by_reference
from stream_sfm.support.threads import available_cores

# How much is parsed in one go: symbols, and features of the caller's vectors.
_SYMBOLS_AT_ONCE = 1 << 22
_GIVEN_AT_ONCE = 1 << 20
_MOST_ENTRIES_RESERVED = 1 << 18
_ROWS_A_THREAD = 64  # with fewer, starting it takes longer than it saves
_JOURNAL_BYTES_A_RECORD = 100  # beside its values
_PLAIN_LABELS = {str, int, bool}


class Scores(NamedTuple):
    """The predictions for a block of records."""

    outputs: Array  # record, output; 0 for a class that was not yet known
    known: Array  # how many outputs were known
    novelty: Array  # the share of the record's ESP nodes that are not in the dictionary


class LearnedBlock(NamedTuple):
    """An item of a model's journal."""

    records: Columns
    labels: Sequence[Any]
    weights: Array


class Model:
    """A learner of one task, with the names of its classes and a guard against wrong labels.

    It is safe to share between threads. Block sizes and thread counts never change a result.
    """

    def __init__(
        self,
        settings: Settings | None = None,
        fields: Fields | None = None,
        feature_set: int = NEWEST_FEATURE_SET,
    ) -> None:
        self.settings = with_encoder_digest(settings or Settings())
        self.fields = fields or Fields()
        self.objective = OBJECTIVES[self.settings.task]
        self.input_layout = InputLayout()
        self.classes: list[Label] = []
        self.numbers: dict[Any, int] = {None: 0}  # of the classes, under each spelling met
        self.estimate = BetaEstimate()
        self.vector_lengths = [0] * len(self.fields.vectors)
        trusted = Ensemble(self.settings, self.fields, feature_set, self.settings.memory_mb << 20)
        self.guard = Guard(trusted, self.numbers)
        self.lock = threading.RLock()
        self.journal: list[LearnedBlock] | None = None  # see `keep_journal`
        self._journal_room = 0
        # A single record's prediction is read from the scratch, and serves its `learn_one`.
        one_class = Targets(np.arange(2), np.zeros(1, np.int64), np.ones(1))
        self._scoring_job = _unreported_job(one_class)
        self._single_job = _unreported_job(one_class)
        self._reported_job: Job | None = None  # for `run_one`
        # The single record whose scores are still in the scratch of a state, and its feed.
        self._last_scored: tuple[Record, State, RecordFeed] | None = None

    # What it has learned.

    @property
    def feature_set(self) -> int:
        return self.guard.trusted.feature_set

    @property
    def outputs(self) -> Sequence[Label]:
        """What the numbers in a prediction stand for."""
        return self.objective.outputs or self.classes

    @property
    def beta(self) -> float | None:
        """SFM's kernel width; None while the automatic choice can still move."""
        if self.settings.beta or self.estimate.fixed:
            return self.current_beta
        return None

    @property
    def current_beta(self) -> float:
        return self.settings.beta or self.estimate.beta

    @property
    def class_counts(self) -> dict[Label, int]:
        learned = learned_counts(self.guard.trusted)
        bypassed = self.guard.bypassed
        return {label: learned[k] + bypassed[k] for k, label in enumerate(self.classes)}

    @property
    def records_learned(self) -> int:
        """Each labelled record counts once, even if its label is held or was discarded."""
        return self.guard.trusted.records + self.guard.bypassed[ALL]

    @property
    def dictionary_size(self) -> int:
        return len(self.guard.serving.store.dictionary)

    @property
    def nbytes(self) -> int:
        return sum(ensemble.nbytes for ensemble in self.guard.ensembles)

    @property
    def restarts(self) -> int:
        """How often a fresh model has taken the old one's place."""
        return self.guard.switches

    @property
    def episodes(self) -> int:
        return self.guard.episodes

    @property
    def in_episode(self) -> bool:
        return self.guard.stage is Stage.EPISODE

    @property
    def suspect_classes(self) -> list[Label]:
        """The one or two classes that began the latest episode; none if it was about many."""
        return [self.classes[k] for k in self.guard.suspect_classes]

    @property
    def recent_loss(self) -> float | None:
        """The mean loss on about the last 1,000 labels that the trusted model learned."""
        return float(self.guard.trusted.weights.totals[RECENT_LOSS]) or None

    def guard_facts(self) -> dict[str, float]:
        return self.guard.facts()

    def head_weights(self) -> dict[str, float]:
        """The blend's weight for each of the heads' scores."""
        return self.guard.serving.head_weights()

    # Blocks of records.

    def run(
        self,
        records: Sequence[object],
        labels: Sequence[object] | None = None,
        weights: Sequence[float] | None = None,
        threads: int | None = None,
        thorough: bool = False,
    ) -> Scores:
        """Predict each record, then learn it if it has a label. A RecordError changes nothing.

        By default it learns on one thread, and predicts records without labels on all cores.
        Records that are to be rehearsed need a `thorough` run, which keeps all their patterns.
        """
        columns = input_checks.checked_columns(self.fields, records, self.settings.max_length)
        amounts = input_checks.checked_weights(weights, len(columns))
        if labels is None:
            labels = [None] * len(columns)
        labels, amounts = input_checks.given_labels(labels, amounts)
        _vectors = self.encode(columns, threads)  # in large batches, and held for the parser
        with self.lock:
            lengths = input_checks.vector_lengths(self.fields, columns, self.vector_lengths)
            labels, new_classes = input_checks.checked_labels(self.objective, labels, self.numbers)
            self._name_classes(new_classes)
            self._last_scored = None
            targets = self.objective.targets(labels, self.numbers)
            job = new_job(targets, amounts, len(self.outputs), thorough)
            try:
                self._run_job(columns, labels, job, threads)
            except BaseException:  # such as Ctrl-C: forget the classes that it never came to
                self._drop_classes_after(self.guard.trusted.classes)
                raise
            if amounts.any():
                self.vector_lengths = lengths
                self._add_to_journal(columns, labels, amounts)
        return Scores(job.outputs, job.known, job.novelty)

    def encode(self, records: Sequence[Record], threads: int | None = None) -> list[Array]:
        """The encoder's vector for each record, or no vectors if the model has no encoder.

        While the caller holds one, no model encodes that text again. By default all cores work.
        """
        if not self.settings.encoder:
            return []
        texts = self.fields.columns(records).texts
        return encoder_of(self.settings).encode(texts, threads or available_cores())

    def rehearse(
        self,
        records: Sequence[object],
        labels: Sequence[object],
        weights: Sequence[float] | None = None,
        threads: int | None = None,
    ) -> None:
        """Teach the linear heads records that they have learned before.

        The records are not counted again, their labels are not judged, and the blend, which must
        learn from records that are new to the heads, stays as it is.
        """
        columns = input_checks.checked_columns(self.fields, records, self.settings.max_length)
        amounts = input_checks.checked_weights(weights, len(columns))
        labels, amounts = input_checks.given_labels(labels, amounts)
        _vectors = self.encode(columns, threads)  # held for the parser
        with self.lock:
            input_checks.vector_lengths(self.fields, columns, self.vector_lengths)
            labels, new_classes = input_checks.checked_labels(self.objective, labels, self.numbers)
            self._name_classes(new_classes)
            self._last_scored = None
            self.journal = None  # it would no longer lead to this model
            targets = self.objective.targets(labels, self.numbers)
            job = new_job(targets, amounts, len(self.outputs), thorough=True)
            most_rows = self._most_rows(columns)
            for start in range(0, len(columns), most_rows):
                stop = min(start + most_rows, len(columns))
                part = columns[start:stop]
                with self._parser.many(part, self.current_beta, threads or 1) as feed:
                    rows = job_rows(job, start, stop)
                    self.guard.trusted.run(feed, rows, 0, stop - start, REHEARSING)

    def _most_rows(self, columns: Columns) -> int:
        """How many of these records are parsed in one go."""
        symbols = sum(map(len, columns.texts))
        most_rows = max(1, _SYMBOLS_AT_ONCE * len(columns) // max(symbols, 1))
        given_features = self._parser.given_heads * self.settings.dim
        if given_features:
            return min(most_rows, 1 + _GIVEN_AT_ONCE // given_features)
        return most_rows

    def _run_job(
        self, columns: Columns, labels: Sequence[Any], job: Job, threads: int | None
    ) -> None:
        """Run the records a part at a time."""
        symbols = sum(map(len, columns.texts))
        if len(columns) > 1 and self.guard.calm and job.weights.all():
            self.guard.trusted.reserve(min(symbols // 2, _MOST_ENTRIES_RESERVED))
        most_rows = self._most_rows(columns)
        edges = _edges_of_unlabelled(job.weights)
        done = 0
        for end, estimate in self._stretches_of_one_beta(columns, job.weights):
            cuts = {*range(done, end, most_rows), *(row for row in edges if done < row < end), end}
            for start, stop in pairwise(sorted(cuts)):
                rows = job_rows(job, start, stop)
                self._run_part(columns[start:stop], labels[start:stop], rows, threads)
            done = end
            self.estimate = estimate

    def _run_part(
        self, columns: Columns, labels: Sequence[Any], job: Job, threads: int | None
    ) -> None:
        """Hand records to the guard, unless they depend neither on it nor on each other."""
        beta = self.current_beta
        if not (job.weights.any() or self.in_episode):
            sharing = min(threads or available_cores(), len(columns) // _ROWS_A_THREAD)
            if sharing > 1:
                self.guard.trusted.predict(self._parser.shares(columns, beta, sharing), job)
                self.guard.temper(job)
                return
        with self._parser.many(columns, beta, threads or 1) as feed:
            self.guard.run(feed, job, columns, labels)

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

    @cached_property
    def _parser(self) -> RecordParser:
        """Made on first use, when a model that is being loaded or copied has its ensemble."""
        return RecordParser(self.settings, self.fields, self.feature_set)

    def refusals(
        self, texts: Sequence[object], labels: None, weights: Sequence[float] | None
    ) -> dict[int, str]:
        """The rows whose text or weight `run` would refuse, with the reasons."""
        limit = self.settings.max_length
        lengths = self.vector_lengths
        with contextlib.suppress(RecordError):  # all at once is quicker, and mostly all are fine
            columns = input_checks.checked_columns(self.fields, texts, limit)
            input_checks.vector_lengths(self.fields, columns, lengths)
            input_checks.checked_weights(weights, len(texts))
            return {}
        refused = {}
        for row, text in enumerate(texts):
            try:
                checked_weight(1 if weights is None else weights[row])
                record = input_checks.checked_record(self.fields, text, limit)
                lengths = input_checks.vector_lengths(self.fields, [record], lengths)
            except RecordError as error:
                refused[row] = str(error)
        return refused

    def keep_journal(self) -> None:
        """From now on list what is learned, until that is as large as the memory budget."""
        self.journal = []
        self._journal_room = self.settings.memory_mb << 20

    def _add_to_journal(self, columns: Columns, labels: Sequence[Any], weights: Array) -> None:
        if self.journal is None:
            return
        rows = np.flatnonzero(weights).tolist()
        if len(rows) < len(columns):
            columns = columns.take(rows)
            labels = [labels[row] for row in rows]
        self.journal.append(LearnedBlock(columns, list(labels), weights[rows]))
        self._journal_room -= columns.size + _JOURNAL_BYTES_A_RECORD * len(columns)
        if self._journal_room <= 0:
            self.journal = None

    # Single records: as `run`, with less to set up. To save calls, they spell out properties.

    def predict_one(self, text: object) -> dict[Label, float]:
        """The prediction for a record. The keys are `outputs`, once a label is learned."""
        record = input_checks.checked_record(self.fields, text, self.settings.max_length)
        with self.lock:
            trusted = self.guard.trusted
            if not self.guard.calm or (self.objective.outputs and not trusted.records):
                scores = self.run_one(record)
                predicted = scores.outputs[0, : scores.known[0]]
            else:
                self.score(record, trusted)
                predicted = trusted.state.scratch.outputs
            outputs = self.objective.outputs or self.classes
            return dict(zip(outputs, predicted.tolist()))  # noqa: B905 (the keyword takes time)

    def run_one(self, text: object) -> Scores:
        """What `run` gives for one record with no label, with less to set up."""
        record = input_checks.checked_record(self.fields, text, self.settings.max_length)
        with self.lock:
            trusted = self.guard.trusted
            if self.in_episode or not trusted.records:
                return self.run([record])
            job = self._reported_job
            if job is None or job.outputs.shape[1] != len(self.outputs):
                job = new_job(self._single_job.targets, np.zeros(1), len(self.outputs))
                self._reported_job = job
            job.known[0] = -1  # not yet predicted
            if self.vector_lengths:
                input_checks.vector_lengths(self.fields, [record], self.vector_lengths)
            self._last_scored = None
            trusted.run(self._parser.one(record, self.current_beta), job, 0, 1, GUARDED)
            self.guard.temper(job)
            return Scores(job.outputs.copy(), job.known.copy(), job.novelty.copy())

    def score(self, record: Record, ensemble: Ensemble) -> RecordFeed:
        """Leave the scores of a checked record in the ensemble's scratch. Hold the lock."""
        if self._last_scored:
            last_record, state, feed = self._last_scored
            if last_record == record and state is ensemble.state:
                return feed
            self._last_scored = None
        if self.vector_lengths:
            input_checks.vector_lengths(self.fields, [record], self.vector_lengths)
        feed = self._parser.one(record, self.settings.beta or self.estimate.beta)
        ensemble.run(feed, self._scoring_job, 0, 1, GUARDED)
        self._last_scored = (record, ensemble.state, feed)
        return feed

    def learn_one(self, text: object, label: object, weight: float = 1.0) -> None:
        """Learn a record. If it has just been predicted, it is not parsed or scored again."""
        record = input_checks.checked_record(self.fields, text, self.settings.max_length)
        is_plain = self.objective.checks_once and type(label) in _PLAIN_LABELS
        if not (is_plain and label in self.numbers):
            label = self.objective.checked(label)
        if type(weight) is not float or weight != 1:
            weight = checked_weight(weight)
        with self.lock:
            guard = self.guard
            usual = weight and guard.calm and self.journal is None and all(self.vector_lengths)
            job = self._job_of_one(label) if usual else None
            if job is None:
                self.run([record], [label], [weight])
                return
            feed = self.score(record, guard.trusted)
            self._last_scored = None
            job.weights[0] = weight
            guard.learn_scored(feed, job, record, label)
            if self.estimate.records < SAMPLE and not self.settings.beta:
                (self.estimate,) = self.estimate.after_each([self.fields.readable(record)])

    def _job_of_one(self, label: Any) -> Job | None:
        """The job of learning one label, or None if that brings a new class."""
        if self.objective.checks_once:
            number = self.numbers.get(label)
            if number is None:
                return None
            self._single_job.targets.columns[0] = number
            return self._single_job
        if any(one not in self.numbers for one in self.objective.classes_in(label)):
            return None
        return _unreported_job(self.objective.targets([label], self.numbers))

    # Its classes.

    def add_classes(self, labels: list[Label]) -> Array:
        """Make room for another model's classes, and return their numbers here."""
        self._name_classes([label for label in labels if label not in self.numbers])
        for ensemble in self.guard.ensembles:
            ensemble.widen(len(self.classes))
            ensemble.refresh()
        numbers = [self.numbers[label] for label in labels] or range(self.objective.columns)
        return np.array(numbers, np.int64)

    def set_classes(self, classes: list[Label]) -> None:
        """Name the classes of a model that is being built; two may even have the same meaning."""
        self.classes = list(classes)
        self.numbers.update((label, k) for k, label in enumerate(classes))

    def _name_classes(self, labels: list[Label]) -> None:
        """Give each label the number of its class, which may be a new one."""
        if labels:
            limit = self.settings.max_classes
            self.classes, numbers = input_checks.numbered(self.classes, labels, limit)
            self.numbers.update(numbers)

    def _drop_classes_after(self, count: int) -> None:
        del self.classes[count:]
        for label, k in list(self.numbers.items()):
            if k >= count and label is not None:
                del self.numbers[label]

    # Other models like it.

    def copy(self) -> "Model":
        with self.lock:
            model = Model(self.settings, self.fields)
            model.input_layout = self.input_layout
            model.set_classes(self.classes)
            model.estimate = self.estimate
            model.vector_lengths = self.vector_lengths
            model.numbers.update(self.numbers)
            model.guard = self.guard.copy(model.numbers)
            return model

    def trusted_copy(self) -> "Model":
        """A copy. During an episode it is the model that was set aside, without those labels."""
        model = self.copy()
        model.guard.drop_episode()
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

    def warm_up(self) -> None:
        """Load the encoder, and compile or load the kernels, now and not at the first record."""
        self.encode([])
        model = Model(Settings(heads=self.settings.heads))
        # Enough to grow the dictionary and to start a helper.
        model.run(["a", "b" * 200, *["c" * 1000] * 6], [0, 1, *[None] * 6], threads=2)


def _edges_of_unlabelled(weights: Array) -> list[int]:
    """Where each run of records without labels begins and ends, if threads could share it."""
    runs = np.flatnonzero(np.diff(weights == 0, prepend=False, append=False)).reshape(-1, 2)
    is_long = runs[:, 1] - runs[:, 0] >= 2 * _ROWS_A_THREAD
    edges: list[int] = runs[is_long].ravel().tolist()
    return edges


def _unreported_job(targets: Targets) -> Job:
    """A job of one record, whose prediction stays in the scratch."""
    weights = np.zeros(1)  # the caller sets it
    known = np.zeros(1, np.int64)
    return by_reference(Job(targets, weights, np.zeros((1, 0)), known, np.zeros(1)))
