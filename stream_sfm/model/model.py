"""The model: it takes blocks of records, and predicts each before it learns it."""

import contextlib
import copy
import dataclasses
import logging
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from stream_sfm.embed.dictionary import Dictionary
from stream_sfm.embed.table import Entries
from stream_sfm.errors import RecordError, StreamSFMError
from stream_sfm.model import state, step
from stream_sfm.model.beta import SAMPLE, BetaEstimate
from stream_sfm.model.checks import (
    MAX_WEIGHT,
    Label,
    checked_label,
    checked_text,
    checked_weight,
    too_many_classes,
)
from stream_sfm.model.inputs import Batch, BatchParser, batches
from stream_sfm.model.settings import Settings
from stream_sfm.model.state import RECORDS, SQUARES, WEIGHTS
from stream_sfm.model.step import UNLABELLED, Job, Learner, run_records
from stream_sfm.support.compiled import Array

_log = logging.getLogger(__name__)
_ROWS_AT_ONCE = 1 << 12
_MOST_SCRATCH_KEPT = 1 << 20  # patterns; one very long string must not hold on to memory


class Scores(NamedTuple):
    proba: Array  # record, class; 0 for a class that was not yet known
    known: Array  # how many classes were known
    novelty: Array  # the share of the record's ESP nodes that are not in the dictionary


