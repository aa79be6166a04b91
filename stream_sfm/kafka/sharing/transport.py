"""Entries to and from a topic that Kafka keeps for ever, and that its writers cut themselves."""

import logging
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any, NamedTuple

from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.client import clients, topics
from stream_sfm.kafka.client.connection import Connection
from stream_sfm.kafka.client.library import KafkaAdminClient, TopicPartition, errors
from stream_sfm.kafka.config import Config
from stream_sfm.kafka.sharing import pieces
from stream_sfm.kafka.sharing.pieces import Entry, EntryAssembler, EntryKind
from stream_sfm.support.chunks import Chunks

logger = logging.getLogger(__name__)

_KEEP_ALL = {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"}
_SMALL_SEGMENTS = {"segment.bytes": str(64 << 20)}  # so that a cut frees the disk
_PIECE_BYTES = 512 << 10
_PIECES_IN_FLIGHT = 16


class SentEntry(NamedTuple):
    """An entry that the brokers have taken, as a reader would find it."""

    entry: Entry
    offsets: list[int]  # of its pieces


def ensure_lasting_topic(
    admin: KafkaAdminClient,
    config: Config,
    name: str,
    partitions: int,
    replication: topics.Replication | None,
) -> topics.Topic:
    """Find or create a topic, and make sure that Kafka deletes nothing from it."""
    topic = topics.ensure_topic(admin, name, partitions, _KEEP_ALL, replication, _SMALL_SEGMENTS)
    found = topics.topic_configs(admin, name)
    if not found:
        problem = (
            f"the retention of the topic {name!r} cannot be checked, so Kafka may delete the "
            "models on it: allow this user DescribeConfigs on that topic"
        )
        if not config.force:
            raise StreamSFMError(f"{problem}; --force goes on unchecked")
        logger.warning("%s", problem)
        return topic
    for key, wanted in _KEEP_ALL.items():
        if found.get(key, wanted) != wanted:
            raise StreamSFMError(
                f"the topic {name!r} needs {key}={wanted}, not {found[key]}: Kafka would "
                "otherwise delete parts of the models on it"
            )
    return topic


class EntryReader:
    """A reader of a topic's entries, one partition at a time. Its client closes with `stack`."""

    def __init__(self, stack: ExitStack, connection: Connection, topic: str) -> None:
        self._topic = topic
        self._timeout_seconds = connection.request_seconds
        self._consumer = stack.enter_context(
            clients.open_consumer(
                connection,
                isolation_level="read_uncommitted",
                fetch_max_wait_ms=10,
                max_partition_fetch_bytes=2 << 20,
            )
        )

    def first_offset(self, number: int = 0) -> int:
        partition = TopicPartition(self._topic, number)
        return clients.edge_offsets(self._consumer, [partition], "earliest")[partition]

    def end_offset(self, number: int = 0) -> int:
        partition = TopicPartition(self._topic, number)
        return clients.edge_offsets(self._consumer, [partition], "latest")[partition]

    @property
    def resume_offset(self) -> int:
        """Where to read from, after a restart, to miss no entry."""
        return self._assembler.resume_offset(self._position)

    def seek(self, offset: int, number: int = 0) -> None:
        self._partition = TopicPartition(self._topic, number)
        self._position = offset
        self._assembler = EntryAssembler(self._topic)
        self._consumer.assign([self._partition])
        self._consumer.seek(self._partition, offset)

    def pass_over(self, sent: SentEntry) -> bool:
        """Move past an entry unread, if nothing else lies before or among its pieces."""
        end = self._position + len(sent.offsets)
        is_next = sent.offsets == list(range(self._position, end))
        if not is_next or self.resume_offset < self._position:
            return False
        self.seek(end, self._partition.partition)
        return True

    def entries_from(self, offset: int, number: int = 0) -> Iterator[Entry]:
        self.seek(offset, number)
        return self.entries()

    def entries(self) -> Iterator[Entry]:
        """Read on to the end. Whoever stops before it must `seek` again."""
        end = self.end_offset(self._partition.partition)
        if self._position > end:
            raise errors.OffsetOutOfRangeError({self._partition: self._position})
        timeout_ms = int(self._timeout_seconds * 1000)
        moved_at = time.monotonic()
        while self._position < end:
            for record in self._consumer.poll(100).get(self._partition, ()):
                entry = self._assembler.add(record.offset, record.value)
                if entry:
                    yield entry
            position = self._consumer.position(self._partition, timeout_ms)
            if position is not None and position > self._position:
                self._position = position
                moved_at = time.monotonic()
            elif time.monotonic() - moved_at > self._timeout_seconds:
                raise errors.KafkaTimeoutError(f"{self._topic} cannot be read")


class EntryWriter:
    """A writer of a topic's entries, which also deletes old ones. It closes with `stack`."""

    def __init__(
        self, stack: ExitStack, config: Config, admin: KafkaAdminClient, topic: str
    ) -> None:
        self._admin = admin
        self._topic = topic
        self.sent_bytes = 0
        self.cut_failures = 0
        room = topics.message_limit(admin, topic) - pieces.OVERHEAD
        self._piece_bytes = min(_PIECE_BYTES, room - room // 64)  # compression can add a little
        self._producer = stack.enter_context(
            clients.open_producer(
                config.connection,
                enable_idempotence=False,
                max_in_flight_requests_per_connection=1,
                compression_type=config.compression or "lz4",
                batch_size=0,
                linger_ms=0,
            )
        )

    def send(self, kind: EntryKind, data: Chunks, resume: int = 0, number: int = 0) -> SentEntry:
        """Send an entry to a partition. Returns once the brokers have all of it."""
        entry_id = uuid.uuid4().bytes
        chunks = data.views()
        offsets = []
        deliveries = []
        for piece in pieces.cut(kind, entry_id, data, self._piece_bytes, resume):
            deliveries.append(self._producer.send(self._topic, piece, partition=number))
            self.sent_bytes += len(piece)
            if len(deliveries) == _PIECES_IN_FLIGHT:  # the client's own queue has no bound
                offsets += self._confirmed_offsets(deliveries)
                deliveries = []
        offsets += self._confirmed_offsets(deliveries)
        if kind != EntryKind.SUMMARY:
            resume = offsets[0]
        return SentEntry(Entry(kind, entry_id, len(offsets), offsets[0], resume, chunks), offsets)

    def _confirmed_offsets(self, deliveries: list[Any]) -> list[int]:
        clients.confirm(self._producer, deliveries)
        return [delivery.value.offset for delivery in deliveries]

    def cut_before(self, offset: int, number: int = 0) -> None:
        """Delete a partition's records before `offset`. A refusal is counted, and not raised."""
        admin = self._admin
        records = {TopicPartition(self._topic, number): offset}
        # The client's errors are in reference cycles. On a thread of its own, such an error cannot
        # keep the callers' frames alive, and with them a model each time.
        error = clients.in_background(lambda: admin.delete_records(records)).exception()
        if isinstance(error, errors.BrokerResponseError):
            self.cut_failures += 1
            logger.warning(
                "%s cannot be cut, so it grows; may this user Delete from it? (%s)",
                self._topic,
                clients.describe(error),
            )
        elif error:
            raise error
