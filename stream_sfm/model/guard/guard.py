"""Runs records through the trusted model, and decides what becomes of suspect labels."""

import dataclasses
import enum
import logging
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np

from stream_sfm.model.ensemble import Ensemble, first_weights
from stream_sfm.model.guard import cusum, messages
from stream_sfm.model.guard.contest import Contest
from stream_sfm.model.guard.cusum import CERTAIN, SUSPECT
from stream_sfm.model.guard.inquiry import Inquiry
from stream_sfm.model.guard.one_sided import one_sided_sample
from stream_sfm.model.guard.stored import (
    ALL,
    StoredReader,
    StoredRecord,
    interleaved,
    learned_counts,
)
from stream_sfm.model.guard.stuck import discount_if_new, stuck_class
from stream_sfm.model.guard.suspects import confused_classes, examine
from stream_sfm.model.guard.tempering import class_doubts, temper
from stream_sfm.model.parsing.ring import RecordFeed
from stream_sfm.model.settings import Settings
from stream_sfm.model.state import ABSENT, AGE, AS_LABEL, AS_PREDICTION, RECORDS
from stream_sfm.model.step import FROZEN, GUARDED, TRUSTING, WATCHFUL, Job, job_rows, new_job
from stream_sfm.records.columns import Record
from stream_sfm.records.fields import pack
from stream_sfm.support.compiled import Array

logger = logging.getLogger(__name__)

MOST_HELD = 10_000
_HELD_SHARE = 64  # of the budget, in symbols
_LONGEST_SUSPICION = 1500  # labels
_EXAMINED = 30  # the latest suspects that are looked at together
_LONG_RUN = 40  # labels of one class, which show no lasting change even if the job is not stuck
_DOUBTFUL_WEIGHT = 0.1
# The labels of an episode within which a fresh model can show it to be a false alarm.
_SHORTEST_APPEAL = 100
_LONGEST_APPEAL = 1000
_FRESH_SHARE = 20  # the least of the budget that a fresh model gets
# An episode is taken for a lasting change after as many labels as were learned, within these.
_LEAST_PATIENCE = 5000
_MOST_PATIENCE = 50_000


class Stage(enum.Enum):
    """What the guard is doing with labels."""

    CALM = "each is learned at once"
    SUSPICION = "suspect ones are held back, and the others are learned at once"
    EPISODE = "suspect ones are kept from the trusted model, and the others wait for its end"


