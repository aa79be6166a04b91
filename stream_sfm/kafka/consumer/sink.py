"""Writes a batch's results and its offsets, all or nothing."""

import zlib
from collections import defaultdict
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

from stream_sfm.kafka.client import clients
from stream_sfm.kafka.client.group import Group, Positions
from stream_sfm.kafka.client.internals import Outgoing
from stream_sfm.kafka.client.library import KafkaAdminClient, TopicPartition, errors
from stream_sfm.kafka.client.topics import ensure_topic, message_limit, topic_configs
from stream_sfm.kafka.config import Config
from stream_sfm.kafka.consumer.sent_letters import SentLetters
from stream_sfm.kafka.consumer.start_offsets import BOOKMARK_BYTES, bookmark
from stream_sfm.kafka.consumer.topic_watch import TopicWatch, partitions_of
from stream_sfm.records.block import RecordId
from stream_sfm.records.messages import Message
from stream_sfm.records.output import OutputEncoder

_HEADER_OVERHEAD = 10
_LONGEST_REASON = 500
_LEAST_TRANSACTION_SECONDS = 5


@dataclass
class CommitContents:
    """What one commit writes, and how many messages it accounts for."""

    outputs: list[tuple[Message, bytes, bytes]] = field(default_factory=list)  # origin, key, value
    dead_letters: list[tuple[Message, str]] = field(default_factory=list)  # origin, reason
    ids: list[RecordId | None] = field(default_factory=list)  # of the answered records
    records: int = 0
    tombstones: int = 0

    def add_outputs(
        self, origins: list[Message], ids: Sequence[RecordId | None], values: list[bytes]
    ) -> None:
        """Add outputs, each with the key of its record, or else with its id as the key."""
        keys = [one.key or str(name).encode() for one, name in zip(origins, ids, strict=True)]
        self.outputs += zip(origins, keys, values, strict=True)
        self.ids += ids


