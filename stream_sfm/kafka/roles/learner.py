"""The role that predicts and learns, on top of its group's shared model.

The worker's own model is the shared one plus what it has committed since. It publishes that part
from time to time, which is called an exchange. After any doubt it takes a new copy of the shared
model, and the loop feeds it the records from the shared model's offsets up to the committed ones
again.
"""

import logging
import time
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import ExitStack

from stream_sfm.engine.engine import Engine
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
    topic_keys,
)
from stream_sfm.kafka.roles.role import Answers, Role, predictions
from stream_sfm.kafka.roles.schedule import LEAST_LABELS, ExchangeSchedule, labels_between_exchanges
from stream_sfm.kafka.sharing.model_topic import ModelWriter
from stream_sfm.kafka.sharing.pieces import EntryKind
from stream_sfm.kafka.sharing.shared_model import (
    ModelUpdate,
    Offsets,
    PartitionProgress,
    SharedModel,
    new_join,
    restore_waiting,
    take_progress,
)
from stream_sfm.model.merging.journal import take_journal
from stream_sfm.model.merging.merge import changes, short_journal, warm_up_merging
from stream_sfm.model.model import Model
from stream_sfm.records.block import Block, RecordId

logger = logging.getLogger(__name__)

_HANDOVER_SECONDS = 1.5
_HANDOVER_POLL_SECONDS = 0.05
_HURRIED_SECONDS = 0.2  # between looks at the model topic, when waiting for the group to finish
# A whole model takes along all that waits, if it is this many times as large.
_MODEL_TO_WAITING = 16


