"""Fetched records, handed out by partition number; several topics are merged by time."""

import heapq
import math
import time
from bisect import bisect_left
from collections import Counter, deque
from collections.abc import Collection
from operator import attrgetter

from stream_sfm.kafka.client import internals
from stream_sfm.kafka.client.group import Group, Positions
from stream_sfm.kafka.client.library import TopicPartition
from stream_sfm.kafka.config import BATCH
from stream_sfm.records.messages import Message

_BUFFER_BYTES = 8 << 20
_PATIENCE_SECONDS = 5
_STALLED_SECONDS = 30
_UNANSWERED_SECONDS = 3
_QUICK_POLL_MS = 5  # while there are records to hand out
_ENDLESS = 1 << 63

_offset = attrgetter("offset")
_timestamp = attrgetter("timestamp")
_value = attrgetter("value")


class _PartitionBuffer:
    """The records of one partition of one topic that are fetched, and not yet handed out."""

    def __init__(self, start: int, end: int) -> None:
        self.messages: list[Message] = []
        self.bytes = 0
        self.position = start  # of the next record to hand out
        self.fetched = start  # also counts transaction markers and compacted records
        self.end = end  # of the partition, as far as is known
        self.limit = _ENDLESS  # nothing is handed out from this offset on
        self._moved_at = time.monotonic()

    def ready(self, most: int) -> list[Message]:
        """Up to `most` records that may be handed out now."""
        below_limit = bisect_left(self.messages, self.limit, key=_offset)
        return self.messages[: min(most, below_limit)]

    def has_ready(self) -> bool:
        return bool(self.ready(1))

    def seconds_awaited(self) -> float | None:
        """For how long records have been on their way; None if none are."""
        if self.fetched >= min(self.end, self.limit):
            return None
        return time.monotonic() - self._moved_at

    def is_worth_awaiting(self) -> bool:
        """Whether records should come soon. An open transaction may hold them up for long."""
        seconds = self.seconds_awaited()
        return seconds is not None and seconds < _PATIENCE_SECONDS

    def is_stuck(self) -> bool:
        seconds = self.seconds_awaited()
        return seconds is not None and seconds > _STALLED_SECONDS

    def is_drained(self) -> bool:
        """Whether all of the partition is handed out. One that is held back never is."""
        return self.position >= self.end and self.limit > 0

    def wants_more(self) -> bool:
        has_room = len(self.messages) < BATCH and self.bytes < _BUFFER_BYTES
        return has_room and self.fetched < self.limit

    def add(self, messages: list[Message], fetched: int, end: int) -> None:
        """Take in the result of a poll, which may be empty."""
        if fetched > self.fetched or self.seconds_awaited() is None or self.messages:
            self._moved_at = time.monotonic()
        self.messages += messages
        self.bytes += _size(messages)
        self.fetched = fetched
        self.end = max(self.end, end)

    def drop(self, count: int) -> None:
        """Forget the first records, which have been handed out."""
        if count < len(self.messages):
            self.bytes -= _size(self.messages[:count])
        else:
            self.bytes = 0
        del self.messages[:count]
        following = self.messages[0].offset if self.messages else self.fetched
        self.position = max(self.position, min(following, self.limit))


