"""Runs records through the trusted model, and decides what becomes of suspect labels."""

import copy
import logging
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from stream_sfm.model.ensemble import Ensemble
from stream_sfm.model.guard.episode import FRESH, TRUSTED, Episode
from stream_sfm.model.guard.witness import CERTAIN, REPEATS, SUSPICION
from stream_sfm.model.objectives.objective import Targets
from stream_sfm.model.parsing.parser import RecordParser
from stream_sfm.model.parsing.ring import RecordFeed
from stream_sfm.model.settings import Settings
from stream_sfm.model.state import RECORDS
from stream_sfm.model.step import FROZEN, GUARDED, TRUSTING, Job, job_rows, new_job
from stream_sfm.records.columns import Record
from stream_sfm.records.fields import pack

logger = logging.getLogger(__name__)

ALL = -1  # the key of the records' total among counts by class
MOST_HELD = 500
_HELD_SHARE = 64  # of the budget, in symbols
_FRESH_SHARE = 20  # the least of the budget that a fresh model gets
# An episode is taken for a lasting change after as many labels as were learned, within these.
_LEAST_PATIENCE, _MOST_PATIENCE = 5000, 50_000


class Labelled(NamedTuple):
    text: str  # the record, packed
    label: Any
    weight: float


class Guard:
    """`numbers` is the model's own map from classes to their numbers."""

    def __init__(self, trusted: Ensemble, numbers: dict[Any, int]) -> None:
        self.trusted, self.numbers = trusted, numbers
        self.held: list[Labelled] = []  # they may yet be learned
        self.contradicting = 0  # labels of this episode that the trusted model will never learn
        self.episode: Episode | None = None
        self.episodes = self.switches = self.discarded = 0
        self.bypassed: Counter[int] = Counter()  # what was counted but is not in `trusted`
        self.quiet = False
        self._parser: RecordParser | None = None

    @property
    def calm(self) -> bool:
        return not (self.held or self.contradicting)

    @property
    def mode(self) -> int:
        if not self.calm:
            return FROZEN
        return TRUSTING if self.trusted.settings.guard == "off" else GUARDED

    @property
    def ensembles(self) -> list[Ensemble]:
        return [self.trusted, self.episode.fresh] if self.episode else [self.trusted]

    @property
    def serving(self) -> Ensemble:
        """The one whose heads are nearest to what is served."""
        episode = self.episode
        return episode.fresh if episode and episode.weights[TRUSTED] < 0.25 else self.trusted

    def facts(self) -> dict[str, float]:
        return {
            "suspicion": float(self.trusted.weights.watch[SUSPICION]) / CERTAIN,
            "labels_held": len(self.held) + self.contradicting * bool(self.episode),
            "labels_discarded": self.discarded + self.contradicting * (not self.episode),
            "episodes": self.episodes,
            "model_switches": self.switches,
            "in_episode": int(self.contradicting > 0),
            "serving_fresh_model": int(self.serving is not self.trusted),
        }

    def run(
        self, feed: RecordFeed, job: Job, texts: Sequence[Record], labels: Sequence[Any]
    ) -> None:
        row = 0
        while row < len(texts):
            start = row
            row, held = self.trusted.run(feed, job, start, len(texts), self.mode)
            if self.episode:
                self._compete(
                    self.episode, texts[start:row], job_rows(job, start, row), feed.inputs.beta
                )
            if held:
                record = Labelled(
                    pack(texts[row - 1]), labels[row - 1], float(job.weights[row - 1])
                )
                self._hold(record, feed.inputs.beta)

    def learn_scored(self, feed: RecordFeed, job: Job, record: Record, label: Any) -> None:
        """The one record that the trusted model has just scored. All must be calm."""
        if self.trusted.run(feed, job, 0, 1, self.mode, True)[1]:
            self._hold(Labelled(pack(record), label, float(job.weights[0])), feed.inputs.beta)

    def _hold(self, record: Labelled, beta: float) -> None:
        self.held.append(record)
        self.bypassed.update(self.counts_of([record]))
        suspicion, budget = self.trusted.weights.watch[SUSPICION], self.trusted.budget
        full = len(self.held) >= MOST_HELD or (
            sum(len(one.text) for one in self.held) > budget // _HELD_SHARE
        )
        if suspicion >= CERTAIN or (full and self.contradicting):
            self._convict(beta)
        elif full or not suspicion:
            self.release(beta)
        if self.episode:
            self._age(self.episode, beta)

    def _age(self, episode: Episode, beta: float) -> None:
        # A labelling job that is stuck on one class is no change to follow, however long it lasts.
        episode.age += int(self.trusted.weights.watch[REPEATS] < 0.99)
        if episode.age < min(max(self.trusted.records, _LEAST_PATIENCE), _MOST_PATIENCE):
            return
        if episode.losses[FRESH] < episode.losses[TRUSTED]:
            self._switch(episode.fresh)
        else:
            self.release(beta)

    def counts_of(self, records: Sequence[Labelled]) -> Counter[int]:
        labels = [record.label for record in records]
        _, columns, values = self.trusted.objective.targets(labels, self.numbers)
        classes = [] if self.trusted.objective.columns else columns[values > 0].tolist()
        return Counter(classes + [ALL] * len(records))

    def _convict(self, beta: float) -> None:
        follows = self.trusted.settings.guard == "follow"
        if not self.contradicting:
            self.episodes += 1
            action = "a fresh one competes with it" if follows else "they are discarded"
            self._say(
                f"The labels contradict what was learned. The model is set aside, and {action} "
                "until they agree with it again."
            )
        if follows and not self.episode:
            self.episode = Episode(self.trusted.blank(self._spare_budget, self.trusted.classes))
            self.fit_budget()
            texts, job = self.records_of(self.held), self._job(self.held)
            weights, job.weights[:] = job.weights.copy(), 0
            self._run_aside(self.trusted, texts, job, beta)
            job.weights[:] = weights
            self._compete(self.episode, texts, job, beta)
        self.contradicting += len(self.held)
        self.held = []

    @property
    def _spare_budget(self) -> int:
        """A dictionary is thinned out before it is full, which always leaves about the least."""
        budget = self.trusted.budget
        return max(budget * 15 // 16 - self.trusted.used_bytes, budget // _FRESH_SHARE)

    def fit_budget(self) -> None:
        """Give a fresh model what the trusted one leaves, after that has changed."""
        if self.episode:
            self.trusted.shrink()
            if self._spare_budget < self.episode.fresh.budget:
                self.episode.fresh.set_budget(self._spare_budget)

    def change_settings(self, settings: Settings, beta: float) -> None:
        self.episode = self.episode if settings.guard == "follow" else None
        for ensemble in self.ensembles:
            ensemble.settings = settings
        self.trusted.set_budget(settings.memory_mb << 20)
        self.fit_budget()
        if settings.guard == "off":
            self.release(beta)

    def _compete(self, episode: Episode, texts: Sequence[Record], job: Job, beta: float) -> None:
        """Replace the trusted model's predictions in `job` by those to serve."""
        own = new_job(job.targets, job.weights, job.proba.shape[1])
        self._run_aside(episode.fresh, texts, own, beta)
        starts, columns, values = job.targets
        for row in np.flatnonzero(own.known).tolist():
            known, cells = slice(job.known[row]), slice(starts[row], starts[row + 1])
            target = Targets(starts, columns[cells], values[cells]) if job.weights[row] else None
            job.proba[row, known] = episode.serve(
                job.proba[row, known], own.proba[row, known], target
            )

    def release(self, beta: float) -> None:
        """Learn what is held, and drop all else of an episode."""
        held, self.held, self.episode = self.held, [], None
        self.trusted.weights.watch[SUSPICION] = 0
        if self.contradicting:
            self._say(
                "The model that was set aside is learning again; "
                f"{self.contradicting:,} labels that contradicted it were discarded."
            )
            self.discarded, self.contradicting = self.discarded + self.contradicting, 0
        if held:
            self.bypassed.subtract(self.counts_of(held))
            self._run_aside(self.trusted, self.records_of(held), self._job(held), beta)

    def _switch(self, fresh: Ensemble) -> None:
        self._say(
            f"The labels have contradicted the old model for {fresh.records:,} records. The fresh "
            "one takes its place for good."
        )
        self.bypassed.update(learned_counts(self.trusted))
        self.bypassed.subtract(learned_counts(fresh))
        budget, self.trusted = self.trusted.budget, fresh
        fresh.set_budget(budget)
        self.held, self.contradicting, self.episode = [], 0, None
        self.switches += 1

    def records_of(self, held: Sequence[Labelled]) -> list[Record]:
        return [self.trusted.fields.unpack(one.text) for one in held]

    def _job(self, records: Sequence[Labelled]) -> Job:
        targets = self.trusted.objective.targets([record.label for record in records], self.numbers)
        weights = np.array([record.weight for record in records], np.float64)
        return new_job(targets, weights, self.trusted.state.plan.outputs)

    def _run_aside(
        self, ensemble: Ensemble, texts: Sequence[Record], job: Job, beta: float
    ) -> None:
        """With a parser of its own, as the model's is in the middle of a block."""
        self._parser = self._parser or RecordParser(
            ensemble.settings, ensemble.fields, ensemble.feature_set
        )
        if len(texts) == 1:
            ensemble.run(self._parser.one(texts[0], beta), job, 0, 1, TRUSTING)
            return
        with self._parser.many(texts, beta, 1) as feed:
            ensemble.run(feed, job, 0, len(texts), TRUSTING)

    def _say(self, message: str) -> None:
        if not self.quiet:
            records = self.trusted.records + self.bypassed[ALL]
            logger.warning("After %s labels: %s", f"{records:,}", message)

    def copy(self, numbers: dict[Any, int]) -> "Guard":
        twin = copy.copy(self)
        twin.trusted, twin.numbers, twin._parser = self.trusted.copy(), numbers, None
        twin.held, twin.bypassed = list(self.held), self.bypassed.copy()
        if self.episode:
            twin.episode = self.episode.copy()
            twin.trusted.shrink()
        return twin


def learned_counts(ensemble: Ensemble) -> dict[int, int]:
    """The records of each class, and of ALL."""
    classes = 0 if ensemble.objective.columns else ensemble.classes
    counts = ensemble.weights.classes[:classes, RECORDS].astype(np.int64).tolist()
    return {ALL: ensemble.records, **dict(enumerate(counts))}
