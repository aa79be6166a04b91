"""Runs records through the trusted model, and decides what becomes of suspect labels."""

import dataclasses
import enum
import logging
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stream_sfm.model.ensemble import Ensemble, first_weights
from stream_sfm.model.guard.contest import Contest
from stream_sfm.model.guard.witness import CERTAIN, REPEATS, SUSPECT, SUSPICION
from stream_sfm.model.objectives.objective import Targets
from stream_sfm.model.parsing.parser import RecordParser
from stream_sfm.model.parsing.ring import RecordFeed
from stream_sfm.model.settings import Settings
from stream_sfm.model.state import AGE, RECORDS
from stream_sfm.model.step import FROZEN, GUARDED, TRUSTING, Job, job_rows, new_job
from stream_sfm.records.columns import Record
from stream_sfm.records.fields import pack

logger = logging.getLogger(__name__)

ALL = -1  # the key of the records' total among counts by class
MOST_HELD = 500
_HELD_SHARE = 64  # of the budget, in symbols
_FRESH_SHARE = 20  # the least of the budget that a fresh model gets
# An episode is taken for a lasting change after as many labels as were learned, within these.
_LEAST_PATIENCE = 5000
_MOST_PATIENCE = 50_000


class Stage(enum.Enum):
    """What the guard is doing with labels."""

    CALM = "each is learned at once"
    SUSPICION = "the latest are held back, and may yet be learned"
    EPISODE = "they have contradicted the model for too long to be chance"


class StoredRecord(NamedTuple):
    """A labelled record that is kept to be learned later."""

    text: str  # the record, packed
    label: Any
    weight: float


