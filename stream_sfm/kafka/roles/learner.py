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

import msgpack

from stream_sfm.engine.engine import Engine
from stream_sfm.engine.join import LabelJoin
from stream_sfm.kafka.client.clients import UnavailableError, in_background
from stream_sfm.kafka.client.group import Group, Positions
from stream_sfm.kafka.client.library import KafkaAdminClient
from stream_sfm.kafka.config import BATCH, Config
from stream_sfm.kafka.roles.recovery import join_shared_model
from stream_sfm.kafka.roles.role import Answers, Role, predictions
from stream_sfm.kafka.roles.schedule import LEAST_LABELS, ExchangeSchedule, labels_between_exchanges
from stream_sfm.kafka.sharing.builder import Cursor, ModelBuilder
from stream_sfm.kafka.sharing.model_topic import ModelWriter
from stream_sfm.kafka.sharing.pieces import Kind
from stream_sfm.kafka.sharing.shared_model import (
    Offsets,
    Progress,
    SharedModel,
    Update,
    restore_waiting,
)
from stream_sfm.kafka.sharing.state_folder import StateFolder
from stream_sfm.model.merging.merge import changes
from stream_sfm.model.model import Model
from stream_sfm.model.storage.model_file import Contents
from stream_sfm.records.block import Block, RecordId

logger = logging.getLogger(__name__)

_HANDOVER_SECONDS = 1.5
_HURRIED_SECONDS = 0.2  # between looks at the model topic, when waiting for the group to finish


class LearningRole(Role):
    engine: Engine[Model]

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._folder = StateFolder(config.state) if config.state else None
        shared, cursor = (self._folder and self._folder.load()) or (None, Cursor())
        self._builder = ModelBuilder(config.model_topic, shared, cursor)
        self._join = LabelJoin(
            config.max_age, config.max_waiting, two_streams=config.label_topic is not None
        )
        self._published: dict[int, Offsets] = {}  # where the unpublished part begins
        self._reached: dict[int, Offsets] = {}  # and where it ends
        self._base = 0  # records learned before it
        self._uncommitted = False
        self._learning = True
        self._job: Future[None] | None = None
        self._schedule = ExchangeSchedule(config)
        self._saved_at: float | None = None
        self._saved_offset = (cursor.topic_id, cursor.offset)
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
        self._writer = ModelWriter(stack, self.config.connection, admin, self._builder)
        stack.callback(self._disconnect)
        join_shared_model(self.config, group, self._writer)
        self._save()

    def warm_up(self) -> None:
        self._shared.model.warm_up()

    def take_over(self) -> Positions:
        before = set(self._reached)
        self._publish_rest()
        self._forget_unpublished()
        self._await_handover([number for number in self.group.owned if number not in before])
        starts = self._covered(self.group.owned)
        for number in self.group.owned:
            restore_waiting(self._join, number, self._shared.progress[number], self._builder.topic)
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
        finally:
            self._save(last=True)
        return self._shared.model

    def gauges(self) -> dict[str, float | None]:
        up_to_date = self._reached == self._published and not self._is_unsaved()
        age = self._saved_at and (0.0 if up_to_date else time.monotonic() - self._saved_at)
        return {
            **super().gauges(),
            **{f"{name}_total": count for name, count in self._join.counters.items()},
            "waiting_records": self._join.waiting_records,
            "waiting_labels": self._join.waiting_labels,
            "checkpoint_age_seconds": age,
            "exchange_pause_seconds": self._pause,
            "model_topic_sent_bytes_total": self._writer.sent_bytes,
        }

    def _is_due(self, hurry: bool) -> bool:
        has_news = self._reached != self._published
        if hurry:
            return has_news or self._schedule.waited > _HURRIED_SECONDS
        if self._alone:
            return self._schedule.is_due() and (has_news or self._is_unsaved())
        return self._schedule.is_due() or self._labels_left() <= 0

    def _labels_left(self) -> float:
        learned = self.engine.model.records_learned - self._base
        return labels_between_exchanges(self._base) - learned

    def _exchange(self) -> bool:
        """Publish, read what the others have published, and then write the checkpoint."""
        began = time.monotonic()
        update = self._unpublished()
        if self._alone:
            self._publish_in_background(update, began)
        else:
            self._publish(update, began)
            if not self._in_step():
                return False
            self._copy_shared_model()
            self._job = in_background(self._tidy)
        self._pause = time.monotonic() - began
        return True

    def _unpublished(self) -> Update | None:
        """Take what was committed since the last update. From now on it counts as published.

        A whole model is the worker's own, which must then be frozen or replaced before it learns.
        """
        moved = [n for n, offsets in self._reached.items() if offsets != self._published[n]]
        if not moved or self._uncommitted:
            return None
        model, shared = self.engine.model, self._shared
        learned: Model | bytes = b""
        if model.records_learned > self._base:
            # A whole model keeps one worker's result exact. It also settles an automatic beta:
            # of several workers' first models one counts, and the others relearn on top of it.
            whole = self._alone or shared.model.beta is None
            learned = model if whole else changes(model, shared.model)
        numbers = list(self._reached) if self._alone and isinstance(learned, Model) else moved
        ends = {n: Progress(self._reached[n], msgpack.packb(self._join.dump(n))) for n in numbers}
        update = Update(shared.source, self._published, ends, learned, self._base)
        self._published, self._base = dict(self._reached), model.records_learned
        return update

    def _publish(self, update: Update | None, began: float) -> None:
        if update:
            whole = isinstance(update.learned, Model) and len(update.ends) == self.group.count
            self._writer.publish(update, Kind.SNAPSHOT if whole else Kind.UPDATE)
        else:
            self._catch_up()
        self._schedule.note_exchange(began)

    def _publish_in_background(self, update: Update | None, began: float) -> None:
        """With no one else's learning to take in, the loop need only wait for a frozen model."""
        frozen = None
        if update and isinstance(update.learned, Model):
            frozen = Contents.frozen(update.learned)

        def work() -> None:
            if update and frozen:
                update.learned = frozen.to_model()
            self._publish(update, began)
            self._tidy()

        self._job = in_background(work)

    def _publish_rest(self) -> None:
        self._await_job()
        if self._in_step() and (update := self._unpublished()):
            self._publish(update, time.monotonic())

    def _tidy(self) -> None:
        if 0 in self._published:  # one worker of the group does this
            self._writer.summarise_if_due()
        if self._saved_at is None or (
            time.monotonic() - self._saved_at >= self.config.checkpoint_seconds
        ):
            self._save()

    def _in_step(self) -> bool:
        """Whether the shared model has what this worker takes for published, and no more."""
        return all(self._shared.offsets(n) == offsets for n, offsets in self._published.items())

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
        model = self._shared.model
        self.engine = Engine(model.copy(), join=self._join, threads=self.config.threads)
        self._base = model.records_learned

    def _is_unsaved(self) -> bool:
        cursor = self._builder.cursor
        return self._folder is not None and self._saved_offset != (cursor.topic_id, cursor.offset)

    def _save(self, last: bool = False) -> None:
        """Kafka has all that a checkpoint has, so a full disk need not stop the predictions."""
        if self._folder is None:
            return
        cursor = self._builder.cursor
        try:
            if self._is_unsaved():
                self._folder.save(self._shared, cursor)
        except OSError as error:
            if last:
                raise
            logger.error("the checkpoint could not be written: %s", error)
            return
        self._saved_at, self._saved_offset = time.monotonic(), (cursor.topic_id, cursor.offset)
