"""Reading and writing the topic through which a group shares its model."""

import logging
from contextlib import ExitStack

from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.client import clients, topics
from stream_sfm.kafka.client.connection import Connection
from stream_sfm.kafka.client.library import KafkaAdminClient, errors
from stream_sfm.kafka.config import Config
from stream_sfm.kafka.sharing.builder import Cursor, ModelBuilder
from stream_sfm.kafka.sharing.pieces import Kind
from stream_sfm.kafka.sharing.shared_model import SharedModel, Update, write_update
from stream_sfm.kafka.sharing.transport import EntryReader, EntryWriter, ensure_lasting_topic
from stream_sfm.model.model import Model
from stream_sfm.support.chunks import Chunks

logger = logging.getLogger(__name__)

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
        self._reader = EntryReader(stack, connection, builder.topic)
        self._own: dict[bytes, Update] = {}  # sent, and not yet read back
        self._own_counted = False
        self._following = builder.shared is not None and builder.cursor.topic_id == self._topic_id
        self._reader.seek(builder.cursor.offset)

    def catch_up(self) -> SharedModel | None:
        """Read to the end. None if the topic has no model; `builder` then keeps what it had."""
        while True:
            try:
                if self._following:
                    self._follow()
                elif not self._begin():
                    return None
                self.builder.cursor.offset = self._reader.resume_offset
                return self.builder.shared
            except errors.OffsetOutOfRangeError:
                logger.info("%s has moved on; loading its last snapshot", self.builder.topic)
                self._following = False

    def why_no_model(self) -> str | None:
        """After `catch_up` has found none: the sign, if any, that the topic once had a model."""
        if self.builder.skipped:
            return str(self.builder.skipped)
        return "its first records have been deleted" if self._reader.first_offset() else None

    def _follow(self) -> None:
        for entry in self._reader.entries():
            own = self._own.pop(entry.id, None)
            if self.builder.add(entry, own) and own:
                self._own_counted = True

    def _begin(self) -> bool:
        self.builder.cursor = Cursor()
        self._following = self.builder.begin(self._reader.entries_from, self._reader.first_offset())
        if self._following:
            self.builder.cursor.topic_id = self._topic_id
        return self._following


class ModelWriter(ModelReader):
    """Also publishes. It needs no transactions: see `shared_model`."""

    def __init__(
        self,
        stack: ExitStack,
        config: Config,
        admin: KafkaAdminClient,
        builder: ModelBuilder,
        replication: topics.Replication | None = None,
    ) -> None:
        ensure_lasting_topic(admin, config, builder.topic, 1, replication)
        super().__init__(stack, config.connection, admin, builder)
        self.sender = EntryWriter(stack, config, admin, builder.topic)

    def publish(self, update: Update, kind: Kind) -> bool:
        """Send an update and read past it. True if it was seen to count."""
        previous, self._own_counted = self.builder.cursor.snapshot_offset, False
        for _ in range(3 if kind == Kind.UPDATE else 1):
            self._own = {self._send(update, kind): update}
            self.catch_up()
            if not self._own:  # or else a summary began among its pieces, which voids them
                break
        self._own = {}
        # One older snapshot stays, so that readers a little behind need not start anew.
        if kind == Kind.SNAPSHOT and self.builder.cursor.snapshot_offset > previous > 0:
            self.sender.cut_before(previous)
        return self._own_counted

    def summarise_if_due(self) -> None:
        """Send a summary once the updates since the last weigh twice as much. Applies nothing."""
        shared, cursor = self.builder.shared, self.builder.cursor
        assert shared is not None
        size = shared.model.nbytes + sum(progress.weight for progress in shared.progress.values())
        if cursor.backlog >= max(_LEAST_BACKLOG, 2 * size):
            self._send(shared.snapshot(), Kind.SUMMARY)
            self.sender.cut_before(cursor.snapshot_offset)
        else:
            self.mend_start()

    def mend_start(self) -> None:
        """Send a summary if something else has deleted the place where a newcomer would begin."""
        assert self.builder.shared is not None
        if self._reader.first_offset() > self.builder.cursor.snapshot_offset:
            logger.warning("%s has lost its last snapshot; writing another", self.builder.topic)
            self._send(self.builder.shared.snapshot(), Kind.SUMMARY)

    def start_over(self) -> None:
        """Leave nothing on the topic but a summary of the model as it stands."""
        assert self.builder.shared is not None
        self._send(self.builder.shared.snapshot(), Kind.SUMMARY)
        self.catch_up()
        self.sender.cut_before(self.builder.cursor.snapshot_offset)

    def _send(self, update: Update, kind: Kind) -> bytes:
        write_update(update, buffer := Chunks())
        return self.sender.send(kind, buffer, self.builder.cursor.offset)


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