class LearningRole(Role):
    """The role `learn`: it predicts each record, learns its label, and shares what it learned."""

    engine: Engine[Model]

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._checkpoints = Checkpoints(config)
        self._history = HistoryKeeper(config)
        self._schedule = ExchangeSchedule(config)
        self._builder = self._checkpoints.builder
        self._join = new_join(config)
        # By partition number. What lies between the two is learned, and not yet published.
        self._published_offsets: dict[int, Offsets] = {}
        self._committed_offsets: dict[int, Offsets] = {}
        # The version of the model as of the published offsets.
        self._generation = 0
        self._published_records = 0
        self._has_connected = False
        self._has_uncommitted = False
        self._last_block_had_labels = True
        self._background_job: Future[None] | None = None
        self._last_pause_seconds: float | None = None

    @property
    def _shared(self) -> SharedModel:
        """The group's model. It belongs to the background job while there is one."""
        assert self._builder.shared is not None
        return self._builder.shared

    @property
    def _is_alone(self) -> bool:
        """Whether this worker has all of the group's partitions."""
        return len(self._committed_offsets) == self.group.count

    @property
    def _is_housekeeper(self) -> bool:
        """Whether this is the one worker that summarises the model topic and keeps models."""
        return 0 in self._published_offsets

    @property
    def _has_unpublished(self) -> bool:
        return self._committed_offsets != self._published_offsets

    def connect(self, stack: ExitStack, admin: KafkaAdminClient, group: Group) -> None:
        super().connect(stack, admin, group)
        self._writer = ModelWriter(stack, self.config, admin, self._builder, group.replication)
        stack.callback(self._disconnect)
        if self._has_connected:
            join_shared_model(self.config, group, self._writer)
        else:
            start_with_shared_model(self.config, group, self._writer)
        self._has_connected = True
        self._checkpoints.save()

    def warm_up(self) -> None:
        self._shared.model.warm_up()
        warm_up_merging()

    def take_over(self) -> Positions:
        owned = self.group.owned
        gained = [number for number in owned if number not in self._committed_offsets]
        self._publish_rest()
        self._forget_unpublished()
        self._await_handover(gained)
        starts = self._shared_positions(owned)
        check_fixed_settings(self._shared.model, self.config, "the restored model")
        for number in owned:
            self._restore_waiting(number)
        self._committed_offsets = {number: self._shared.offsets(number) for number in owned}
        self._published_offsets = dict(self._committed_offsets)
        self._copy_shared_model()
        return starts

    def batch_size(self) -> int:
        most = min(BATCH, super().batch_size())
        if self._is_alone or not self._last_block_had_labels:
            return most
        wanted = max(LEAST_LABELS, self._labels_until_exchange())
        return int(min(most, wanted))

    def process(self, block: Block, partition: int, names: Sequence[RecordId]) -> Answers:
        self._has_uncommitted = True
        self.engine.threads = self.threads_for(block)
        outcome = self.engine.process(block, partition)
        self._last_block_had_labels = len(outcome.labelled) > 0
        self._history.watch(self.engine.model)
        return predictions(outcome, names)

    def committed(self, positions: Positions, drained: list[int]) -> None:
        keys = topic_keys(self.group)
        for (topic, number), offset in positions.items():
            # A new dict, since the published offsets may share the old one.
            moved = {keys[topic]: offset}
            self._committed_offsets[number] = self._committed_offsets[number] | moved
        for number in drained:
            self._join.catch_up(number)
        self._has_uncommitted = False

    def maintain(self, hurry: bool) -> bool:
        job = self._background_job
        is_job_running = job is not None and not job.done()
        if is_job_running and (self._is_alone or not self._is_exchange_due(hurry)):
            return True
        self._await_background_job()
        if not self._is_in_step():
            return False
        if self._is_exchange_due(hurry):
            return self._exchange()
        return True

    def covers(self, ends: Positions) -> bool:
        self._await_background_job()
        positions = self._shared_positions(range(self.group.count))
        return all(positions[partition] >= end for partition, end in ends.items())

    def finish(self) -> Model:
        try:
            self._publish_rest()
            if self._is_housekeeper:
                self._history.keep_if_due(self._shared)
        finally:
            self._checkpoints.save(last=True)
        return self._shared.model

    def gauges(self) -> dict[str, float | None]:
        join_counters = {f"{name}_total": count for name, count in self._join.counters.items()}
        return {
            **super().gauges(),
            **join_counters,
            "waiting_records": self._join.waiting_records,
            "waiting_labels": self._join.waiting_labels,
            "waiting_bytes": self._join.waiting_bytes,
            "crowded_out_total": self._join.crowded_out,
            "checkpoint_age_seconds": self._checkpoints.age(not self._has_unpublished),
            "exchange_pause_seconds": self._last_pause_seconds,
            "model_topic_sent_bytes_total": self._writer.sender.sent_bytes,
            "model_topic_cut_failures_total": self._writer.sender.cut_failures,
            "model_generation": self._generation,
            "history_failures_total": self._history.failures,
        }

    # Exchanging with the group

    def _is_exchange_due(self, hurry: bool) -> bool:
        """Even an idle worker reads the model topic, since an operator may restore a model."""
        if hurry:
            return self._has_unpublished or self._schedule.waited > _HURRIED_SECONDS
        if self._schedule.is_due():
            return True
        return not self._is_alone and self._labels_until_exchange() <= 0

    def _labels_until_exchange(self) -> float:
        unpublished = self.engine.model.records_learned - self._published_records
        return labels_between_exchanges(self._published_records) - unpublished

    def _exchange(self) -> bool:
        """Publish, read what the others have published, and then write the checkpoint.

        Returns False if the shared model turns out to have gone another way than this worker's.
        """
        began = time.monotonic()
        version_before = self._shared.version
        update = self._take_unpublished()
        if self._is_alone:  # with no one else's learning to take in, the loop need not wait
            self._background_job = in_background(lambda: self._publish_and_tidy(update, began))
        else:
            self._publish(update, began)
            if not self._is_in_step():
                return False
            if self._shared.version != version_before:
                self._copy_shared_model()
            self._background_job = in_background(self._tidy)
        self._last_pause_seconds = time.monotonic() - began
        return True

    def _take_unpublished(self) -> ModelUpdate | None:
        """Take what was committed since the last update. From now on it counts as published."""
        shared = self._shared
        self._history.collect(shared)
        if not self._has_unpublished or self._has_uncommitted:
            return None
        learned = self._take_learned()
        ends = {}
        for number, offsets in self._committed_offsets.items():
            if offsets != self._published_offsets[number]:
                ends[number] = take_progress(self._join, number, offsets, shared.progress[number])
        if self._is_alone and isinstance(learned, Model):
            ends = self._completed_if_small(ends, learned)
        update = ModelUpdate(
            shared.owner,
            starts=self._published_offsets,
            ends=ends,
            learned=learned,
            base=self._published_records,
            generation=self._generation,
        )
        self._published_offsets = dict(self._committed_offsets)
        self._published_records = self.engine.model.records_learned
        return update

    def _take_learned(self) -> Model | bytes:
        """What the model has learned since the last update: its records, its changes, or itself."""
        model = self.engine.model
        if model.records_learned == self._published_records:
            return b""
        if self._is_alone:  # the records themselves, or the whole model, keep the result exact
            return take_journal(model) or model.copy()
        few_records = short_journal(model, self._shared.model)
        if few_records:
            return few_records
        # Of several workers' first models one counts, and the others relearn on top of it. That
        # settles an automatic beta.
        if self._shared.model.beta is None:
            return model.copy()
        return changes(model, self._shared.model)

    def _completed_if_small(
        self, ends: dict[int, PartitionProgress], model: Model
    ) -> dict[int, PartitionProgress]:
        """All that waits in place of the changes `ends`, if that adds little to a whole model.

        The update is then a snapshot, before which the model topic can be cut.
        """
        complete = dict(self._shared.progress)
        for number, end in ends.items():
            complete[number] = complete[number].followed_by(end)
        waiting_bytes = sum(progress.weight for progress in complete.values())
        if _MODEL_TO_WAITING * waiting_bytes >= model.nbytes:
            return ends
        return {number: complete[number] for number in self._committed_offsets}

    def _publish(self, update: ModelUpdate | None, began: float) -> None:
        """Send the update, if there is one, and read the model topic to its end."""
        self._history.keep_before_episode()
        if update:
            self._writer.publish(update, self._entry_kind(update))
        else:
            self._catch_up()
        self._schedule.note_exchange(began)

    def _entry_kind(self, update: ModelUpdate) -> EntryKind:
        complete = [end for end in update.ends.values() if end.waiting is not None]
        if isinstance(update.learned, Model) and len(complete) == self.group.count:
            return EntryKind.SNAPSHOT
        return EntryKind.UPDATE

    def _publish_and_tidy(self, update: ModelUpdate | None, began: float) -> None:
        self._publish(update, began)
        self._tidy()

    def _publish_rest(self) -> None:
        """Publish what is committed, before the partitions are given up."""
        self._await_background_job()
        if not self._is_in_step():
            return
        update = self._take_unpublished()
        if update:
            self._publish(update, time.monotonic())

    def _tidy(self) -> None:
        """Write the checkpoint, a summary and a kept model, as far as they are due."""
        self._checkpoints.save_if_due()
        if self._is_housekeeper:
            self._writer.summarise_if_due()
            self._history.keep_if_due(self._shared)

    def _is_in_step(self) -> bool:
        """Whether the shared model has what this worker takes for published, and no more."""
        if self._shared.generation != self._generation:
            return False
        published = self._published_offsets
        return all(self._shared.offsets(number) == published[number] for number in published)

    def _catch_up(self) -> None:
        if self._writer.catch_up() is None:
            raise UnavailableError(f"the model topic {self._builder.topic!r} has lost its model")

    def _await_background_job(self) -> None:
        job = self._background_job
        self._background_job = None
        if job:
            job.result()

    # Giving up partitions, and taking them over

    def _disconnect(self) -> None:
        if self._background_job:
            self._background_job.exception()  # waits; the next connection finds out what came of it
        self._background_job = None
        self._forget_unpublished()

    def _forget_unpublished(self) -> None:
        for number in self._committed_offsets:
            self._join.drop(number)
        self._published_offsets = {}
        self._committed_offsets = {}
        self._has_uncommitted = False

    def _await_handover(self, numbers: list[int]) -> None:
        """Give the last owners a moment to publish, which saves relearning their records."""
        committed: Positions = {}
        if len(self.group.owned) < self.group.count:
            committed = self.group.committed(self.group.partitions(numbers))
        deadline = time.monotonic() + _HANDOVER_SECONDS
        while True:
            self._catch_up()
            published = self._shared_positions(numbers)
            is_handed_over = all(published[one] >= offset for one, offset in committed.items())
            if is_handed_over or time.monotonic() > deadline:
                return
            time.sleep(_HANDOVER_POLL_SECONDS)

    def _shared_positions(self, numbers: Sequence[int]) -> Positions:
        """How far the shared model has come in the partitions of these numbers."""
        keys = topic_keys(self.group)
        positions = {}
        for partition in self.group.partitions(numbers):
            offsets = self._shared.offsets(partition.partition)
            if keys[partition.topic] not in offsets:
                raise UnavailableError(f"another group is writing to {self._builder.topic!r}")
            positions[partition] = offsets[keys[partition.topic]]
        return positions

    def _restore_waiting(self, number: int) -> None:
        """Fill the join with the records and labels that wait in this partition."""
        shared = self._shared
        restore_waiting(self._join, number, shared.progress[number], self._builder.topic)
        expired = self._join.expire_longer(number, shared.model.settings.max_length)
        if expired:
            logger.warning("%d waiting records expire, as they are over max_length", expired)

    def _copy_shared_model(self) -> None:
        """Go on with a copy of the shared model as this worker's own."""
        shared = self._shared
        if shared.generation != self._generation and self.engine:
            logger.info("the group's model was restored, or has other settings; going on with it")
        model = shared.model.copy()
        model.keep_journal()
        if self.engine:
            model.guard.log_changes_since(self.engine.model.guard)
        elif model.in_episode:
            logger.warning("the group's model is set aside, in an episode of suspect labels")
        self.engine = Engine(
            model, join=self._join, threads=self.config.threads, top=self.config.top
        )
        self._generation = shared.generation
        self._published_records = shared.model.records_learned
        self._history.start_watching(model, self._generation)