@dataclass(eq=False)
class Guard:
    """The trusted ensemble, and the labels that are kept from it. Only its methods change it."""

    trusted: Ensemble
    numbers: dict[Any, int]  # the model's own map from classes to their numbers
    held: list[StoredRecord] = field(default_factory=list)  # they may yet be learned
    # By class, the labels of this episode that the trusted model will never learn.
    contradicting: Counter[int] = field(default_factory=Counter)
    # Their records, as long as the episode may turn out a false alarm.
    on_appeal: list[StoredRecord] = field(default_factory=list)
    inquiry: Inquiry = field(default_factory=Inquiry)
    contest: Contest | None = None  # in an episode, under the setting "follow"
    suspect_classes: list[int] = field(default_factory=list)  # those that began the latest episode
    episodes: int = 0
    switches: int = 0
    discarded: int = 0  # labels of episodes that have ended
    bypassed: Counter[int] = field(default_factory=Counter)  # counted, but not in `trusted`
    _quiet: bool = False

    def __post_init__(self) -> None:
        self.reader = StoredReader(self.trusted, self.numbers)
        self._set_held(self.held)
        self.stage = Stage.SUSPICION if self.held else Stage.CALM
        if self.contradicting[ALL]:
            self.stage = Stage.EPISODE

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
        if self.contest or self.on_appeal:  # a fresh model may take over, or the alarm be false
            held += self.contradicting[ALL]
        else:
            discarded += self.contradicting[ALL]
        watch = self.trusted.weights.watch
        suspicion = max(watch[cusum.ALL_LABELS], watch[cusum.SUSPICION], self.inquiry.evidence)
        return {
            "suspicion": float(suspicion) / CERTAIN,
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
            was_calm = self.calm
            if self.stage is Stage.EPISODE:
                end, is_held = self._run_in_episode(feed, job, records, start)
            elif self.stage is Stage.SUSPICION:
                end, is_held = self._run_in_suspicion(feed, job, start)
            else:
                end, is_held = self.trusted.run(feed, job, start, len(records), self._mode)
            row = end - 1
            if is_held:
                self._hold(StoredRecord(pack(records[row]), labels[row], float(job.weights[row])))
            if was_calm and is_held:
                self._review(beta)
            elif not was_calm and (judged := np.count_nonzero(job.weights[start:end])):
                self._review(beta, int(judged))

    def _run_in_suspicion(self, feed: RecordFeed, job: Job, start: int) -> tuple[int, bool]:
        """Run records, up to the first label that could change the stage or the doubts."""
        stop = len(job.weights)
        if job.weights[start] or job.weights[start:].any():
            ahead = self.inquiry.labels_until_review(self.trusted.weights)
            ahead = 1 if self._is_full else min(ahead, _LONGEST_SUSPICION - self.inquiry.labels)
            stop = min(start + max(ahead, 1), stop)
        doubts = class_doubts(self.trusted)
        end, is_held = self.trusted.run(feed, job, start, stop, WATCHFUL)
        temper(job, slice(start, end), doubts)
        return end, is_held

    def _run_in_episode(
        self, feed: RecordFeed, job: Job, records: Sequence[Record], start: int
    ) -> tuple[int, bool]:
        """Run records up to the first label, which comes back as held."""
        stuck_on = stuck_class(self.trusted)
        suspect = self._suspect_predictions() if self.contest else None
        end, is_held = self.trusted.run(feed, job, start, len(records), FROZEN)
        if stuck_on is not None:
            discount_if_new(self.trusted, stuck_on, job.outputs[start:end])
            if self.contest:
                self.contest.sit_out(self.trusted.classes)
        elif suspect is not None:
            rows = job_rows(job, start, end)
            self._compete(records[start:end], rows, suspect, feed.inputs.beta)
        return end, is_held

    def temper(self, job: Job) -> None:
        """Do to predictions that were made outside `run` what it does in a suspicion."""
        if self.stage is Stage.SUSPICION:
            temper(job, slice(None), class_doubts(self.trusted))

    def learn_scored(self, feed: RecordFeed, job: Job, record: Record, label: Any) -> None:
        """Learn or hold the one record that the trusted model has just scored, when calm."""
        _, is_held = self.trusted.run(feed, job, 0, 1, self._mode, True)
        if is_held:
            self._hold(StoredRecord(pack(record), label, float(job.weights[0])))
            self._review(feed.inputs.beta)

    @property
    def _mode(self) -> int:
        """How labels are learned when calm."""
        return TRUSTING if self.trusted.settings.guard == "off" else GUARDED

    # From one stage to the next.

    def _hold(self, record: StoredRecord) -> None:
        """Keep the latest label from the trusted model: for now, or in an episode for good."""
        counts = self.reader.counts([record])
        self.bypassed.update(counts)
        watch = self.trusted.weights.watch
        contradicts = watch[cusum.SUSPICION] > SUSPECT and not watch[cusum.HIT_EVIDENCE]
        if self.stage is Stage.EPISODE and contradicts:
            self.contradicting.update(counts)
            if self.on_appeal:
                self.on_appeal.append(record)
            return
        given = int(watch[cusum.GIVEN])
        if self.stage is Stage.EPISODE and self.inquiry.is_confirmed and given != ABSENT:
            # The texts of this class get other labels now, so this one is likely of another class.
            is_doubtful = self.trusted.weights.classes[given, AS_PREDICTION] > SUSPECT
            if is_doubtful:
                record = record._replace(weight=_DOUBTFUL_WEIGHT * record.weight)
        self.held.append(record)
        self._held_symbols += len(record.text)
        if self.stage is Stage.CALM:
            self.stage = Stage.SUSPICION
            self.inquiry = Inquiry(evidence=SUSPECT)

    def _review(self, beta: float, labels: int = 1) -> None:
        """Move to the stage that the evidence calls for, after so many labels in a time of doubt.

        Only the last of them may bear on that doubt.
        """
        self.inquiry.add_latest(self.trusted.weights, labels)
        suspicion = self.trusted.weights.watch[cusum.SUSPICION]
        if self.inquiry.is_over(self.trusted.weights):
            self._calm_down(beta)
        elif self.stage is Stage.EPISODE:
            if self._is_full:
                self._learn_innocent(beta)
            if self.on_appeal:
                self._hear_appeal(beta)
            if self.contest:
                self._age(self.contest, beta)
        elif suspicion >= CERTAIN and self.inquiry.is_notable:
            self._examine_suspects(beta)
        elif self.inquiry.labels >= _LONGEST_SUSPICION:
            self._clear_sums()
            self._calm_down(beta)
        elif self._is_full or self.inquiry.is_refuted:
            self._calm_down(beta)

    @property
    def _is_full(self) -> bool:
        return len(self.held) >= MOST_HELD or self._held_symbols > self._most_symbols

    @property
    def _most_symbols(self) -> int:
        return self.trusted.budget // _HELD_SHARE

    def _examine_suspects(self, beta: float) -> None:
        """Start an episode, unless the texts themselves explain their labels."""
        weights = self.trusted.weights
        given = int(weights.watch[cusum.GIVEN])
        # Examples of a new class, or a job that is stuck on one: only the texts can tell.
        run = weights.watch[cusum.RUN_LENGTH]
        is_one_run = run >= min(len(self.held), _EXAMINED)
        is_new_class = is_one_run and weights.classes[given, RECORDS] < cusum.YOUNG + run
        if is_new_class and len(self.held) < _EXAMINED and not self._is_full:
            return
        latest = self.held[-_EXAMINED:]
        suspects = examine(self.trusted, self.reader.parser, self.reader.records(latest), beta)
        if suspects.are_unfamiliar or (is_new_class and suspects.are_of_one_kind):
            self._clear_sums()
            self._calm_down(beta)
            return
        self.suspect_classes = []
        if self.trusted.objective.exclusive:
            labels = self.reader.targets(latest).columns.tolist()
            self.suspect_classes = confused_classes(suspects.predicted, labels)
        self._start_episode(beta)

    def _start_episode(self, beta: float) -> None:
        """Set the trusted model aside, and reject the held labels that it does not agree with."""
        self.stage = Stage.EPISODE
        self.episodes += 1
        self.inquiry = Inquiry(evidence=CERTAIN)
        self._log_start()
        records = self.reader.records(self.held)
        job = self.reader.job(self.held, self.trusted)
        weights = job.weights.copy()
        job.weights[:] = 0  # the trusted model only predicts them
        self.reader.run(self.trusted, records, job, beta)
        job.weights[:] = weights

        agrees = np.zeros(len(records), bool)
        if self.trusted.objective.exclusive:
            agrees = job.outputs.argmax(axis=1) == job.targets.columns
            agrees[-1] = False  # it began the episode
        rejected = list(compress(self.held, ~agrees))
        self.contradicting = self.reader.counts(rejected)
        self.on_appeal = rejected
        self._set_held(list(compress(self.held, agrees)))

        if self.trusted.settings.guard == "follow":
            self.contest = Contest(self.trusted.blank(self._spare_budget, self.trusted.classes))
            self.fit_budget()
            self._compete(records, job, self._suspect_predictions(), beta)
            if stuck_class(self.trusted) is not None:
                self.contest.serve_trusted()

    def _hear_appeal(self, beta: float) -> None:
        """End a young episode if its labels prove to be sound, or give up that hope.

        A broken job renames classes, or gives labels that the texts do not explain. Either way the
        trusted model would do better if relabelled, and a model of few labels could not beat that.
        """
        inquiry = self.inquiry
        is_late = inquiry.labels > min(_LONGEST_APPEAL, self.trusted.records // 2)
        is_full = sum(len(record.text) for record in self.on_appeal) > self._most_symbols
        if is_full or (inquiry.is_confirmed and (is_late or not self.contest)):
            self.on_appeal = []
            return
        # Not while the labels are coming back, which a fresh model can also follow first.
        is_ripe = not is_late and inquiry.last_suspect == inquiry.labels >= _SHORTEST_APPEAL
        contest = self.contest if is_ripe and stuck_class(self.trusted) is None else None
        if inquiry.is_refuted or (
            contest and (contest.fresh_leads or contest.relabelling_is_useless)
        ):
            self._end_false_alarm(beta)

    def _end_false_alarm(self, beta: float) -> None:
        """End an episode, and learn all of its labels."""
        self._log(messages.FALSE_ALARM)
        held = interleaved(self.held, self.on_appeal)
        self._clear_sums()
        self._become_calm()
        self._learn_held(held, beta)

    def _suspect_predictions(self) -> Array:
        """For each class, whether the texts that are predicted as it now get other labels."""
        weights = self.trusted.weights
        all_are = weights.watch[cusum.ALL_LABELS] > SUSPECT
        return np.asarray((weights.classes[:, AS_PREDICTION] > SUSPECT) | all_are)

    def _compete(self, records: Sequence[Record], job: Job, suspect: Array, beta: float) -> None:
        """Replace the trusted model's predictions in `job` by those to serve."""
        contest = self.contest
        assert contest is not None
        fresh = new_job(job.targets, job.weights, job.outputs.shape[1])
        self.reader.run(contest.fresh, records, fresh, beta)
        contest.serve_rows(job, fresh, suspect)

    def _age(self, contest: Contest, beta: float) -> None:
        """Count a label of the contest, and decide it once it has lasted long enough."""
        # A labelling job that is stuck on one class is no change to follow, however long it lasts.
        if stuck_class(self.trusted) is not None:
            contest.serve_trusted()
        elif self.trusted.weights.watch[cusum.RUN_LENGTH] < _LONG_RUN:
            contest.age += 1
        patience = min(max(self.trusted.records, _LEAST_PATIENCE), _MOST_PATIENCE)
        if contest.age < patience:
            return
        if contest.fresh_is_better:
            self._switch(contest.fresh)
        else:
            self._calm_down(beta)

    def _learn_innocent(self, beta: float) -> None:
        """Make room in an episode: learn the held labels of the classes that are not suspect.

        The others agree with the model too, but a stuck job would slowly draw it to its class. They
        wait for the end of the episode, as far as there is room.
        """
        is_suspect = self.trusted.weights.classes[:, AS_LABEL] > SUSPECT
        starts, columns, values = self.reader.targets(self.held)
        innocent = []
        waiting = []
        for row, record in enumerate(self.held):
            cells = slice(starts[row], starts[row + 1])
            own = columns[cells][values[cells] > 0]
            if self.trusted.objective.columns or not len(own) or is_suspect[own].any():
                waiting.append(record)
            else:
                innocent.append(record)
        self._set_held(waiting)
        self._learn_held(innocent, beta)
        self.fit_budget()
        if self._is_full:
            oldest = (len(waiting) + 1) // 2
            self.contradicting.update(self.reader.counts(waiting[:oldest]))
            self.on_appeal = []
            self._set_held(waiting[oldest:])

    def _calm_down(self, beta: float) -> None:
        """Learn what is held, and drop all else of an episode if that was ever confirmed."""
        if self.on_appeal and not self.inquiry.is_confirmed:
            self._end_false_alarm(beta)
            return
        if self.stage is Stage.EPISODE:
            self._log(messages.end(self.contradicting[ALL]))
            self.discarded += self.contradicting[ALL]
            self._clear_sums()
        self._learn_held(self.held, beta)
        self._become_calm()

    def _switch(self, fresh: Ensemble) -> None:
        """Put the fresh model in the trusted one's place."""
        self.bypassed.update(learned_counts(self.trusted))
        self.bypassed.subtract(learned_counts(fresh))
        fresh.set_budget(self.trusted.budget)
        self.trusted = fresh
        self.switches += 1
        self._log(messages.switch(self.trusted.records))
        self._become_calm()

    def drop_episode(self) -> None:
        """End an episode, if there is one, as if its unlearned labels had never come."""
        if self.stage is Stage.EPISODE:
            self.bypassed.subtract(self.contradicting)
            self.bypassed.subtract(self.reader.counts(self.held))
            self._clear_sums()
            self._become_calm()

    def _become_calm(self) -> None:
        self.stage = Stage.CALM
        self.contradicting = Counter()
        self.on_appeal = []
        self.inquiry = Inquiry()
        self.contest = None
        self._set_held([])

    def _clear_sums(self) -> None:
        weights = self.trusted.weights
        weights.watch[[cusum.ALL_LABELS, cusum.SUSPICION]] = 0
        weights.classes[:, [AS_LABEL, AS_PREDICTION]] = 0

    def _set_held(self, held: list[StoredRecord]) -> None:
        self.held = held
        self._held_symbols = sum(len(record.text) for record in held)

    def _learn_held(self, held: Sequence[StoredRecord], beta: float) -> None:
        """Learn labels that were held. They have been judged already."""
        if not held:
            return
        counts = self.reader.counts(held)
        self.bypassed.subtract(counts)
        watch = self.trusted.weights.watch.copy()
        one_sided = self.stage is Stage.EPISODE and self.trusted.objective.exclusive
        with one_sided_sample(self.trusted, counts) if one_sided else nullcontext():
            job = self.reader.job(held, self.trusted)
            self.reader.run(self.trusted, self.reader.records(held), job, beta)
        self.trusted.weights.watch[:] = watch

    def change_settings(self, settings: Settings, beta: float) -> None:
        if settings.guard != "follow":
            self.contest = None
        for ensemble in self.ensembles:
            ensemble.settings = settings
        self.trusted.set_budget(settings.memory_mb << 20)
        self.fit_budget()
        if settings.guard == "off":
            self.on_appeal = []
            self._clear_sums()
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

    def count_discards(self, discarded: int, contradicting: Counter[int]) -> None:
        """Count what another model has discarded. If it is in an episode, this one must be too."""
        self.discarded += discarded
        self.contradicting.update(contradicting)
        if contradicting[ALL]:
            self.on_appeal = []  # it would not have them all

    def hold_too(self, held: Sequence[StoredRecord], beta: float) -> None:
        """Take over labels that another model held back. The next labels decide about them."""
        self.bypassed.update(self.reader.counts(held))
        self._set_held([*self.held, *held])
        if self.stage is Stage.CALM:
            self.stage = Stage.SUSPICION
        if self._is_full or self.trusted.settings.guard == "off":
            unlearned = self.held
            self._set_held([])
            self._learn_held(unlearned, beta)
            if self.stage is Stage.SUSPICION:
                self._become_calm()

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
    def relearning(self, most_episodes: int | None) -> Iterator[None]:
        """Meanwhile, labels are learned that another worker has met and has logged.

        The workers' shares of one bad stretch arrive one after another, and may each start and end
        an episode here. So no more are counted than that worker had, if it met one itself.
        """
        episodes = self.episodes
        self._quiet = True
        try:
            yield
        finally:
            self._quiet = False
            if most_episodes is not None:
                self.episodes = max(episodes, min(self.episodes, most_episodes))

    def copy(self, numbers: dict[Any, int]) -> "Guard":
        twin = dataclasses.replace(
            self,
            trusted=self.trusted.copy(),
            numbers=numbers,
            held=list(self.held),
            contradicting=self.contradicting.copy(),
            on_appeal=list(self.on_appeal),
            inquiry=dataclasses.replace(self.inquiry),
            contest=self.contest.copy() if self.contest else None,
            bypassed=self.bypassed.copy(),
        )
        if twin.contest:
            twin.trusted.shrink()
        return twin

    # What the operator hears.

    def log_changes_since(self, earlier: "Guard") -> None:
        """Log what other workers' labels did, as a worker goes from its model to the shared one."""
        was_in_episode = earlier.stage is Stage.EPISODE
        is_in_episode = self.stage is Stage.EPISODE
        if self.switches > earlier.switches:
            self._log(messages.switch(self.trusted.records))
        elif was_in_episode and not is_in_episode:
            self._log(messages.end(max(self.discarded - earlier.discarded, 0)))
        elif is_in_episode and not was_in_episode:
            self._log_start()

    def _log_start(self) -> None:
        names = {k: label for label, k in reversed(self.numbers.items()) if label is not None}
        suspects = [names[k] for k in self.suspect_classes]
        self._log(messages.start(suspects, self.trusted.settings.guard))

    def _log(self, message: str) -> None:
        if not self._quiet:
            records = self.trusted.records + self.bypassed[ALL]
            logger.warning("After %s labels: %s", f"{records:,}", message)
