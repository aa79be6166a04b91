"""The role that predicts and learns, on top of its group's shared model.

The worker's own model is the shared one plus what it has committed since. It publishes that part
from time to time. After any doubt it takes a new copy of the shared model, and the loop feeds it
the records from the shared model's offsets up to the committed ones again.
"""

import logging
import time
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import ExitStack

from stream_sfm.engine.engine import Engine
from stream_sfm.engine.join import LabelJoin
from stream_sfm.kafka.client.clients import UnavailableError, in_background
from stream_sfm.kafka.client.group import Group, Positions
from stream_sfm.kafka.client.library import KafkaAdminClient
from stream_sfm.kafka.config import BATCH, Config
from stream_sfm.kafka.roles.checkpoints import Checkpoints
from stream_sfm.kafka.roles.history_keeper import HistoryKeeper
from stream_sfm.kafka.roles.recovery import (
    check_fixed_settings,
    join_shared_model,
    start_with_shared_model,
)
from stream_sfm.kafka.roles.role import Answers, Role, predictions
from stream_sfm.kafka.roles.schedule import LEAST_LABELS, ExchangeSchedule, labels_between_exchanges
from stream_sfm.kafka.sharing.model_topic import ModelWriter
from stream_sfm.kafka.sharing.pieces import Kind
from stream_sfm.kafka.sharing.shared_model import (
    Offsets,
    SharedModel,
    Update,
    restore_waiting,
    take_progress,
)
from stream_sfm.model.merging.journal import take_journal
from stream_sfm.model.merging.merge import changes, warm_up_merging
from stream_sfm.model.model import Model
from stream_sfm.records.block import Block, RecordId

logger = logging.getLogger(__name__)

_HANDOVER_SECONDS = 1.5
_HURRIED_SECONDS = 0.2  # between looks at the model topic, when waiting for the group to finish
_WAITING_SHARE = 16  # a whole model takes along all that waits, if it is this many times as large


