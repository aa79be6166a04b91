"""Reads given ranges of offsets from several partitions, in order of time, without a group."""

import heapq
import math
import time
from collections import deque
from collections.abc import Iterator
from operator import attrgetter

from stream_sfm.kafka.client import clients
from stream_sfm.kafka.client.group import Positions
from stream_sfm.kafka.client.library import KafkaConsumer, TopicPartition
from stream_sfm.records.messages import Message

_BATCH_RECORDS = 4096
_BATCH_BYTES = 1 << 20


class SpanReader:
    """The records at the offsets `spans`. A partition that is ahead in time is not fetched from."""

    def __init__(self, consumer: KafkaConsumer, spans: dict[TopicPartition, range]) -> None:
        self._consumer = consumer
        self._spans = spans
        self._fetched: dict[TopicPartition, deque[Message]] = {one: deque() for one in spans}
        if spans:
            consumer.assign(list(spans))
        for partition, span in spans.items():
            consumer.seek(partition, span.start)

    def batches(self) -> Iterator[list[Message]]:
        """All the records, merged by time. At equal times the partitions go in their order."""
        streams = [self._messages(partition) for partition in self._spans]
        batch = []
        size = 0
        for message in heapq.merge(*streams, key=attrgetter("timestamp")):
            batch.append(message)
            size += len(message.value or b"")
            if len(batch) == _BATCH_RECORDS or size >= _BATCH_BYTES:
                yield batch
                batch = []
                size = 0
        if batch:
            yield batch

    def _messages(self, partition: TopicPartition) -> Iterator[Message]:
        fetched = self._fetched[partition]
        while fetched or self._fetch(partition):
            yield fetched.popleft()

    def _fetch(self, partition: TopicPartition) -> bool:
        """Wait for more of the partition's records; False at its end."""
        wanted = [one for one in self._spans if not self._fetched[one] and self._remaining(one) > 0]
        self._consumer.pause(*(self._spans.keys() - wanted))
        self._consumer.resume(*wanted)
        least_remaining = math.inf
        deadline = 0.0
        while not self._fetched[partition]:
            remaining = self._remaining(partition)
            if remaining <= 0:
                return False
            if remaining < least_remaining:
                least_remaining = remaining
                deadline = time.monotonic() + 2 * clients.REQUEST_SECONDS
            elif time.monotonic() > deadline:  # with the broker gone, poll says nothing
                raise clients.UnavailableError(
                    f"topic {partition.topic}: the broker has stopped answering"
                )
            self._poll(partition)
        return True

    def _poll(self, awaited: TopicPartition) -> None:
        """Take in what the consumer has, and pause the other partitions that got something."""
        for partition, messages in self._consumer.poll(100).items():
            stop = self._spans[partition].stop
            self._fetched[partition].extend(one for one in messages if one.offset < stop)
            if partition != awaited:
                self._consumer.pause(partition)

    def _remaining(self, partition: TopicPartition) -> int:
        position: int = self._consumer.position(partition, timeout_ms=clients.REQUEST_MS)
        return self._spans[partition].stop - position


def offsets_at_time(consumer: KafkaConsumer, seconds: float, ends: Positions) -> Positions:
    """The offset of each partition's first record at or after a time; its end if it has none."""
    milliseconds = max(0, round(seconds * 1000))
    times = dict.fromkeys(ends, milliseconds)
    found = consumer.offsets_for_times(times, timeout_ms=clients.REQUEST_MS)
    return {one: found[one].offset if found[one] else end for one, end in ends.items()}
