"""The Kafka side of labelling: reading a topic's recent messages, and sending labels back.

A label goes out as an ordinary late label, so that the group answers no id twice. Its header holds
the record, from which the group learns if the record no longer waits.
"""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import msgpack
import orjson

from stream_sfm.errors import RecordError, StreamSFMError
from stream_sfm.kafka.client import clients, topics
from stream_sfm.kafka.client.library import KafkaConsumer, TopicPartition, errors
from stream_sfm.kafka.config import Config
from stream_sfm.model.model import Model
from stream_sfm.records.block import RecordId
from stream_sfm.records.canonical import canonical
from stream_sfm.records.messages import RECORD_HEADER, Message
from stream_sfm.web.labelling.answers import kind_for

RECENT_MESSAGES = 20_000  # of each topic, shared among its partitions
_READ_SECONDS = 2  # at a time
_ENCODINGS: tuple[Callable[[Any], bytes], ...] = (orjson.dumps, msgpack.packb)


class RecentReader:
    """Reads the ends of a group's topics. It joins no group, and skips ahead if it falls behind."""

    def __init__(self, config: Config) -> None:
        self._connection = config.connection
        self._names = [*config.topic, *filter(None, [config.label_topic])]
        self._clients = ExitStack()
        self._consumer: KafkaConsumer | None = None
        self._positions: dict[TopicPartition, int] = {}

    def close(self) -> None:
        self._consumer = None
        self._clients.close()

    def read(self) -> list[Message]:
        """The messages since the last call, in order of time. It connects again after an error."""
        try:
            with clients.clear_errors(self._connection):
                return self._read()
        except StreamSFMError:
            self.close()
            raise

    def _read(self) -> list[Message]:
        if self._consumer is None:
            self._admin = self._clients.enter_context(clients.open_admin(self._connection))
            self._consumer = self._clients.enter_context(clients.open_consumer(self._connection))
        consumer = self._consumer
        ends = self._seek_recent(consumer)
        messages: list[Message] = []
        deadline = time.monotonic() + _READ_SECONDS
        positions = dict(self._positions)
        while any(positions[one] < ends[one] for one in ends) and time.monotonic() < deadline:
            for partition, batch in consumer.poll(100).items():
                messages += [message for message in batch if message.offset < ends[partition]]
            for partition, end in ends.items():
                positions[partition] = min(end, consumer.position(partition, clients.REQUEST_MS))
        self._positions = positions
        return sorted(messages, key=lambda message: message.timestamp)

    def _seek_recent(self, consumer: KafkaConsumer) -> dict[TopicPartition, int]:
        """Go to the first message that is recent and unread in each partition. Returns the ends."""
        shares = {}
        for topic in topics.find_topics(self._admin, self._names):
            for number in range(topic.partitions):
                shares[TopicPartition(topic.name, number)] = RECENT_MESSAGES // topic.partitions + 1
        if consumer.assignment() != shares.keys():
            consumer.assign(list(shares))
        firsts = clients.edge_offsets(consumer, shares, "earliest")
        ends = clients.edge_offsets(consumer, shares, "latest")
        for partition, end in ends.items():
            start = max(firsts[partition], end - shares[partition])
            if start <= self._positions.get(partition, -1) <= end:
                start = self._positions[partition]
            self._positions[partition] = start
            consumer.seek(partition, start)
        return ends


class Place(NamedTuple):
    """Where a record was read, which is where its label must go, and its id as it was there."""

    topic: str
    partition: int
    key: bytes | None
    id: RecordId


class Delivery(NamedTuple):
    """Where a label was written."""

    topic_key: str  # as in a group's offsets
    partition: int
    offset: int


@dataclass
class _LabelMessage:
    """A label as it will be read back."""

    topic: str
    partition: int
    key: bytes | None
    value: bytes | None = None
    headers: list[tuple[str, bytes | None]] = field(default_factory=list)
    offset: int = 0
    timestamp: int = 0


class LabelSender:
    """Sends labels where a group reads them, in a form that it is sure to understand."""

    def __init__(self, config: Config, model: Model) -> None:
        self._config = config
        self._kind = kind_for(model.settings.task)
        self._decoder = config.decoder(model)
        self._clients = ExitStack()
        self._producer: Any = None
        example = self._kind.read([] if self._kind.has_tags else "example")
        self._message(Place(config.topic[0], 0, None, "example"), str(example), "")

    def close(self) -> None:
        self._producer = None
        self._clients.close()

    def send(self, labels: Sequence[tuple[Place, str, str]]) -> list[Delivery]:
        """Send labels, each with its record's place and packed record, and wait for the brokers."""
        messages = [self._message(*one) for one in labels]
        try:
            return self._send(messages)
        except (errors.KafkaError, StreamSFMError) as error:
            self.close()
            raise clients.UnavailableError(
                f"Kafka has not confirmed the label ({clients.describe(error)}); it is safe to "
                "give it again"
            ) from None

    def _send(self, messages: list[_LabelMessage]) -> list[Delivery]:
        connection = self._config.connection
        if self._producer is None:
            self._admin = self._clients.enter_context(clients.open_admin(connection))
            self._producer = self._clients.enter_context(clients.open_producer(connection))
        found = topics.find_topics(self._admin, sorted({message.topic for message in messages}))
        keys = {topic.name: topic.key for topic in found}
        futures = [
            self._producer.send(one.topic, one.value, one.key, one.headers, one.partition)
            for one in messages
        ]
        clients.confirm(self._producer, futures)
        results = [future.get() for future in futures]
        return [Delivery(keys[one.topic], one.partition, one.offset) for one in results]

    def _message(self, place: Place, label: str, packed: str) -> _LabelMessage:
        topic = self._config.label_topic or place.topic
        message = _LabelMessage(topic, place.partition, place.key or _as_bytes(place.id))
        message.headers.append((RECORD_HEADER, packed.encode()))
        body = {}
        for path, value in self._values(place.id, label).items():
            if path.startswith("@header."):
                message.headers.append((path.removeprefix("@header."), _as_bytes(value)))
            elif path != "@key":
                body[path] = value
        for encode in _ENCODINGS:
            message.value = encode(body) if body else None
            if self._is_understood(message, place.id, label):
                return message
        raise StreamSFMError(
            f"the group could not read labels in JSON from {topic!r}: give it, and this command, "
            "a label_topic with label_format json, and places for the id and the label that "
            "differ"
        )

    def _values(self, record_id: RecordId, label: str) -> dict[str, Any]:
        """What a label's message holds, by path."""
        paths = self._decoder.paths
        values: dict[str, Any] = {paths["id"]: record_id}
        if "label" in paths:
            return values | {paths["label"]: self._kind.as_json(label)}
        flag_paths = [path for role, path in paths.items() if role.startswith("label ")]
        tags = self._kind.names(label)
        if not set(tags) <= set(flag_paths):
            raise RecordError(f"the group reads only the tags {', '.join(flag_paths)}")
        return values | {path: int(path in tags) for path in flag_paths}

    def _is_understood(self, message: _LabelMessage, record_id: RecordId, label: str) -> bool:
        """Whether the group's own decoder reads the message as this label for this id."""
        with suppress(StreamSFMError):
            block = self._decoder.decode([message]).block
            if len(block) == 1 and block.texts[0] is None:
                is_for_id = canonical(block.ids[0] or 0) == canonical(record_id)
                read = self._kind.names(str(block.labels[0]))
                return is_for_id and read == self._kind.names(label)
        return False


def _as_bytes(value: object) -> bytes:
    return value.encode() if isinstance(value, str) else orjson.dumps(value)
