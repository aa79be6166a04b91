"""A worker's life: connect, join the group, take over partitions, and work on them.

There is one way to recover from anything that goes wrong with Kafka: close the clients, open new
ones, and take over the partitions again as if after a crash.
"""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.client import clients, internals
from stream_sfm.kafka.client.group import (
    Group,
    NumberAssignor,
    PartitionsAddedError,
    Positions,
    find_inputs,
)
from stream_sfm.kafka.client.library import KafkaAdminClient, TopicPartition, errors
from stream_sfm.kafka.client.topics import Replication, Topic
from stream_sfm.kafka.config import Config
from stream_sfm.kafka.consumer.loop import Loop
from stream_sfm.kafka.consumer.monitor import Monitor
from stream_sfm.kafka.consumer.pipeline import Stages
from stream_sfm.kafka.consumer.record_watch import RecordWatch
from stream_sfm.kafka.consumer.sink import Sink
from stream_sfm.kafka.consumer.start_offsets import settle_offsets
from stream_sfm.kafka.roles.role import Role
from stream_sfm.model.model import Model
from stream_sfm.records.messages import Decoder, Message
from stream_sfm.records.registry import RegistryDownError

logger = logging.getLogger(__name__)

_FIRST_BACKOFF, _LONGEST_BACKOFF = 0.25, 2.0
_METADATA_MS = 10_000
_EARLIER_RECORDS = 200
_MAY_PASS = (errors.KafkaError, clients.UnavailableError, RegistryDownError)
_NO_USE_RETRYING = (
    errors.AuthorizationError,
    errors.IncompatibleBrokerVersion,
    errors.InconsistentGroupProtocolError,
    errors.InvalidSessionTimeoutError,
)


class Worker:
    def __init__(
        self,
        config: Config,
        name: str,
        role: Role,
        monitor: Monitor,
        stop: threading.Event,
        on_output: Callable[[dict[str, Any]], object] | None,
    ) -> None:
        self._config, self._name, self._role, self._monitor = config, name, role, monitor
        self._stop = stop
        decoder = Decoder(
            config.format,
            config.shape,
            config.id,
            config.weight,
            config.max_record_bytes,
            config.label_topic,
            config.formats,
        )
        watch = RecordWatch(config, decoder, self._records_before)
        self._stages = Stages(decoder, role, monitor, watch, on_output, len(config.topic) > 1)
        self._started = False
        self._inputs: list[Topic] = []
        self._ends: Positions | None = {} if config.until_end else None

    def run(self) -> Model | None:
        backoff, first_try = _FIRST_BACKOFF, time.monotonic()
        while True:
            began = time.monotonic()
            try:
                with ExitStack() as stack:
                    self._connect(stack)
                    return self._serve()
            except _MAY_PASS as error:
                if not self._is_worth_retrying(error, time.monotonic() - first_try):
                    raise
                self._monitor.failed(clients.describe(error))
            if time.monotonic() - began > 2 * _LONGEST_BACKOFF:
                backoff = _FIRST_BACKOFF
            if self._stop.wait(backoff):
                return self._role.finish() if self._started else None
            backoff = min(2 * backoff, _LONGEST_BACKOFF)

    def _is_worth_retrying(self, error: Exception, waited: float) -> bool:
        """At start only what a cluster's failover explains is waited out. The rest is a mistake."""
        cause = error.__cause__ or error
        if any(isinstance(one, _NO_USE_RETRYING) for one in (cause, *cause.args)):
            return False
        passing = isinstance(cause, errors.RetriableError | errors.MessageSizeTooLargeError)
        return self._started or (passing and waited < 2.5 * self._config.connection.request_seconds)

    def _connect(self, stack: ExitStack) -> None:
        config = self._config
        admin = self._admin = stack.enter_context(clients.open_admin(config.connection))
        inputs = self._find_inputs(admin)
        consumer = clients.open_consumer(
            config.connection,
            group_id=config.group,
            # Under its old name a restarted worker has its partitions back at once.
            group_instance_id=self._name,
            partition_assignment_strategy=[NumberAssignor(inputs)],
            session_timeout_ms=int(config.session_seconds * 1000),
            heartbeat_interval_ms=int(min(config.session_seconds / 4, 0.5) * 1000),
            metadata_max_age_ms=_METADATA_MS,
        )
        factor = config.replication_factor
        replication = Replication(factor) if factor else Replication.like(admin, inputs)
        group = self._group = Group(stack.enter_context(consumer), inputs, replication)
        self._sink = Sink(stack, config, admin, group, self._name)
        if config.role != "learn":
            settle_offsets(config, group, self._sink.output)
        self._role.connect(stack, admin, group)
        if self._ends is not None:
            ends = clients.edge_offsets(group.consumer, group.all_partitions(), "latest", True)
            self._ends = ends | self._ends
        if not self._started:
            self._monitor.warm_up()
            self._role.warm_up()
        self._started = True

    def _find_inputs(self, admin: KafkaAdminClient) -> list[Topic]:
        config = self._config
        inputs = find_inputs(admin, config.topic, config.label_topic)
        if not self._inputs:
            _check_brokers(admin, inputs[0], config)
        for before, now in zip(self._inputs, inputs, strict=False):
            problem = f"the topic {now.name!r} was deleted and made again"
            if now.id != before.id and not config.force:
                raise StreamSFMError(f"{problem}; --force reads the new one")
            if now.id != before.id and self._ends:
                self._ends = {p: at for p, at in self._ends.items() if p.topic != now.name}
            if now.partitions > before.partitions and self._monitor.waiting_records:
                logger.warning(
                    "%s has new partitions, so keys move: labels may miss the records that wait",
                    now.name,
                )
        self._inputs = inputs
        return inputs

    def _serve(self) -> Model | None:
        """Until told to stop, or until the end."""
        coming_back, group = False, self._group
        try:
            group.subscribe()
            while not self._stop.is_set():
                if not group.settle():
                    self._sink.topics.look_if_due()
                    self._monitor.joining()
                elif Loop(self._config, group, self._sink, self._stages, self._ends).run(
                    self._stop
                ):
                    break
            return self._role.finish()
        except _MAY_PASS as error:
            # After leaving, the group assigns anew, and so takes in new partitions.
            coming_back = not isinstance(error, PartitionsAddedError)
            raise
        finally:
            if not coming_back:
                group.leave(self._admin)

    def _records_before(self, message: Message) -> list[Message]:
        partition = TopicPartition(message.topic, message.partition)
        with clients.open_consumer(self._config.connection) as reader:
            first = clients.edge_offsets(reader, [partition], "earliest")[partition]
            span = range(max(first, message.offset - _EARLIER_RECORDS), message.offset)
            return clients.read_span(reader, partition, span)


def _check_brokers(admin: KafkaAdminClient, topic: Topic, config: Config) -> None:
    """By what the brokers can do, since those of other makes have versions of their own."""
    if config.delivery == "exactly-once" and not internals.fences_offsets(admin):
        raise StreamSFMError(
            "the brokers cannot keep a frozen worker from repeating outputs: use Kafka 2.8 or "
            "later, or set delivery to at-least-once"
        )
    if not topic.id:
        problem = "the brokers give topics no ids, so one that is made again would go unnoticed"
        if not config.force:
            raise StreamSFMError(f"{problem}: use Kafka 2.8 or later; --force goes on without")
        logger.warning(problem)
