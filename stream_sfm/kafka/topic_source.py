"""A stretch of a topic as rows, for the commands that otherwise read files.

It reads committed records without joining a group, so no group's offsets move.
"""

import heapq
import logging
import math
import time
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter

from stream_sfm.errors import StreamSFMError
from stream_sfm.files.options import Findings
from stream_sfm.files.rows import Origin, Rows
from stream_sfm.kafka.client import clients
from stream_sfm.kafka.client.connection import Connection
from stream_sfm.kafka.client.library import KafkaConsumer, TopicPartition
from stream_sfm.kafka.client.topics import find_topic
from stream_sfm.records.messages import Decoder, Message, Unchecked
from stream_sfm.records.registry import RegistryDownError

logger = logging.getLogger(__name__)

REGISTRY_PATIENCE_SECONDS = 30
_SAMPLE = 100
_BATCH_RECORDS = 4096
_BATCH_BYTES = 1 << 20


@dataclass(frozen=True)
class Bound:
    """An offset or a time (seconds since the epoch) for every partition; neither, for no bound."""

    offset: int | None = None
    time: float | None = None


class TopicRows:
    """The records from `start` up to but not including `end`, the partitions merged by time."""

    unit = "offset"

    def __init__(
        self,
        connection: Connection,
        topic: str,
        decoder: Decoder,
        start: Bound,
        end: Bound,
        findings: Findings,
    ) -> None:
        self.name = f"topic {topic}"
        self.total: int | None = None
        self.done = 0
        self._connection = connection
        self._topic = topic
        self._decoder = decoder
        self._start = start
        self._end = end
        self._findings = findings

    def __iter__(self) -> Iterator[Rows]:
        with clients.clear_errors(self._connection):
            with clients.open_admin(self._connection) as admin:
                count = find_topic(admin, self._topic).partitions
            with clients.open_consumer(self._connection) as consumer:
                spans = self._spans(
                    consumer, [TopicPartition(self._topic, n) for n in range(count)]
                )
                self.total = sum(map(len, spans.values()))
                reader = _Reader(consumer, spans)
                merged = heapq.merge(*map(reader.messages, spans), key=attrgetter("timestamp"))
                for batch in _batches(merged):
                    self.done += len(batch)
                    yield self._rows(batch)

    def _spans(
        self, consumer: KafkaConsumer, partitions: list[TopicPartition]
    ) -> dict[TopicPartition, range]:
        firsts = clients.edge_offsets(consumer, partitions, "earliest")
        ends = clients.edge_offsets(consumer, partitions, "latest")
        starts = _offsets(consumer, self._start, firsts, ends)
        stops = _offsets(consumer, self._end, ends, ends)
        if any(starts[one] < firsts[one] for one in partitions):
            logger.warning("%s: the first records asked for have been deleted", self.name)
        spans = {
            one: range(max(starts[one], firsts[one]), min(stops[one], ends[one]))
            for one in partitions
        }
        return {partition: span for partition, span in spans.items() if span}

    def _rows(self, batch: Sequence[Message]) -> Rows:
        messages, _, columns, faults = self._unchecked(batch)
        if self.done == len(batch):
            self._note_findings(messages[:_SAMPLE])
        fields = [columns[role] for role in self._decoder.shape.field_roles() or ["text"]]
        are_records = (any(one is not None for one in row) for row in zip(*fields, strict=True))
        columns["id"] = [
            f"{one.partition}:{one.offset}" if given in (None, "") and is_record else given
            for given, is_record, one in zip(columns["id"], are_records, messages, strict=True)
        ]
        times = [message.timestamp / 1000 for message in messages]
        return Rows(columns, lambda row: _origin(messages[row]), faults, times, typed=True)

    def _note_findings(self, sample: Sequence[Message]) -> None:
        names = dict.fromkeys(name for one in sample for name in self._decoder.fields(one))
        text, used = self._decoder.text, {*self._decoder.paths.values()}
        if self._decoder.shape.fields.plain:
            self._findings.text = text if text in names else None
            used.add(self._findings.text or "text")
        if "op" in names or "payload.op" in names:  # a change event's fields are not columns
            return
        self._findings.unused = [
            name for name in names if not any(f"{name}.".startswith(f"{one}.") for one in used)
        ]

    def _unchecked(self, batch: Sequence[Message]) -> Unchecked:
        deadline = time.monotonic() + REGISTRY_PATIENCE_SECONDS
        pause = 0.0
        while True:
            try:
                return self._decoder.unchecked(batch)
            except RegistryDownError as error:
                if time.monotonic() > deadline:
                    raise
                if not pause:
                    logger.warning("%s; trying for %d s", error, REGISTRY_PATIENCE_SECONDS)
            pause = min(2 * pause + 0.1, 2)
            time.sleep(pause)


class _Reader:
    """Each partition's records on demand. One that is ahead of the merge is not fetched from."""

    def __init__(self, consumer: KafkaConsumer, spans: dict[TopicPartition, range]) -> None:
        self._consumer = consumer
        self._spans = spans
        self._waiting: dict[TopicPartition, deque[Message]] = {one: deque() for one in spans}
        if spans:
            consumer.assign(list(spans))
        for partition, span in spans.items():
            consumer.seek(partition, span.start)

    def messages(self, partition: TopicPartition) -> Iterator[Message]:
        waiting = self._waiting[partition]
        while waiting or self._fetch(partition):
            yield waiting.popleft()

    def _fetch(self, partition: TopicPartition) -> bool:
        """Wait for more of the partition's records; False at its end."""
        wanted = [one for one in self._spans if not self._waiting[one] and self._remaining(one) > 0]
        self._consumer.pause(*(self._spans.keys() - wanted))
        self._consumer.resume(*wanted)
        remaining, deadline = math.inf, 0.0
        while not self._waiting[partition] and (now_remaining := self._remaining(partition)) > 0:
            if now_remaining < remaining:
                remaining, deadline = now_remaining, time.monotonic() + 2 * clients.REQUEST_SECONDS
            elif time.monotonic() > deadline:  # with the broker gone, poll says nothing
                raise StreamSFMError(f"topic {partition.topic}: the broker has stopped answering")
            for one, messages in self._consumer.poll(100).items():
                stop = self._spans[one].stop
                self._waiting[one].extend(message for message in messages if message.offset < stop)
                if one != partition:
                    self._consumer.pause(one)
        return bool(self._waiting[partition])

    def _remaining(self, partition: TopicPartition) -> int:
        position: int = self._consumer.position(partition, timeout_ms=clients.REQUEST_MS)
        return self._spans[partition].stop - position


def _offsets(
    consumer: KafkaConsumer,
    bound: Bound,
    unbounded: dict[TopicPartition, int],
    ends: dict[TopicPartition, int],
) -> dict[TopicPartition, int]:
    if bound.time is None:
        return unbounded if bound.offset is None else dict.fromkeys(ends, bound.offset)
    times = dict.fromkeys(ends, max(0, round(bound.time * 1000)))
    found = consumer.offsets_for_times(times, timeout_ms=clients.REQUEST_MS)
    return {one: found[one].offset if found[one] else end for one, end in ends.items()}


def _batches(messages: Iterable[Message]) -> Iterator[list[Message]]:
    batch, size = [], 0
    for message in messages:
        batch.append(message)
        size += len(message.value or b"")
        if len(batch) == _BATCH_RECORDS or size >= _BATCH_BYTES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _origin(message: Message) -> Origin:
    source = f"topic {message.topic}, partition {message.partition}"
    return Origin(
        source, "offset", message.offset, (message.value or b"").decode(errors="surrogateescape")
    )
