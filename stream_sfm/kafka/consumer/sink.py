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
from stream_sfm.kafka.client.topics import ensure_topic, message_limit
from stream_sfm.kafka.config import Config
from stream_sfm.kafka.consumer.start_offsets import BOOKMARK_BYTES, bookmark
from stream_sfm.kafka.consumer.topic_watch import TopicWatch
from stream_sfm.records.block import RecordId
from stream_sfm.records.messages import Message
from stream_sfm.records.output import OutputEncoder

_HEADER_OVERHEAD = 10


@dataclass
class Results:
    outputs: list[tuple[Message, bytes, bytes]] = field(default_factory=list)  # origin, key, value
    dead_letters: list[tuple[Message, str]] = field(default_factory=list)  # origin, reason
    records: int = 0
    tombstones: int = 0

    def add(
        self, origins: list[Message], ids: Sequence[RecordId | None], values: list[bytes]
    ) -> None:
        keys = [one.key or str(name).encode() for one, name in zip(origins, ids, strict=True)]
        self.outputs += zip(origins, keys, values, strict=True)


class Sink:
    def __init__(
        self, stack: ExitStack, config: Config, admin: KafkaAdminClient, group: Group, name: str
    ) -> None:
        self._config, self._group = config, group
        self._encoder = OutputEncoder(config.formats, config.output_topic)
        self._transactional = config.delivery == "exactly-once"
        self.output = ensure_topic(admin, config.output_topic, group.count, None, group.replication)
        roomy = {"max.message.bytes": str(config.connection.max_request_bytes)}
        self._dead = ensure_topic(
            admin, config.dead_letter_topic, 1, None, group.replication, roomy
        )
        self.topics = TopicWatch(admin, group.inputs, [self.output, self._dead])
        self._avoided = self._leaderless()
        self._output_limit = message_limit(admin, config.output_topic)
        self._dead_limit = message_limit(admin, config.dead_letter_topic)
        self._producer = stack.enter_context(
            clients.open_producer(
                config.connection,
                batch_size=min(self._output_limit, self._dead_limit),
                compression_type=config.compression,
                # Each transaction may have to wait a moment for the last one's markers.
                retry_backoff_ms=5,
                **self._delivery_options(config, name),
            )
        )
        if self._transactional:
            self._start_transactions()

    def _delivery_options(self, config: Config, name: str) -> dict[str, Any]:
        if not self._transactional:
            return {"enable_idempotence": False, "max_in_flight_requests_per_connection": 1}
        # A transaction cannot end while a partition in it has no leader, and blocks its id. Another
        # id is as safe, since it is the group's generation that shuts out an old writer.
        if self._avoided:
            name += f"-{zlib.crc32(repr(sorted(self._avoided)).encode()):x}"
        # A frozen worker's transaction holds up its partitions until it times out.
        timeout = max(config.session_seconds, 5)
        return {"transactional_id": name, "transaction_timeout_ms": int(timeout * 1000)}

    def _start_transactions(self) -> None:
        """This also aborts what the same worker left open before a crash."""
        topics = (self.output, self._dead)
        written = {TopicPartition(t.name, n) for t in topics for n in range(t.partitions)}
        try:
            clients.start_transactions(self._producer, self._config.group, written - self._avoided)
        except errors.KafkaError as error:
            raise clients.UnavailableError(
                f"transactions cannot be started ({clients.describe(error)}); if the brokers or "
                "this user's rights allow none, set delivery to at-least-once"
            ) from error

    def output_partition(self, number: int) -> TopicPartition:
        """One number's results go to one partition, and so stay in order."""
        return TopicPartition(self.output.name, number % self.output.partitions)

    def check_leaders(self) -> None:
        """Give up a commit that may be waiting for a partition with no leader."""
        if lost := self._leaderless() - self._avoided:
            raise clients.UnavailableError(f"no leader for {clients.name_partitions(lost)}")

    def _leaderless(self) -> set[TopicPartition]:
        return {p for p in self.topics.leaderless if p.topic in (self.output.name, self._dead.name)}

    def commit(self, results: Results, positions: Positions) -> None:
        """The steps, in order: begin, send, look at the topics, confirm, send the offsets, commit.

        If one fails, the outcome is unknown. The caller must then close the clients, forget what
        it has not published, and ask the brokers how far the group has come.
        """
        outgoing = self._outgoing(results, positions)
        if self._transactional:
            self._producer.begin_transaction()
        deliveries = self._send(outgoing, results.dead_letters)
        self.topics.look()
        clients.confirm(self._producer, deliveries)
        self._group.commit(positions, self._producer if self._transactional else None)

    def _outgoing(self, results: Results, positions: Positions) -> dict[int, list[Outgoing]]:
        """The records to send, by input number. Outputs that are too large become dead letters."""
        config, encoder, outputs = self._config, self._encoder, results.outputs
        marked = config.role != "learn"  # a learner's model holds its offsets
        limit = self._output_limit - marked * BOOKMARK_BYTES * len(self._group.inputs)
        outgoing: dict[int, list[Outgoing]] = defaultdict(list)
        results.outputs = []
        for output, value in zip(outputs, encoder.encode([o[2] for o in outputs]), strict=True):
            origin, key, _ = output
            headers = encoder.headers(origin) if encoder.passes_headers else None
            if (size := len(key) + len(value) + (_size(headers) if headers else 0)) <= limit:
                outgoing[origin.partition].append((key, value, headers))
                results.outputs.append(output)
            else:
                reason = f"its output, of {size:,} bytes, is too large for {self.output.name}"
                results.dead_letters.append((origin, reason))
        for number, records in outgoing.items() if marked else ():
            key, value, headers = records[-1]
            mark = bookmark(config, self._group, positions, number)
            records[-1] = key, value, [*(headers or ()), mark]
        return outgoing

    def _send(
        self, outgoing: dict[int, list[Outgoing]], letters: list[tuple[Message, str]]
    ) -> list[Any]:
        dead, leaderless = self._dead, self.topics.leaderless
        led = [n for n in range(dead.partitions) if TopicPartition(dead.name, n) not in leaderless]
        if letters and not led:
            raise clients.UnavailableError(f"no leader for the dead-letter topic {dead.name}")
        deliveries = []
        for number, records in outgoing.items():
            deliveries += clients.send_many(self._producer, self.output_partition(number), records)
        for origin, reason in sorted(letters, key=lambda letter: letter[0].offset):
            letter = dead_letter(origin, reason, self._dead_limit)
            deliveries.append(
                self._producer.send(dead.name, *letter, led[origin.partition % len(led)])
            )
        return deliveries


def dead_letter(
    origin: Message, reason: str, limit: int
) -> tuple[bytes, bytes | None, list[tuple[str, bytes]]]:
    """Value, key and headers: the record's own, cut only if they exceed `limit`, and ours."""
    facts = {
        "reason": reason[:500],
        "topic": origin.topic,
        "partition": origin.partition,
        "offset": origin.offset,
        "timestamp": origin.timestamp,
    }
    ours = [(f"stream-sfm.{k}", str(v).encode("utf-8", "replace")) for k, v in facts.items()]
    value, key = origin.value or b"", origin.key
    headers = [(name, data or b"") for name, data in origin.headers] + ours
    if len(value) + len(key or b"") + _size(headers) > limit:
        headers = [*ours, ("stream-sfm.truncated", str(len(value)).encode())]
        room = max(0, limit - _size(headers))
        key = key and key[: room // 4]
        value = value[: room - len(key or b"")]
    return value, key, headers


def _size(headers: list[tuple[str, bytes]]) -> int:
    return sum(len(name.encode()) + len(data) + _HEADER_OVERHEAD for name, data in headers)