class Model:
    """Safe to share between threads. Block sizes and thread counts never change a result."""

    def __init__(self, settings: Settings | None = None) -> None:
        self.settings = settings or Settings()
        self.classes: list[Label] = []
        self.estimate = BetaEstimate()
        self.restarts = 0
        self.weights = state.new_weights(self.settings, state.width_for(0))
        self.dictionary = Dictionary(*self.dictionary_shape())
        self.lock = self.dictionary.lock
        self.journal: list[tuple[str, Label, float]] | None = None
        self._makers: list[BatchParser] = []
        # For single records, whose predictions are read from the scratch.
        ones, zeros = np.ones(1), np.zeros(1, np.int64)
        self._single = Job(zeros, ones, np.empty((1, 0)), zeros.copy(), ones.copy())
        self.refresh()

    def refresh(self, patterns: int = 1024) -> None:
        """Call this after replacing the classes, the weights or the dictionary's table."""
        self._numbers: dict[Any, int] = {label: k for k, label in enumerate(self.classes)}
        self._numbers[None] = UNLABELLED
        self._scored: tuple[str, Batch] | None = None
        dictionary = self.dictionary
        self.learner = Learner(
            plan=state.make_plan(self.settings, len(self.classes)),
            table=dictionary.table,
            weights=self.weights,
            work=state.new_work(self.weights, patterns),
            can_grow=len(dictionary.table.keys) < dictionary.max_slots,
            crowded_at=dictionary.crowded_at,
        )

    @property
    def beta(self) -> float | None:
        """None while the automatic choice can still move."""
        return None if self._beta_can_move else self.current_beta

    @property
    def _beta_can_move(self) -> bool:
        return not (self.settings.beta or self.estimate.fixed)

    @property
    def current_beta(self) -> float:
        return self.settings.beta or self.estimate.beta

    @property
    def class_counts(self) -> dict[Label, int]:
        return dict(zip(self.classes, map(int, self.weights.classes[:, RECORDS]), strict=False))

    @property
    def records_learned(self) -> int:
        return int(self.weights.classes[:, RECORDS].sum())

    @property
    def dictionary_size(self) -> int:
        return len(self.dictionary)

    @property
    def nbytes(self) -> int:
        return self.dictionary.nbytes + sum(part.nbytes for part in self.weights)

    @property
    def episodes(self) -> int:
        return self.restarts

    in_episode = False
    recent_loss: float | None = None

    def trusted_copy(self) -> "Model":
        return self.copy()

    def guard_facts(self) -> dict[str, float]:
        return {}

    def keep_journal(self) -> None:
        """From now on, list the records that `run` learns."""
        self.journal = []

    def with_settings(self, changes: dict[str, Any]) -> "Model":
        """A copy with other values for settings in `CHANGEABLE`."""
        model = self.copy()
        model.settings = dataclasses.replace(self.settings, **changes)
        if len(self.classes) > model.settings.max_classes:
            raise StreamSFMError(f"max_classes is below the model's {len(self.classes):,} classes")
        model.dictionary.reshape(*model.dictionary_shape())
        model.refresh()
        return model

    def head_weights(self) -> dict[str, float]:
        names = state.signal_names(self.settings)
        return dict(zip(names, self.weights.blend.tolist(), strict=True))

    def run(
        self,
        texts: Sequence[object],
        labels: Sequence[object] | None = None,
        weights: Sequence[float] | None = None,
        threads: int = 1,
    ) -> Scores:
        """Predict each text, then learn it if it has a label. On a RecordError nothing changed."""
        strings = self._strings(texts)
        amounts = _amounts(weights, len(strings))
        with self.lock:
            targets, classes = self._targets(labels, amounts)
            size = len(strings)
            job = Job(
                targets, amounts, np.zeros((size, len(classes))), np.full(size, -1), np.zeros(size)
            )
            self._scored, done = None, 0
            if labels is not None and size > 1:
                self._reserve(sum(map(len, strings)) // 2)
            for end, estimate in self._stretches_of_one_beta(strings, targets):
                made = batches(
                    self._makers, self.settings, strings[done:end], self.current_beta, threads
                )
                with contextlib.closing(made):
                    for batch in made:
                        done += self._run_batch(batch, job, done, classes)
                self.estimate = estimate
            if self.journal is not None:
                rows = np.flatnonzero(targets != UNLABELLED).tolist()
                self.journal += [(strings[i], classes[targets[i]], float(amounts[i])) for i in rows]
        return Scores(job.proba, job.known, job.novelty)

    def predict_one(self, text: object) -> dict[Label, float]:
        """As `run`, with less to set up. Its scores serve a `learn_one` of the same text."""
        string = checked_text(text, self.settings.max_length)
        with self.lock:
            self.score(string)
            return dict(zip(self.classes, self.learner.work.proba.tolist(), strict=False))

    def score(self, string: str) -> Batch:
        """Leave the scores of a checked string in `learner.work`. Hold the lock."""
        if self._scored is None or self._scored[0] != string:
            self._scored = None
            batch = self._make_one(string)
            self._single.targets[0] = UNLABELLED
            self._run_batch(batch, self._single, 0, self.classes)
            self._scored = string, batch
        return self._scored[1]

    def learn_one(self, text: object, label: object, weight: float = 1.0) -> None:
        string, label = checked_text(text, self.settings.max_length), checked_label(label)
        weight = checked_weight(weight)
        with self.lock:
            target, last = self._numbers.get(label), self._scored
            if target is None or not weight:
                self.run([string], [label], [weight])
                return
            self._scored, job = None, self._single
            job.targets[0], job.weights[0] = target, weight
            if last is not None and last[0] == string:
                self._run_batch(last[1], job, 0, self.classes, True)
            else:
                self._run_batch(self._make_one(string), job, 0, self.classes)
            if self._beta_can_move:
                (self.estimate,) = self.estimate.after_each([string])

    def _make_one(self, string: str) -> Batch:
        if not self._makers:
            self._makers.append(BatchParser(self.settings))
        return self._makers[0].make_one(string, self.current_beta)

    def _run_batch(
        self, batch: Batch, job: Job, base: int, classes: list[Label], scored: bool = False
    ) -> int:
        """The compiled loop comes back for whatever needs memory. Returns the number of rows."""
        if not scored and len(self.learner.work.slots) > _MOST_SCRATCH_KEPT:
            self.refresh()
        row, reason = run_records(self.learner, batch, job, base, 0, scored)
        while reason != step.DONE:
            patterns = len(self.learner.work.slots)
            if reason == step.NO_SCRATCH:
                patterns = 2 * _pattern_count(batch, row)
            elif reason == step.NEW_CLASS:
                self.add_class(classes[len(self.classes)])
            elif reason == step.NO_ROOM:
                self.dictionary.reserve(_pattern_count(batch, row))
            elif reason == step.CHANGED:
                _log.warning(
                    "After %s records the labels contradict what was learned; the heads restart.",
                    f"{self.records_learned:,}",
                )
                self.restart()
            self.dictionary.thin_out()
            self.refresh(patterns)
            row, reason = run_records(self.learner, batch, job, base, row, False)
        return row

    def add_class(self, label: Label) -> None:
        self.classes.append(label)
        old, new = len(self.weights.classes), state.width_for(len(self.classes))
        if new == old:
            return
        self.weights = state.widened(self.weights, new)
        self.dictionary.reshape(*self.dictionary_shape())
        if self.dictionary.payload:
            rows = self.dictionary.table.values[: len(self.dictionary) + 1, WEIGHTS:]
            for start in range(0, len(rows), _ROWS_AT_ONCE):
                some = rows[start : start + _ROWS_AT_ONCE]
                some[:, new : new + old] = some[:, old : 2 * old]
                some[:, old:new] = 0

    def restart(self) -> None:
        """Forget what the labels taught. The dictionary, the classes and the counts stay."""
        self.weights = state.restarted(self.weights, self.settings)
        self.dictionary.table.values[: len(self.dictionary) + 1, SQUARES:] = 0
        self.restarts += 1

    def dictionary_shape(self) -> tuple[int, int]:
        settings, width = self.settings, len(self.weights.classes)
        return state.dictionary_budget(settings, width), state.payload_for(settings, width)

    def _reserve(self, entries: int) -> None:
        """Growing once for a block saves growing several times within it."""
        self.dictionary.reserve(entries, spelling=0)
        if self.dictionary.table is not self.learner.table:
            self.refresh()

    def _stretches_of_one_beta(
        self, strings: list[str], targets: Array
    ) -> list[tuple[int, BetaEstimate]]:
        """Where each stretch ends, and the estimate after it."""
        stretches, estimate = [], self.estimate
        if self._beta_can_move:
            rows = np.flatnonzero(targets != UNLABELLED)[:SAMPLE].tolist()
            later = estimate.after_each([strings[row] for row in rows])
            for row, after in zip(rows, later, strict=False):
                if after.beta != estimate.beta:
                    stretches.append((row + 1, after))
                estimate = after
        return [*stretches, (len(strings), estimate)]

    def _strings(self, texts: Sequence[Any]) -> list[str]:
        limit = self.settings.max_length
        with contextlib.suppress(TypeError):
            if max(map(len, texts), default=0) <= limit:
                return list(map(str.strip, texts))
        return [checked_text(text, limit) for text in texts]

    def _targets(self, labels: Sequence[Any] | None, amounts: Array) -> tuple[Array, list[Label]]:
        """The labels as class numbers, and the classes that there will be."""
        if labels is None:
            return np.full(len(amounts), UNLABELLED), self.classes
        if len(labels) != len(amounts):
            raise RecordError(f"there are {len(amounts):,} texts but {len(labels):,} labels")
        if not amounts.all():
            labels = [
                label if amount else None for label, amount in zip(labels, amounts, strict=True)
            ]
        try:
            new = [label for label in dict.fromkeys(labels) if label not in self._numbers]
        except TypeError:
            new = [label for label in labels if label is not None]
        classes = self.classes + [checked_label(label) for label in new]
        if len(classes) > (limit := self.settings.max_classes):
            raise too_many_classes(classes[limit], limit)
        numbers = self._numbers | {label: len(self.classes) + k for k, label in enumerate(new)}
        return np.fromiter(map(numbers.__getitem__, labels), np.int64, len(labels)), classes

    def refusals(
        self, texts: Sequence[object], labels: None, weights: Sequence[float] | None
    ) -> dict[int, str]:
        """The rows whose text or weight `run` would refuse, with the reasons."""
        with contextlib.suppress(RecordError):
            _amounts(weights, len(self._strings(texts)))
            return {}
        refused = {}
        for row, text in enumerate(texts):
            try:
                checked_text(text, self.settings.max_length)
                checked_weight(1 if weights is None else weights[row])
            except RecordError as error:
                refused[row] = str(error)
        return refused

    def warm_up(self) -> None:
        """Compile or load the kernels now, on another model, and not at the first record."""
        Model(self.settings).run(["a", "b" * 200], [0, 1])  # long enough to grow the dictionary

    def copy(self) -> "Model":
        with self.lock:
            classes, weights = list(self.classes), copy.deepcopy(self.weights)
            entries = self.dictionary.entries()
            return Model.holding(
                self.settings, classes, self.estimate, self.restarts, weights, entries
            )

    @classmethod
    def holding(
        cls,
        settings: Settings,
        classes: list[Label],
        estimate: BetaEstimate,
        restarts: int,
        weights: state.Weights,
        entries: Entries,
    ) -> "Model":
        """It takes over the classes and weights, and copies the entries, which must fit."""
        model = cls(settings)
        model.classes, model.weights = classes, weights
        model.estimate, model.restarts = estimate, restarts
        model.dictionary.reshape(*model.dictionary_shape())
        model.dictionary.restore(entries)
        model.refresh()
        return model


def _pattern_count(batch: Batch, row: int) -> int:
    return int(batch.patterns.bounds[row, -1] - batch.patterns.bounds[row, 0])


def _amounts(weights: Sequence[float] | None, count: int) -> Array:
    if weights is None:
        return np.ones(count)
    if len(weights) != count:
        raise RecordError(f"there are {count:,} texts but {len(weights):,} weights")
    if {float, int}.issuperset(map(type, weights)) and all(0 <= w <= MAX_WEIGHT for w in weights):
        return np.array(weights, np.float64)
    return np.array([checked_weight(weight) for weight in weights])