@dataclass(eq=False)
class Guard:
    """The trusted ensemble, and the labels that are kept from it. Only its methods change it."""

    trusted: Ensemble
    numbers: dict[Any, int]  # the model's own map from classes to their numbers
    held: list[StoredRecord] = field(default_factory=list)  # they may yet be learned
    contradicting: int = 0  # labels of this episode that the trusted model will never learn
    contest: Contest | None = None  # in an episode, under the setting "follow"
    episodes: int = 0
    switches: int = 0
    discarded: int = 0  # labels of episodes that have ended
    bypassed: Counter[int] = field(default_factory=Counter)  # counted, but not in `trusted`
    _quiet: bool = False

    @property
    def stage(self) -> Stage:
        if self.contradicting:
            return Stage.EPISODE
        return Stage.SUSPICION if self.held else Stage.CALM

    @property
    def calm(self) -> bool:
        return self.stage is Stage.CALM

    @property
    def ensembles(self) -> list[Ensemble]:
        return [self.trusted, self.contest.fresh] if self.contest else [self.trusted]

    @property
    def serving(self) -> Ensemble:
        """The ensemble whose heads are nearest to what is served."""
        if self.contest and self.contest.follows_new_labels:
            return self.contest.fresh
        return self.trusted

    def facts(self) -> dict[str, float]:
        """The figures that users see; docs/wrong-labels.md explains them."""
        held = len(self.held)
        discarded = self.discarded
        if self.contest:  # the fresh model has learned them, and may yet take over
            held += self.contradicting
        else:
            discarded += self.contradicting
        return {
            "suspicion": float(self.trusted.weights.watch[SUSPICION]) / CERTAIN,
            "labels_held": held,
            "labels_discarded": discarded,
            "episodes": self.episodes,
            "model_switches": self.switches,
            "in_episode": int(self.stage is Stage.EPISODE),
            "serving_fresh_model": int(self.serving is not self.trusted),
        }

    def run(
        self, feed: RecordFeed, job: Job, records: Sequence[Record], labels: Sequence[Any]
    ) -> None:
        """Predict each of a block's records, and then learn or hold its label."""
        beta = feed.inputs.beta
        end = 0
        while end < len(records):
            start = end
            end, is_held = self.trusted.run(feed, job, start, len(records), self._mode)
            if self.contest:
                self._compete(self.contest, records[start:end], job_rows(job, start, end), beta)
            if is_held:
                row = end - 1
                self._hold(records[row], labels[row], float(job.weights[row]), beta)

    def learn_scored(self, feed: RecordFeed, job: Job, record: Record, label: Any) -> None:
        """Learn or hold the one record that the trusted model has just scored, when calm."""
        _, is_held = self.trusted.run(feed, job, 0, 1, self._mode, True)
        if is_held:
            self._hold(record, label, float(job.weights[0]), feed.inputs.beta)

    @property
    def _mode(self) -> int:
        if self.held or self.contradicting:
            return FROZEN
        return TRUSTING if self.trusted.settings.guard == "off" else GUARDED

    def _hold(self, record: Record, label: Any, weight: float, beta: float) -> None:
        """Keep a label back, and move to the stage that the evidence now calls for."""
        stored = StoredRecord(pack(record), label, weight)
        self.held.append(stored)
        self.bypassed.update(self.counts_of([stored]))
        suspicion = self.trusted.weights.watch[SUSPICION]
        symbols = sum(len(one.text) for one in self.held)
        full = len(self.held) >= MOST_HELD or symbols > self.trusted.budget // _HELD_SHARE
        if suspicion >= CERTAIN or (full and self.stage is Stage.EPISODE):
            self._reject_held(beta)
        elif full or not suspicion:
            self._calm_down(beta)
        if self.contest:
            self._age(self.contest, beta)

    def _reject_held(self, beta: float) -> None:
        """The trusted model will never learn the labels that are held."""
        follows = self.trusted.settings.guard == "follow"
        if self.stage is not Stage.EPISODE:
            self.episodes += 1
            action = "a fresh one competes with it" if follows else "they are discarded"
            self._log(
                f"The labels contradict what was learned. The model is set aside, and {action} "
                "until they agree with it again."
            )
        if follows and not self.contest:
            self._start_contest(beta)
        self.contradicting += len(self.held)
        self.held = []

    def _start_contest(self, beta: float) -> None:
        """Make a fresh model, and let it compete on the labels that are held."""
        self.contest = Contest(self.trusted.blank(self._spare_budget, self.trusted.classes))
        self.fit_budget()
        records = self.records_of(self.held)
        job = self._job(self.held)
        weights = job.weights.copy()
        job.weights[:] = 0  # the trusted model only predicts them
        self._run_aside(self.trusted, records, job, beta)
        job.weights[:] = weights
        self._compete(self.contest, records, job, beta)

    def _compete(self, contest: Contest, records: Sequence[Record], job: Job, beta: float) -> None:
        """Replace the trusted model's predictions in `job` by those to serve."""
        fresh = new_job(job.targets, job.weights, job.proba.shape[1])
        self._run_aside(contest.fresh, records, fresh, beta)
        starts, columns, values = job.targets
        for row in np.flatnonzero(fresh.known).tolist():
            target = None
            if job.weights[row]:
                cells = slice(starts[row], starts[row + 1])
                target = Targets(starts, columns[cells], values[cells])
            known = slice(job.known[row])
            job.proba[row, known] = contest.serve(
                job.proba[row, known], fresh.proba[row, known], target
            )

    def _age(self, contest: Contest, beta: float) -> None:
        """Count a label of the contest, and decide it once it has lasted long enough."""
        # A labelling job that is stuck on one class is no change to follow, however long it lasts.
        if self.trusted.weights.watch[REPEATS] < 0.99:
            contest.age += 1
        patience = min(max(self.trusted.records, _LEAST_PATIENCE), _MOST_PATIENCE)
        if contest.age < patience:
            return
        if contest.fresh_is_better:
            self._switch(contest.fresh)
        else:
            self._calm_down(beta)

    def _calm_down(self, beta: float) -> None:
        """Learn what is held, and drop all else of an episode."""
        held = self.held
        self.held = []
        self.contest = None
        self.trusted.weights.watch[SUSPICION] = 0
        if self.contradicting:
            self._log(
                "The model that was set aside is learning again; "
                f"{self.contradicting:,} labels that contradicted it were discarded."
            )
            self.discarded += self.contradicting
            self.contradicting = 0
        if held:
            self.bypassed.subtract(self.counts_of(held))
            self._run_aside(self.trusted, self.records_of(held), self._job(held), beta)

    def _switch(self, fresh: Ensemble) -> None:
        """Put the fresh model in the trusted one's place."""
        self._log(
            f"The labels have contradicted the old model for {fresh.records:,} records. The fresh "
            "one takes its place for good."
        )
        self.bypassed.update(learned_counts(self.trusted))
        self.bypassed.subtract(learned_counts(fresh))
        fresh.set_budget(self.trusted.budget)
        self.trusted = fresh
        self.held = []
        self.contradicting = 0
        self.contest = None
        self.switches += 1

    def drop_episode(self, beta: float) -> None:
        """End an episode, if there is one, without learning any of its labels."""
        if self.stage is Stage.EPISODE:
            self.contradicting += len(self.held)
            self.held = []
            with self.quietly():
                self._calm_down(beta)

    def change_settings(self, settings: Settings, beta: float) -> None:
        if settings.guard != "follow":
            self.contest = None
        for ensemble in self.ensembles:
            ensemble.settings = settings
        self.trusted.set_budget(settings.memory_mb << 20)
        self.fit_budget()
        if settings.guard == "off":
            self._calm_down(beta)

    @property
    def _spare_budget(self) -> int:
        """The bytes that the trusted model leaves for a fresh one.

        A dictionary is thinned out before it is full, which always leaves about the least.
        """
        budget = self.trusted.budget
        return max(budget * 15 // 16 - self.trusted.used_bytes, budget // _FRESH_SHARE)

    def fit_budget(self) -> None:
        """Give a fresh model what the trusted one leaves, after that has changed."""
        if self.contest:
            self.trusted.shrink()
            if self._spare_budget < self.contest.fresh.budget:
                self.contest.fresh.set_budget(self._spare_budget)

    # For merging.

    def count_bypassed(self, counts: Mapping[int, int]) -> None:
        """Count labels that another model has met and that this one will not learn."""
        self.bypassed.update(counts)

    def count_discards_of(self, other: "Guard") -> None:
        self.discarded += other.discarded
        self.contradicting += other.contradicting

    def suspect_next_labels(self) -> None:
        """The next labels are ones that another model held back."""
        if self.trusted.settings.guard != "off":
            watch = self.trusted.weights.watch
            watch[SUSPICION] = max(watch[SUSPICION], SUSPECT)

    def catch_up_with_switches(self, switches: int, beta: float) -> None:
        """Another worker's fresh model has taken over, so forget what the labels taught here.

        Their number stays, as in release 0.1.
        """
        self._calm_down(beta)
        trusted = self.trusted
        old = trusted.weights
        trusted.weights = first_weights(
            trusted.settings, trusted.fields, trusted.feature_set, trusted.classes
        )
        trusted.weights.classes[:, [RECORDS, AGE]] = old.classes[:, [RECORDS, AGE]]
        trusted.weights.totals[RECORDS] = old.totals[RECORDS]
        trusted.store.clear_cells()
        self.switches = switches

    @contextmanager
    def quietly(self) -> Iterator[None]:
        """Log nothing meanwhile."""
        self._quiet = True
        try:
            yield
        finally:
            self._quiet = False

    def copy(self, numbers: dict[Any, int]) -> "Guard":
        twin = dataclasses.replace(
            self,
            trusted=self.trusted.copy(),
            numbers=numbers,
            held=list(self.held),
            contest=self.contest.copy() if self.contest else None,
            bypassed=self.bypassed.copy(),
        )
        if twin.contest:
            twin.trusted.shrink()
        return twin

    # Records that are learned outside the block at hand.

    def records_of(self, stored: Sequence[StoredRecord]) -> list[Record]:
        return [self.trusted.fields.unpack(one.text) for one in stored]

    def counts_of(self, stored: Sequence[StoredRecord]) -> Counter[int]:
        """The labels of each class, and of ALL."""
        counts = Counter({ALL: len(stored)})
        if not self.trusted.objective.columns:
            _, columns, values = self._targets(stored)
            counts.update(columns[values > 0].tolist())
        return counts

    def _targets(self, stored: Sequence[StoredRecord]) -> Targets:
        return self.trusted.objective.targets([one.label for one in stored], self.numbers)

    def _job(self, stored: Sequence[StoredRecord]) -> Job:
        weights = np.array([one.weight for one in stored], np.float64)
        return new_job(self._targets(stored), weights, self.trusted.state.plan.outputs)

    @cached_property
    def _parser(self) -> RecordParser:
        """A parser of its own, as the model's is in the middle of a block."""
        return RecordParser(self.trusted.settings, self.trusted.fields, self.trusted.feature_set)

    def _run_aside(
        self, ensemble: Ensemble, records: Sequence[Record], job: Job, beta: float
    ) -> None:
        """Predict records and learn their labels, with no suspicion."""
        if len(records) == 1:
            ensemble.run(self._parser.one(records[0], beta), job, 0, 1, TRUSTING)
            return
        with self._parser.many(records, beta, 1) as feed:
            ensemble.run(feed, job, 0, len(records), TRUSTING)

    def _log(self, message: str) -> None:
        if not self._quiet:
            records = self.trusted.records + self.bypassed[ALL]
            logger.warning("After %s labels: %s", f"{records:,}", message)


def learned_counts(ensemble: Ensemble) -> dict[int, int]:
    """The records that an ensemble has learned of each class, and of ALL."""
    classes = 0 if ensemble.objective.columns else ensemble.classes
    counts = ensemble.weights.classes[:classes, RECORDS].astype(np.int64).tolist()
    return {ALL: ensemble.records, **dict(enumerate(counts))}
