"""Following the model of a Kafka group, without joining the group."""

from contextlib import ExitStack
from typing import NamedTuple

from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.client import clients, topics
from stream_sfm.kafka.config import Config
from stream_sfm.kafka.sharing.builder import ModelBuilder, TopicCursor
from stream_sfm.kafka.sharing.model_topic import ModelReader
from stream_sfm.kafka.sharing.shared_model import Offsets
from stream_sfm.model.model import Model


class GroupSnapshot(NamedTuple):
    """A copy of a group's model, and how far in each partition it has learned."""

    model: Model
    offsets: dict[int, Offsets]


class GroupModel:
    """Reads a group's model topic. It connects when it is first asked, and again after an error."""

    def __init__(self, config: Config) -> None:
        self._connection = config.connection
        self._builder = ModelBuilder(config.model_topic, None, TopicCursor())
        self._clients = ExitStack()
        self._reader: ModelReader | None = None
        self._copied: object = None  # which model was last handed out
        self.name = f"the topic {config.model_topic!r}"

    def newer(self) -> GroupSnapshot | None:
        """The model, if there is one and it has changed since the last call."""
        try:
            with clients.clear_errors(self._connection):
                shared = self._connected().catch_up()
        except StreamSFMError as error:
            self.close()
            if isinstance(error, topics.MissingTopicError) and self._copied is None:
                return None  # the group has not started yet
            raise
        if shared is None:
            return None
        version = (self._builder.cursor.topic_id, shared.version)
        if version == self._copied:
            return None
        self._copied = version
        offsets = {number: dict(shared.offsets(number)) for number in shared.progress}
        return GroupSnapshot(shared.model.copy(), offsets)

    def newer_model(self) -> Model | None:
        """As `newer`, without the offsets."""
        snapshot = self.newer()
        return snapshot.model if snapshot else None

    def _connected(self) -> ModelReader:
        if self._reader is None:
            admin = self._clients.enter_context(clients.open_admin(self._connection))
            self._reader = ModelReader(self._clients, self._connection, admin, self._builder)
        return self._reader

    def close(self) -> None:
        self._reader = None
        self._clients.close()
