"""Reading and writing the topic through which a group shares its model."""

import logging
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack

from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.client import clients, topics
from stream_sfm.kafka.client.connection import Connection
from stream_sfm.kafka.client.library import KafkaAdminClient, TopicPartition, errors
from stream_sfm.kafka.sharing import pieces
from stream_sfm.kafka.sharing.builder import Cursor, ModelBuilder
from stream_sfm.kafka.sharing.pieces import Assembler, Entry, Kind
from stream_sfm.kafka.sharing.shared_model import SharedModel, Update, write_update
from stream_sfm.model.model import Model
from stream_sfm.support.chunks import Chunks

logger = logging.getLogger(__name__)

# The workers cut the topic themselves, where a reader can begin. Small segments free the disk.
_TOPIC_CONFIGS = {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"}
_SEGMENTS = {"segment.bytes": str(64 << 20)}
_PIECE_BYTES = 512 << 10
_PIECES_IN_FLIGHT = 16
_LEAST_BACKLOG = 4 << 20


class ModelReader:
    """Keeps `builder` up to date with its topic. The clients close with `stack`."""

    def __init__(
        self,
        stack: ExitStack,
        connection: Connection,
        admin: KafkaAdminClient,
        builder: ModelBuilder,
    ) -> None:
        self.builder = builder
        self._topic_id = topics.find_topic(admin, builder.topic).id
        self._partition = TopicPartition(builder.topic, 0)
        self._consumer = stack.enter_context(
            clients.open_consumer(
                connection,
                isolation_level="read_uncommitted",
                fetch_max_wait_ms=10,
                max_partition_fetch_bytes=2 << 20,
            )
        )
        self._consumer.assign([self._partition])
        self._own: dict[bytes, Update] = {}
        self._following = builder.shared is not None and builder.cursor.topic_id == self._topic_id
        self._seek(builder.cursor.offset)

    def catch_up(self) -> SharedModel | None:
        """Read to the end. None if the topic has no model; `builder` then keeps what it had."""
        while True:
            try:
                if not self._following:
                    self._following = self._begin()
                    return self.builder.shared if self._following else None
                for entry in self._entries():
                    self.builder.add(entry, self._own.pop(entry.id, None))
                self.builder.cursor.offset = self._assembler.resume_offset(self._position)
                return self.builder.shared
            except errors.OffsetOutOfRangeError:
                logger.info("%s has moved on; loading its last snapshot", self.builder.topic)
                self._following = False

    def _begin(self) -> bool:
        start = self._consumer.beginning_offsets([self._partition])[self._partition]
        self._seek(start)
        entries = list(self._entries())
        self.builder.cursor = Cursor()
        found = self.builder.begin(entries, start)
        if found:
            self.builder.cursor.topic_id = self._topic_id
            self.builder.cursor.offset = self._assembler.resume_offset(self._position)
        return found

    def _seek(self, offset: int) -> None:
        self._position, self._assembler = offset, Assembler(self.builder.topic)
        self._consumer.seek(self._partition, offset)

    def _entries(self) -> Iterator[Entry]:
        end = self._consumer.end_offsets([self._partition])[self._partition]
        if self._position > end:
            raise errors.OffsetOutOfRangeError({self._partition: self._position})
        moved = time.monotonic()
        while self._position < end:
            for record in self._consumer.poll(100).get(self._partition, ()):
                if entry := self._assembler.add(record.offset, record.value):
                    yield entry
            position = self._consumer.position(self._partition, clients.REQUEST_MS)
            if position > self._position:
                self._position, moved = position, time.monotonic()
            elif time.monotonic() - moved > clients.REQUEST_SECONDS:
                raise errors.KafkaTimeoutError(f"{self.builder.topic} cannot be read")


class ModelWriter(ModelReader):
    """Also publishes. It needs no transactions: see `shared_model`."""

    def __init__(
        self,
        stack: ExitStack,
        connection: Connection,
        admin: KafkaAdminClient,
        builder: ModelBuilder,
    ) -> None:
        _ensure_model_topic(admin, builder.topic)
        super().__init__(stack, connection, admin, builder)
        self._admin = admin
        self.sent_bytes = 0
        room = topics.message_limit(admin, builder.topic) - pieces.OVERHEAD
        self._piece_bytes = min(_PIECE_BYTES, room - room // 64)  # compression can add a little
        self._producer = stack.enter_context(
            clients.open_producer(
                connection,
                enable_idempotence=False,
                max_in_flight_requests_per_connection=1,
                compression_type="lz4",
                batch_size=0,
                linger_ms=0,
            )
        )

    def publish(self, update: Update, kind: Kind) -> None:
        """Send an update and read past it. The shared model then shows whether it counted."""
        previous = self.builder.cursor.snapshot_offset
        for _ in range(3 if kind == Kind.UPDATE else 1):
            self._own = {self._send(update, kind): update}
            self.catch_up()
            if not self._own:  # or else a summary began among its pieces, which voids them
                break
        self._own = {}
        if kind == Kind.SNAPSHOT and self.builder.cursor.snapshot_offset > previous:
            self._cut_before(previous)

    def summarise_if_due(self) -> None:
        """Send a summary once the updates since the last weigh twice the model. Reads nothing."""
        shared, cursor = self.builder.shared, self.builder.cursor
        if shared and cursor.backlog >= max(_LEAST_BACKLOG, 2 * shared.model.nbytes):
            self._send(shared.snapshot(), Kind.SUMMARY)
            self._cut_before(cursor.snapshot_offset)

    def _send(self, update: Update, kind: Kind) -> bytes:
        entry_id, buffer, deliveries = uuid.uuid4().bytes, Chunks(), []
        write_update(update, buffer)
        resume = self.builder.cursor.offset
        for piece in pieces.cut(kind, entry_id, buffer, self._piece_bytes, resume):
            deliveries.append(self._producer.send(self.builder.topic, piece, partition=0))
            self.sent_bytes += len(piece)
            if len(deliveries) == _PIECES_IN_FLIGHT:  # the client's own queue has no bound
                clients.confirm(self._producer, deliveries)
                deliveries = []
        clients.confirm(self._producer, deliveries)
        return entry_id

    def _cut_before(self, offset: int) -> None:
        """One older snapshot stays, so that readers a little behind need not start anew."""
        try:
            self._admin.delete_records({self._partition: offset})
        except errors.BrokerResponseError as error:
            logger.warning("%s cannot be cut, so it grows: %s", self.builder.topic, error)


def _ensure_model_topic(admin: KafkaAdminClient, name: str) -> None:
    topics.ensure_topic(admin, name, 1, _TOPIC_CONFIGS | _SEGMENTS)
    found = topics.topic_configs(admin, name)
    for key, wanted in _TOPIC_CONFIGS.items():
        if found.get(key, wanted) != wanted:
            raise StreamSFMError(
                f"the model topic {name!r} needs {key}={wanted}, not {found[key]}: Kafka would "
                "otherwise delete parts of the model"
            )


def load_from_topic(connection: Connection, topic: str) -> Model:
    """The shared model as it stands now."""
    with clients.clear_errors(connection), ExitStack() as stack:
        admin = stack.enter_context(clients.open_admin(connection))
        shared = ModelReader(
            stack, connection, admin, ModelBuilder(topic, None, Cursor())
        ).catch_up()
    if shared is None:
        raise StreamSFMError(f"the topic {topic!r} holds no model")
    return shared.model