class Sink:
    """A worker's producer, with its output and dead-letter topics. It closes with `stack`."""

    def __init__(
        self, stack: ExitStack, config: Config, admin: KafkaAdminClient, group: Group, name: str
    ) -> None:
        self._config = config
        self._group = group
        self._encoder = OutputEncoder(config.formats, config.output_topic)
        self._transactional = config.delivery == "exactly-once"
        self.output = ensure_topic(admin, config.output_topic, group.count, None, group.replication)
        roomy = {"max.message.bytes": str(config.connection.max_request_bytes)}
        self._dead_letter_topic = ensure_topic(
            admin, config.dead_letter_topic, 1, None, group.replication, roomy
        )
        self.topics = TopicWatch(admin, group.inputs, [self.output, self._dead_letter_topic])
        self._leaderless_at_start = self._leaderless()
        self._output_limit = message_limit(admin, config.output_topic)
        self._dead_letter_limit = message_limit(admin, config.dead_letter_topic)
        self._letters_need_keys = _may_be_compacted(admin, config.dead_letter_topic)
        self._producer = stack.enter_context(
            clients.open_producer(
                config.connection,
                batch_size=min(self._output_limit, self._dead_letter_limit),
                compression_type=config.compression,
                # Each transaction may have to wait a moment for the last one's markers.
                retry_backoff_ms=5,
                **self._delivery_options(config, name),
            )
        )
        if self._transactional:
            self._start_transactions()

    def _delivery_options(self, config: Config, name: str) -> dict[str, Any]:
        """The producer's options for the setting `delivery`."""
        if not self._transactional:
            return {"enable_idempotence": False, "max_in_flight_requests_per_connection": 1}
        # A transaction cannot end while a partition in it has no leader, and blocks its id. Another
        # id is as safe, since it is the group's generation that shuts out an old writer.
        if self._leaderless_at_start:
            described = repr(sorted(self._leaderless_at_start))
            name += f"-{zlib.crc32(described.encode()):x}"
        # A frozen worker's transaction holds up its partitions until it times out.
        timeout = max(config.session_seconds, _LEAST_TRANSACTION_SECONDS)
        return {"transactional_id": name, "transaction_timeout_ms": int(timeout * 1000)}

    def _start_transactions(self) -> None:
        """Prepare the producer. This also aborts what the same worker left open in a crash."""
        written = {*partitions_of(self.output), *partitions_of(self._dead_letter_topic)}
        written -= self._leaderless_at_start
        try:
            clients.start_transactions(self._producer, self._config.group, written)
        except errors.KafkaError as error:
            raise clients.UnavailableError(
                f"transactions cannot be started ({clients.describe(error)}); if the brokers or "
                "this user's rights allow none, set delivery to at-least-once"
            ) from error

    def output_partition(self, number: int) -> TopicPartition:
        """Where the outputs of an input number go. With one partition for all, they keep order."""
        return TopicPartition(self.output.name, number % self.output.partitions)

    def sent_letters(self) -> SentLetters:
        """The records that have a dead letter, as of the first time that this is asked."""
        # On one partition the worker is alone, and so refuses in relearning what it did before.
        is_alone = self._group.count == 1
        return SentLetters(self._config.connection, self._dead_letter_topic, assumed=is_alone)

    def check_leaders(self) -> None:
        """Give up a commit that may be waiting for a partition with no leader."""
        lost = self._leaderless() - self._leaderless_at_start
        if lost:
            raise clients.UnavailableError(f"no leader for {clients.name_partitions(lost)}")

    def _leaderless(self) -> set[TopicPartition]:
        """The partitions with no leader, of the topics that are written."""
        written = (self.output.name, self._dead_letter_topic.name)
        return {partition for partition in self.topics.leaderless if partition.topic in written}

    def commit(self, contents: CommitContents, positions: Positions) -> None:
        """Write the contents, and move the group to `positions`.

        The steps, in order: begin, send, look at the topics, confirm, send the offsets, commit.

        If one fails, the outcome is unknown. The caller must then close the clients, forget what
        it has not published, and ask the brokers how far the group has come.
        """
        outgoing = self._outgoing(contents, positions)
        if self._transactional:
            self._producer.begin_transaction()
        deliveries = self._send(outgoing, contents.dead_letters)
        self.topics.look()
        clients.confirm(self._producer, deliveries)
        self._group.commit(positions, self._producer if self._transactional else None)

    def _outgoing(
        self, contents: CommitContents, positions: Positions
    ) -> dict[int, list[Outgoing]]:
        """The records to send, by input number. Outputs that are too large become dead letters."""
        encoder = self._encoder
        needs_bookmarks = self._config.role != "learn"  # a learner's model holds its offsets
        limit = self._output_limit
        if needs_bookmarks:
            limit -= BOOKMARK_BYTES * len(self._group.inputs)
        outputs = contents.outputs
        values = encoder.encode([value for _, _, value in outputs])
        outgoing: dict[int, list[Outgoing]] = defaultdict(list)
        contents.outputs = []
        for output, value in zip(outputs, values, strict=True):
            origin, key, _ = output
            size = len(key) + len(value)
            headers = None
            if encoder.passes_headers:
                headers = encoder.headers(origin)
                size += _headers_size(headers or [])
            if size <= limit:
                outgoing[origin.partition].append((key, value, headers))
                contents.outputs.append(output)
            else:
                reason = f"its output, of {size:,} bytes, is too large for {self.output.name}"
                contents.dead_letters.append((origin, reason))
        if needs_bookmarks:
            self._add_bookmarks(outgoing, positions)
        return outgoing

    def _add_bookmarks(self, outgoing: dict[int, list[Outgoing]], positions: Positions) -> None:
        """Give each number's last output a header that says how far the group has come."""
        for number, records in outgoing.items():
            key, value, headers = records[-1]
            mark = bookmark(self._config, self._group, positions, number)
            records[-1] = (key, value, [*(headers or ()), mark])

    def _send(
        self, outgoing: dict[int, list[Outgoing]], letters: list[tuple[Message, str]]
    ) -> list[Any]:
        """Hand the outputs and dead letters to the producer, and return their deliveries."""
        topic = self._dead_letter_topic
        leaderless = self.topics.leaderless
        usable = [one.partition for one in partitions_of(topic) if one not in leaderless]
        if letters and not usable:
            raise clients.UnavailableError(f"no leader for the dead-letter topic {topic.name}")
        deliveries = []
        for number, records in outgoing.items():
            deliveries += clients.send_many(self._producer, self.output_partition(number), records)
        for origin, reason in sorted(letters, key=lambda letter: letter[0].offset):
            limit = self._dead_letter_limit
            value, key, headers = dead_letter(origin, reason, limit, self._letters_need_keys)
            number = usable[origin.partition % len(usable)]
            deliveries.append(self._producer.send(topic.name, value, key, headers, number))
        return deliveries


def _may_be_compacted(admin: KafkaAdminClient, topic: str) -> bool:
    """Whether the topic is compacted, and so refuses a record with no key, or that is not known."""
    configs = topic_configs(admin, topic)
    return configs is None or "compact" in configs.get("cleanup.policy", "")


def dead_letter(
    origin: Message, reason: str, limit: int, needs_key: bool = False
) -> tuple[bytes, bytes | None, list[tuple[str, bytes]]]:
    """The value, key and headers of a bad record's dead letter.

    They are the record's own, cut only if they exceed `limit`, with our headers added. If it
    `needs_key`, a record that has none is given its place as one.
    """
    facts = {
        "reason": reason[:_LONGEST_REASON],
        "topic": origin.topic,
        "partition": origin.partition,
        "offset": origin.offset,
        "timestamp": origin.timestamp,
    }
    ours = []
    for name, fact in facts.items():
        ours.append((f"stream-sfm.{name}", str(fact).encode("utf-8", "replace")))
    value = origin.value or b""
    key = origin.key
    if key is None and needs_key:
        key = f"{origin.topic}:{origin.partition}:{origin.offset}".encode()
    headers = [(name, data or b"") for name, data in origin.headers] + ours
    if len(value) + len(key or b"") + _headers_size(headers) <= limit:
        return value, key, headers
    headers = [*ours, ("stream-sfm.truncated", str(len(value)).encode())]
    room = max(0, limit - _headers_size(headers))
    if key:
        key = key[: room // 4]
        room -= len(key)
    return value[:room], key, headers


def _headers_size(headers: list[tuple[str, bytes]]) -> int:
    return sum(len(name.encode()) + len(data) + _HEADER_OVERHEAD for name, data in headers)