class InputFeed:
    """The records of a worker's partitions, from the offsets `starts` on."""

    def __init__(self, group: Group, starts: Positions, ends: Positions) -> None:
        self._group = group
        self._consumer = group.consumer
        self._buffers: dict[TopicPartition, _PartitionBuffer] = {}
        for partition, start in starts.items():
            self._buffers[partition] = _PartitionBuffer(start, ends.get(partition, start))
            self._consumer.seek(partition, start)
        self._by_number: dict[int, list[_PartitionBuffer]] = {}
        for number in group.owned:
            self._by_number[number] = [self._buffers[one] for one in group.partitions([number])]
        self._turns = deque(group.owned)

    def stop_at(self, limits: Positions, held: Collection[TopicPartition]) -> None:
        """Hand out nothing from these offsets on, and nothing at all of the partitions `held`."""
        for partition, buffer in self._buffers.items():
            buffer.limit = 0 if partition in held else limits.get(partition, _ENDLESS)

    def positions(self) -> Positions:
        """The offsets of the next records to hand out."""
        return {partition: buffer.position for partition, buffer in self._buffers.items()}

    def behind(self, offsets: Positions) -> set[TopicPartition]:
        """The partitions that have not been handed out up to these offsets, or are not listed."""
        return {
            partition
            for partition, buffer in self._buffers.items()
            if buffer.position < offsets.get(partition, _ENDLESS)
        }

    def lag(self) -> Positions:
        """How many offsets of each partition are still to be handed out."""
        return {
            partition: max(0, buffer.end - buffer.position)
            for partition, buffer in self._buffers.items()
        }

    def stuck(self) -> list[TopicPartition]:
        """The partitions that have more records, but have long given none."""
        return [partition for partition, buffer in self._buffers.items() if buffer.is_stuck()]

    def unanswered(self) -> list[TopicPartition]:
        """The partitions whose broker has left a request unanswered for some seconds."""
        return [
            partition
            for partition in self._buffers
            if internals.seconds_unanswered(self._consumer, partition) > _UNANSWERED_SECONDS
        ]

    def expects_more(self) -> bool:
        """Whether any record is ready, or should come soon."""
        buffers = self._buffers.values()
        return any(buffer.has_ready() or buffer.is_worth_awaiting() for buffer in buffers)

    def fetch(self, timeout_ms: int) -> None:
        """Poll the partitions that have room. The group may change in here, ending this feed."""
        consumer = self._consumer
        for partition, buffer in self._buffers.items():
            if buffer.wants_more():
                consumer.resume(partition)
            else:
                consumer.pause(partition)
        if _any_ready(self._buffers.values()):
            timeout_ms = min(timeout_ms, _QUICK_POLL_MS)
        polled = consumer.poll(timeout_ms)
        if self._group.changed:
            return
        for partition, buffer in self._buffers.items():
            fetched = internals.position(consumer, partition)
            end = consumer.highwater(partition) or 0
            buffer.add(polled.get(partition, []), fetched, end)

    def take(self, most: int) -> dict[int, list[Message]]:
        """About `most` records, shared fairly between the numbers, in a list for each."""
        self._turns.rotate()
        busy = [number for number in self._turns if _any_ready(self._by_number[number])]
        share = math.ceil(most / max(len(busy), 1))
        taken = {}
        for number in self._turns:
            messages = _merge(self._by_number[number], share)
            if messages:
                taken[number] = messages
        return taken

    def is_drained(self, number: int) -> bool:
        """Whether every topic's partition of this number has been handed out to its end."""
        return all(buffer.is_drained() for buffer in self._by_number[number])


def _any_ready(buffers: Collection[_PartitionBuffer]) -> bool:
    return any(buffer.has_ready() for buffer in buffers)


def _merge(buffers: list[_PartitionBuffer], most: int) -> list[Message]:
    """Take records in order of time, as far as no earlier one can still be on its way.

    At equal times the topics go in their order, so a record goes before its label.
    """
    ready = [buffer.ready(most) for buffer in buffers]
    if len(buffers) == 1:
        buffers[0].drop(len(ready[0]))
        return ready[0]
    pairs = list(zip(buffers, ready, strict=True))
    # After the last record of one of these, an earlier one than the others' may still come.
    unfinished = [records for buffer, records in pairs if buffer.is_worth_awaiting()]
    merged: list[Message] = []
    if all(unfinished):
        last_records = {id(records[-1]) for records in unfinished}
        for message in heapq.merge(*ready, key=_timestamp):
            merged.append(message)
            if len(merged) == most or id(message) in last_records:
                break
    counts = Counter(message.topic for message in merged)
    for buffer, records in pairs:
        buffer.drop(counts[records[0].topic] if records else 0)
    return merged


def _size(messages: list[Message]) -> int:
    """The bytes of their values. This runs for every record, so the loops are left to C."""
    values = filter(None, map(_value, messages))
    return sum(map(len, values))
