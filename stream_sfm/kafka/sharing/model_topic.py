"""Reading and writing the topic through which a group shares its model."""

import logging
from contextlib import ExitStack

from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.client import clients, topics
from stream_sfm.kafka.client.connection import Connection
from stream_sfm.kafka.client.library import KafkaAdminClient, errors
from stream_sfm.kafka.config import Config
from stream_sfm.kafka.sharing.builder import ModelBuilder, TopicCursor
from stream_sfm.kafka.sharing.pieces import Entry, EntryKind
from stream_sfm.kafka.sharing.shared_model import ModelUpdate, SharedModel, write_update
from stream_sfm.kafka.sharing.transport import (
    EntryReader,
    EntryWriter,
    SentEntry,
    ensure_lasting_topic,
)
from stream_sfm.model.model import Model
from stream_sfm.support.chunks import Chunks

logger = logging.getLogger(__name__)

_LEAST_BACKLOG = 4 << 20  # the weight of the updates below which no summary is sent
_UPDATE_ATTEMPTS = 3


class ModelReader:
    """A reader of a model topic, which keeps `builder` up to date. It closes with `stack`."""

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
        self._unread_own: dict[bytes, ModelUpdate] = {}  # by entry id: sent, and not yet read back
        self._own_counted = False
        is_same_topic = builder.cursor.topic_id == self._topic_id
        self._following = builder.shared is not None and is_same_topic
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
        if self._reader.first_offset() > 0:
            return "its first records have been deleted"
        return None

    def _follow(self) -> None:
        """Apply the entries since the last that was read."""
        for entry in self._reader.entries():
            self._apply(entry)

    def _apply(self, entry: Entry) -> None:
        own = self._unread_own.pop(entry.id, None)
        counted = self.builder.add(entry, own)
        if own and counted:
            self._own_counted = True

    def _begin(self) -> bool:
        """Build the model anew from the topic; whether it has one."""
        self.builder.cursor = TopicCursor()
        self._following = self.builder.begin(self._reader.entries_from, self._reader.first_offset())
        if self._following:
            self.builder.cursor.topic_id = self._topic_id
        return self._following


class ModelWriter(ModelReader):
    """A reader that also publishes. It needs no transactions: see `shared_model`."""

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

    def publish(self, update: ModelUpdate, kind: EntryKind) -> bool:
        """Send an update and read past it. True if it was seen to count."""
        previous_snapshot = self.builder.cursor.snapshot_offset
        self._own_counted = False
        attempts = _UPDATE_ATTEMPTS if kind == EntryKind.UPDATE else 1
        for _ in range(attempts):
            sent = self._send(update, kind)
            self._unread_own = {sent.entry.id: update}
            if self._following and self._reader.pass_over(sent):  # which saves fetching it back
                self._apply(sent.entry)
            self.catch_up()
            if not self._unread_own:  # or else a summary began among its pieces, which voids them
                break
        self._unread_own = {}
        # One older snapshot stays, so that readers a little behind need not start anew.
        has_new_snapshot = self.builder.cursor.snapshot_offset > previous_snapshot
        if kind == EntryKind.SNAPSHOT and has_new_snapshot and previous_snapshot > 0:
            self.sender.cut_before(previous_snapshot)
        return self._own_counted

    def summarise_if_due(self) -> None:
        """Send a summary once the updates since the last weigh twice as much. Applies nothing."""
        shared = self.builder.shared
        assert shared is not None
        cursor = self.builder.cursor
        if cursor.backlog >= summary_backlog(shared):
            self._send(shared.snapshot(), EntryKind.SUMMARY)
            self.sender.cut_before(cursor.snapshot_offset)
        else:
            self.mend_start()

    def mend_start(self) -> None:
        """Send a summary if something else has deleted the place where a newcomer would begin."""
        assert self.builder.shared is not None
        if self._reader.first_offset() > self.builder.cursor.snapshot_offset:
            logger.warning("%s has lost its last snapshot; writing another", self.builder.topic)
            self._send(self.builder.shared.snapshot(), EntryKind.SUMMARY)

    def start_over(self) -> None:
        """Leave nothing on the topic but a summary of the model as it stands."""
        assert self.builder.shared is not None
        self._send(self.builder.shared.snapshot(), EntryKind.SUMMARY)
        self.catch_up()
        self.sender.cut_before(self.builder.cursor.snapshot_offset)

    def _send(self, update: ModelUpdate, kind: EntryKind) -> SentEntry:
        data = Chunks()
        write_update(update, data)
        return self.sender.send(kind, data, self.builder.cursor.offset)


def summary_backlog(shared: SharedModel) -> int:
    """The weight of the updates at which a summary is due."""
    waiting_bytes = sum(progress.weight for progress in shared.progress.values())
    return max(_LEAST_BACKLOG, 2 * (shared.model.nbytes + waiting_bytes))


def load_from_topic(connection: Connection, topic: str) -> Model:
    """The shared model as it stands now."""
    with clients.clear_errors(connection), ExitStack() as stack:
        admin = stack.enter_context(clients.open_admin(connection))
        builder = ModelBuilder(topic, None, TopicCursor())
        shared = ModelReader(stack, connection, admin, builder).catch_up()
    if shared is None:
        raise StreamSFMError(f"the topic {topic!r} holds no model")
    return shared.model