class LearningRole(Role):
    engine: Engine[Model]

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._checkpoints, self._history = Checkpoints(config), HistoryKeeper(config)
        self._builder = self._checkpoints.builder
        self._join = LabelJoin(
            config.max_age,
            config.max_waiting,
            max_bytes=config.max_waiting_mb << 20,
            two_streams=config.label_topic is not None,
            live=True,
        )
        self._published: dict[int, Offsets] = {}  # where the unpublished part begins
        self._reached: dict[int, Offsets] = {}  # and where it ends
        self._generation, self._base = 0, 0  # the version of the model before it
        self._started = False
        self._uncommitted = False
        self._learning = True
        self._job: Future[None] | None = None
        self._schedule = ExchangeSchedule(config)
        self._pause: float | None = None

    @property
    def _shared(self) -> SharedModel:
        """Belongs to the background job while there is one."""
        assert self._builder.shared is not None
        return self._builder.shared

    @property
    def _alone(self) -> bool:
        return len(self._reached) == self.group.count

    def connect(self, stack: ExitStack, admin: KafkaAdminClient, group: Group) -> None:
        super().connect(stack, admin, group)
        self._writer = ModelWriter(stack, self.config, admin, self._builder, group.replication)
        stack.callback(self._disconnect)
        join = join_shared_model if self._started else start_with_shared_model
        join(self.config, group, self._writer)
        self._started = True
        self._checkpoints.save()

    def warm_up(self) -> None:
        self._shared.model.warm_up()
        warm_up_merging()

    def take_over(self) -> Positions:
        before = set(self._reached)
        self._publish_rest()
        self._forget_unpublished()
        self._await_handover([number for number in self.group.owned if number not in before])
        starts = self._covered(self.group.owned)
        check_fixed_settings(self._shared.model, self.config, "the restored model")
        for number in self.group.owned:
            restore_waiting(self._join, number, self._shared.progress[number], self._builder.topic)
            if count := self._join.expire_longer(number, self._shared.model.settings.max_length):
                logger.warning("%d waiting records expire, as they are over max_length", count)
        self._reached = {number: self._shared.offsets(number) for number in self.group.owned}
        self._published = dict(self._reached)
        self._copy_shared_model()
        return starts

    def batch_size(self) -> int:
        if self._alone or not self._learning:
            return BATCH
        return int(min(BATCH, max(LEAST_LABELS, self._labels_left())))

    def process(self, block: Block, partition: int, names: Sequence[RecordId]) -> Answers:
        self._uncommitted = True
        outcome = self.engine.process(block, partition)
        self._learning = len(outcome.scored) > 0
        self._history.watch(self.engine.model)
        return predictions(outcome, names)

    def committed(self, positions: Positions, drained: list[int]) -> None:
        keys = {topic.name: topic.key for topic in self.group.inputs}
        for (topic, number), offset in positions.items():
            self._reached[number] = self._reached[number] | {keys[topic]: offset}
        for number in drained:
            self._join.catch_up(number)
        self._uncommitted = False

    def maintain(self, hurry: bool) -> bool:
        if self._job and not self._job.done() and (self._alone or not self._is_due(hurry)):
            return True
        self._await_job()
        return self._in_step() and (not self._is_due(hurry) or self._exchange())

    def covers(self, ends: Positions) -> bool:
        self._await_job()
        covered = self._covered(range(self.group.count))
        return all(covered[partition] >= end for partition, end in ends.items())

    def finish(self) -> Model:
        try:
            self._publish_rest()
            if 0 in self._published:
                self._history.keep_if_due(self._shared)
        finally:
            self._checkpoints.save(last=True)
        return self._shared.model

    def gauges(self) -> dict[str, float | None]:
        return {
            **super().gauges(),
            **{f"{name}_total": count for name, count in self._join.counters.items()},
            "waiting_records": self._join.waiting_records,
            "waiting_labels": self._join.waiting_labels,
            "waiting_bytes": self._join.waiting_bytes,
            "crowded_out_total": self._join.crowded_out,
            "checkpoint_age_seconds": self._checkpoints.age(self._reached == self._published),
            "exchange_pause_seconds": self._pause,
            "model_topic_sent_bytes_total": self._writer.sender.sent_bytes,
            "model_topic_cut_failures_total": self._writer.sender.cut_failures,
            "model_generation": self._generation,
            "history_failures_total": self._history.failures,
        }

    def _is_due(self, hurry: bool) -> bool:
        """Even an idle worker reads the model topic, since an operator may restore a model."""
        if hurry:
            return self._reached != self._published or self._schedule.waited > _HURRIED_SECONDS
        return self._schedule.is_due() or (not self._alone and self._labels_left() <= 0)

    def _labels_left(self) -> float:
        learned = self.engine.model.records_learned - self._base
        return labels_between_exchanges(self._base) - learned

    def _exchange(self) -> bool:
        """Publish, read what the others have published, and then write the checkpoint."""
        began, before = time.monotonic(), self._shared.version
        update = self._unpublished()
        if self._alone:  # with no one else's learning to take in, the loop need not wait
            self._job = in_background(lambda: self._publish_and_tidy(update, began))
        else:
            self._publish(update, began)
            if not self._in_step():
                return False
            if self._shared.version != before:
                self._copy_shared_model()
            self._job = in_background(self._tidy)
        self._pause = time.monotonic() - began
        return True

    def _unpublished(self) -> Update | None:
        """Take what was committed since the last update. From now on it counts as published."""
        self._history.collect(self._shared)
        moved = [n for n, offsets in self._reached.items() if offsets != self._published[n]]
        if not moved or self._uncommitted:
            return None
        shared, learned = self._shared, self._learned()
        ends = {
            n: take_progress(self._join, n, self._reached[n], shared.progress[n]) for n in moved
        }
        if self._alone and isinstance(learned, Model):
            state = shared.progress | {n: shared.progress[n].followed_by(ends[n]) for n in ends}
            if (
                _WAITING_SHARE * sum(progress.weight for progress in state.values())
                < learned.nbytes
            ):
                ends = {number: state[number] for number in self._reached}
        update = Update(shared.source, self._published, ends, learned, self._base, self._generation)
        self._published, self._base = dict(self._reached), self.engine.model.records_learned
        return update

    def _learned(self) -> Model | bytes:
        model = self.engine.model
        if model.records_learned == self._base:
            return b""
        if self._alone:  # the records themselves, or the whole model, keep the result exact
            return take_journal(model) or model.copy()
        # Of several workers' first models one counts, and the others relearn on top of it. That
        # settles an automatic beta.
        shared = self._shared.model
        return model.copy() if shared.beta is None else changes(model, shared)

    def _publish(self, update: Update | None, began: float) -> None:
        self._history.keep_before_episode()
        if update:
            complete = sum(end.waiting is not None for end in update.ends.values())
            whole = isinstance(update.learned, Model) and complete == self.group.count
            self._writer.publish(update, Kind.SNAPSHOT if whole else Kind.UPDATE)
        else:
            self._catch_up()
        self._schedule.note_exchange(began)

    def _publish_and_tidy(self, update: Update | None, began: float) -> None:
        self._publish(update, began)
        self._tidy()

    def _publish_rest(self) -> None:
        self._await_job()
        if self._in_step() and (update := self._unpublished()):
            self._publish(update, time.monotonic())

    def _tidy(self) -> None:
        self._checkpoints.save_if_due()
        if 0 in self._published:  # one worker of the group does this
            self._writer.summarise_if_due()
            self._history.keep_if_due(self._shared)

    def _in_step(self) -> bool:
        """Whether the shared model has what this worker takes for published, and no more."""
        return self._shared.generation == self._generation and all(
            self._shared.offsets(number) == offsets for number, offsets in self._published.items()
        )

    def _await_job(self) -> None:
        job, self._job = self._job, None
        if job:
            job.result()

    def _disconnect(self) -> None:
        if self._job:
            self._job.exception()  # waits; the next connection finds out what came of it
        self._job = None
        self._forget_unpublished()

    def _forget_unpublished(self) -> None:
        for number in self._reached:
            self._join.drop(number)
        self._published, self._reached, self._uncommitted = {}, {}, False

    def _catch_up(self) -> None:
        if self._writer.catch_up() is None:
            raise UnavailableError(f"the model topic {self._builder.topic!r} has lost its model")

    def _await_handover(self, numbers: list[int]) -> None:
        """Give the last owners a moment to publish, which saves relearning their records."""
        alone = len(self.group.owned) == self.group.count
        committed = {} if alone else self.group.committed(self.group.partitions(numbers))
        deadline = time.monotonic() + _HANDOVER_SECONDS
        while True:
            self._catch_up()
            covered = self._covered(numbers)
            if all(covered[p] >= at for p, at in committed.items()) or time.monotonic() > deadline:
                return
            time.sleep(0.05)

    def _covered(self, numbers: Sequence[int]) -> Positions:
        keys = {topic.name: topic.key for topic in self.group.inputs}
        partitions = self.group.partitions(numbers)
        try:
            return {p: self._shared.offsets(p.partition)[keys[p.topic]] for p in partitions}
        except KeyError:
            raise UnavailableError(f"another group is writing to {self._builder.topic!r}") from None

    def _copy_shared_model(self) -> None:
        if self._shared.generation != self._generation and self.engine:
            logger.info("the group's model was restored, or has other settings; going on with it")
        model = self._shared.model.copy()
        model.keep_journal()
        self.engine = Engine(
            model, join=self._join, threads=self.config.threads, top=self.config.top
        )
        self._generation, self._base = self._shared.version
        self._history.start_watching(model, self._generation)
