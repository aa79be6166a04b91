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
from stream_sfm.kafka.consumer.field_watch import FieldWatch
from stream_sfm.kafka.consumer.loop import AssignmentLoop
from stream_sfm.kafka.consumer.monitor import Monitor
from stream_sfm.kafka.consumer.pipeline import PipelineStages
from stream_sfm.kafka.consumer.record_watch import RecordWatch
from stream_sfm.kafka.consumer.sink import Sink
from stream_sfm.kafka.consumer.start_offsets import settle_offsets
from stream_sfm.kafka.roles.role import Role
from stream_sfm.model.model import Model
from stream_sfm.records.messages import Message
from stream_sfm.records.registry import RegistryDownError

logger = logging.getLogger(__name__)

_FIRST_BACKOFF = 0.25
_LONGEST_BACKOFF = 2.0
_REQUESTS_AT_START = 2.5  # how many times request_seconds a first connection may take
_LONGEST_HEARTBEAT_SECONDS = 0.5
_METADATA_MS = 10_000
_EARLIER_RECORDS = 200
_MAY_PASS = (errors.KafkaError, clients.UnavailableError, RegistryDownError)
_NO_USE_RETRYING = (
    errors.AuthorizationError,
    errors.IncompatibleBrokerVersion,
    errors.InconsistentGroupProtocolError,
    errors.InvalidRecordError,
    errors.InvalidSessionTimeoutError,
)


class Worker:
    """One member of a consumer group. `name` is its id in the group and for transactions."""

    def __init__(
        self,
        config: Config,
        name: str,
        role: Role,
        monitor: Monitor,
        stop: threading.Event,
        on_output: Callable[[dict[str, Any]], object] | None,
    ) -> None:
        self._config = config
        self._name = name
        self._role = role
        self._monitor = monitor
        self._stop = stop
        decoder = config.decoder()
        record_watch = RecordWatch(config, decoder, self._records_before)
        self._stages = PipelineStages(
            decoder,
            role,
            monitor,
            record_watch,
            FieldWatch(decoder),
            on_output,
            names_topics=len(config.topic) > 1,
        )
        self._started = False
        self._inputs: list[Topic] = []
        self._ends: Positions | None = {} if config.until_end else None

    def run(self) -> Model | None:
        """Work until told to stop, or until the end. Returns the role's model, if it has one."""
        backoff = _FIRST_BACKOFF
        first_try = time.monotonic()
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
        if self._started:
            return True
        may_pass = isinstance(cause, errors.RetriableError | errors.MessageSizeTooLargeError)
        return may_pass and waited < _REQUESTS_AT_START * self._config.connection.request_seconds

    def _connect(self, stack: ExitStack) -> None:
        """Open all clients, on `stack`."""
        config = self._config
        admin = stack.enter_context(clients.open_admin(config.connection))
        self._admin = admin
        inputs = self._find_inputs(admin)
        heartbeat_seconds = min(config.session_seconds / 4, _LONGEST_HEARTBEAT_SECONDS)
        consumer = clients.open_consumer(
            config.connection,
            group_id=config.group,
            # Under its old name a restarted worker has its partitions back at once.
            group_instance_id=self._name,
            partition_assignment_strategy=[NumberAssignor(inputs)],
            session_timeout_ms=int(config.session_seconds * 1000),
            heartbeat_interval_ms=int(heartbeat_seconds * 1000),
            metadata_max_age_ms=_METADATA_MS,
        )
        if config.replication_factor:
            replication = Replication(config.replication_factor)
        else:
            replication = Replication.like(admin, inputs)
        group = Group(stack.enter_context(consumer), inputs, replication)
        self._group = group
        self._sink = Sink(stack, config, admin, group, self._name)
        if config.role != "learn":
            settle_offsets(config, group, self._sink.output)
        self._role.connect(stack, admin, group)
        if self._ends is not None:
            partitions = group.all_partitions()
            ends = clients.edge_offsets(group.consumer, partitions, "latest", led_only=True)
            self._ends = ends | self._ends  # an end that is known stays
        if not self._started:
            self._monitor.warm_up()
            self._role.warm_up()
        self._started = True

    def _find_inputs(self, admin: KafkaAdminClient) -> list[Topic]:
        """The input topics, checked against what they were at the last connection."""
        config = self._config
        inputs = find_inputs(admin, config.topic, config.label_topic)
        if not self._inputs:
            _check_brokers(admin, inputs[0], config)
        for before, now in zip(self._inputs, inputs, strict=False):
            if now.id != before.id:
                self._accept_remade_topic(now.name)
            if now.partitions > before.partitions and self._monitor.waiting_records:
                logger.warning(
                    "%s has new partitions, so keys move: labels may miss the records that wait",
                    now.name,
                )
        self._inputs = inputs
        return inputs

    def _accept_remade_topic(self, name: str) -> None:
        if not self._config.force:
            raise StreamSFMError(
                f"the topic {name!r} was deleted and made again; --force reads the new one"
            )
        if self._ends:
            self._ends = {one: end for one, end in self._ends.items() if one.topic != name}

    def _serve(self) -> Model | None:
        """Work on one assignment after another, until told to stop, or until the end."""
        group = self._group
        coming_back = False
        try:
            group.subscribe()
            while not self._stop.is_set():
                if not group.settle():
                    self._sink.topics.look_if_due()
                    self._monitor.joining()
                    continue
                if self._run_assignment():
                    break
            return self._role.finish()
        except _MAY_PASS as error:
            # After leaving, the group assigns anew, and so takes in new partitions.
            coming_back = not isinstance(error, PartitionsAddedError)
            raise
        finally:
            if not coming_back:
                group.leave(self._admin)

    def _run_assignment(self) -> bool:
        """Work on the partitions that the group has assigned; whether the end was reached."""
        loop = AssignmentLoop(self._config, self._group, self._sink, self._stages, self._ends)
        return loop.run(self._stop)

    def _records_before(self, message: Message) -> list[Message]:
        """Some records that precede this one in its partition."""
        partition = TopicPartition(message.topic, message.partition)
        with clients.open_consumer(self._config.connection) as reader:
            first = clients.edge_offsets(reader, [partition], "earliest")[partition]
            span = range(max(first, message.offset - _EARLIER_RECORDS), message.offset)
            return clients.read_span(reader, partition, span)


def _check_brokers(admin: KafkaAdminClient, topic: Topic, config: Config) -> None:
    """Refuse brokers that are too old. Other makes have their own versions, so ask what they do."""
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
