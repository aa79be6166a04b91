"""Writes a batch's results and its offsets, all or nothing."""

from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

from stream_sfm.kafka.client import clients
from stream_sfm.kafka.client.group import Group, Positions
from stream_sfm.kafka.client.library import (
    KafkaAdminClient,
    OffsetAndMetadata,
    TopicPartition,
    errors,
)
from stream_sfm.kafka.client.topics import ensure_topic, message_limit
from stream_sfm.kafka.config import Config
from stream_sfm.records.messages import Message

_HEADER_OVERHEAD = 10


@dataclass
class Results:
    outputs: list[tuple[Message, bytes, bytes]] = field(default_factory=list)  # origin, key, value
    dead_letters: list[tuple[Message, str]] = field(default_factory=list)  # origin, reason
    records: int = 0
    tombstones: int = 0


class Sink:
    def __init__(
        self, stack: ExitStack, config: Config, admin: KafkaAdminClient, group: Group, name: str
    ) -> None:
        self._group = group
        self._transactional = config.delivery == "exactly-once"
        self._output = ensure_topic(admin, config.output_topic, group.count)
        roomy = {"max.message.bytes": str(clients.LARGEST_MESSAGE)}
        self._dead = ensure_topic(admin, config.dead_letter_topic, 1, roomy)
        self._output_limit = message_limit(admin, config.output_topic)
        self._dead_limit = message_limit(admin, config.dead_letter_topic)
        self._producer = stack.enter_context(
            clients.open_producer(
                config.connection,
                batch_size=min(256 << 10, self._output_limit, self._dead_limit),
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
        # A frozen worker's transaction holds up its partitions until it times out.
        timeout = max(config.session_seconds, 5)
        return {"transactional_id": name, "transaction_timeout_ms": int(timeout * 1000)}

    def _start_transactions(self) -> None:
        """This also aborts what the same worker left open before a crash."""
        try:
            self._producer.init_transactions()
        except errors.KafkaError as error:
            raise clients.UnavailableError(
                f"transactions cannot be started ({clients.describe(error)}); if the brokers or "
                "this user's rights allow none, set delivery to at-least-once"
            ) from None

    def commit(self, results: Results, positions: Positions) -> None:
        """The steps, in order: begin, send, confirm, send the offsets, commit.

        If one fails, the outcome is unknown. The caller must then close the clients, forget what
        it has not published, and ask the brokers how far the group has come.
        """
        offsets = {p: OffsetAndMetadata(offset) for p, offset in positions.items()}
        if self._transactional:
            self._producer.begin_transaction()
        deliveries = self._send(results)
        clients.confirm(self._producer, deliveries)
        if self._transactional:
            clients.with_deadline(lambda: self._end_transaction(offsets))
        else:
            self._group.consumer.commit(offsets, timeout_ms=clients.REQUEST_MS)

    def _end_transaction(self, offsets: dict[TopicPartition, OffsetAndMetadata]) -> None:
        self._producer.send_offsets_to_transaction(offsets, self._group.generation)
        self._producer.commit_transaction()

    def _send(self, results: Results) -> list[Any]:
        self._divert_oversized(results)
        deliveries = []
        # One partition's results go to one partition, and so stay in order.
        for number, outputs in groupby(results.outputs, lambda output: output[0].partition):
            partition = TopicPartition(self._output.name, number % self._output.partitions)
            deliveries += clients.send_many(self._producer, partition, (o[1:] for o in outputs))
        for origin, reason in sorted(results.dead_letters, key=lambda letter: letter[0].offset):
            letter = dead_letter(origin, reason, self._dead_limit)
            number = origin.partition % self._dead.partitions
            deliveries.append(self._producer.send(self._dead.name, *letter, number))
        return deliveries

    def _divert_oversized(self, results: Results) -> None:
        fitting = []
        for output in results.outputs:
            origin, key, value = output
            if (size := len(key) + len(value)) <= self._output_limit:
                fitting.append(output)
            else:
                reason = f"its output, of {size:,} bytes, is too large for {self._output.name}"
                results.dead_letters.append((origin, reason))
        results.outputs = fitting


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
