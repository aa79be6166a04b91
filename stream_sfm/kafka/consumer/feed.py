"""Fetched records, handed out by partition number; several topics are merged by time."""

import heapq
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
_ENDLESS = 1 << 63
_offset, _timestamp, _value = map(attrgetter, ("offset", "timestamp", "value"))


class _Stream:
    """One partition of one topic."""

    def __init__(self, start: int, end: int) -> None:
        self.buffer: list[Message] = []
        self.bytes = 0
        self.position = start  # of the next record to hand out
        self.fetched = start  # also counts transaction markers and compacted records
        self.end = end
        self.limit = _ENDLESS
        self.moved = time.monotonic()

    def ready(self, most: int) -> list[Message]:
        return self.buffer[: min(most, bisect_left(self.buffer, self.limit, key=_offset))]

    def overdue(self) -> float | None:
        """For how long records have been on their way; None if none are."""
        return time.monotonic() - self.moved if self.fetched < min(self.end, self.limit) else None

    def expected(self) -> bool:
        """Whether to wait for its records. An open transaction may hold them up for long."""
        seconds = self.overdue()
        return seconds is not None and seconds < _PATIENCE_SECONDS

    def wants_more(self) -> bool:
        return self.fetched < self.limit and len(self.buffer) < BATCH and self.bytes < _BUFFER_BYTES

    def add(self, messages: list[Message], fetched: int, end: int) -> None:
        if fetched > self.fetched or self.overdue() is None or self.buffer:
            self.moved = time.monotonic()
        self.buffer += messages
        self.bytes += _size(messages)
        self.fetched, self.end = fetched, max(self.end, end)

    def drop(self, count: int) -> None:
        self.bytes = self.bytes - _size(self.buffer[:count]) if count < len(self.buffer) else 0
        del self.buffer[:count]
        following = self.buffer[0].offset if self.buffer else self.fetched
        self.position = max(self.position, min(following, self.limit))


class Feed:
    def __init__(self, group: Group, starts: Positions, ends: Positions) -> None:
        self._group, self._consumer = group, group.consumer
        self._streams = {p: _Stream(start, ends.get(p, start)) for p, start in starts.items()}
        self._numbered = {n: [self._streams[p] for p in group.partitions([n])] for n in group.owned}
        self._turns = deque(group.owned)
        for partition, start in starts.items():
            self._consumer.seek(partition, start)

    def stop_at(self, limits: Positions, held: Collection[TopicPartition]) -> None:
        for partition, stream in self._streams.items():
            stream.limit = 0 if partition in held else limits.get(partition, _ENDLESS)

    def positions(self) -> Positions:
        return {partition: stream.position for partition, stream in self._streams.items()}

    def behind(self, offsets: Positions) -> set[TopicPartition]:
        """The partitions that have not been handed out up to these offsets, or are not listed."""
        return {p for p, s in self._streams.items() if s.position < offsets.get(p, _ENDLESS)}

    def lag(self) -> Positions:
        return {p: max(0, stream.end - stream.position) for p, stream in self._streams.items()}

    def stuck(self) -> list[TopicPartition]:
        """The partitions that have more records, but have long given none."""
        return [p for p, s in self._streams.items() if (s.overdue() or 0) > _STALLED_SECONDS]

    def unanswered(self) -> list[TopicPartition]:
        waits = {p: internals.seconds_unanswered(self._consumer, p) for p in self._streams}
        return [partition for partition, waited in waits.items() if waited > _UNANSWERED_SECONDS]

    def expects_more(self) -> bool:
        return any(stream.ready(1) or stream.expected() for stream in self._streams.values())

    def fetch(self, timeout_ms: int) -> None:
        """The group may change in here, which ends this feed."""
        for partition, stream in self._streams.items():
            (self._consumer.resume if stream.wants_more() else self._consumer.pause)(partition)
        ready = any(stream.ready(1) for stream in self._streams.values())
        polled = self._consumer.poll(min(timeout_ms, 5) if ready else timeout_ms)
        for partition, stream in () if self._group.changed else self._streams.items():
            fetched = internals.position(self._consumer, partition)
            stream.add(polled.get(partition, []), fetched, self._consumer.highwater(partition) or 0)

    def take(self, most: int) -> dict[int, list[Message]]:
        """Up to `most` records, shared fairly between the numbers, in a list for each."""
        self._turns.rotate()
        busy = sum(any(s.ready(1) for s in streams) for streams in self._numbered.values())
        taken = {n: _merge(self._numbered[n], -(-most // max(busy, 1))) for n in self._turns}
        return {number: messages for number, messages in taken.items() if messages}

    def drained(self, number: int) -> bool:
        """Whether every topic's partition of this number has been handed out to its end."""
        return all(
            stream.position >= stream.end and stream.limit for stream in self._numbered[number]
        )


def _merge(streams: list[_Stream], most: int) -> list[Message]:
    """Take records in order of time, as far as no earlier one can still be on its way.

    At equal times the topics go in their order, so a record goes before its label.
    """
    ready = [stream.ready(most) for stream in streams]
    awaited = [part for part, s in zip(ready, streams, strict=True) if s.expected()]
    messages: list[Message] = []
    if len(streams) == 1:
        streams[0].drop(len(ready[0]))
        return ready[0]
    if all(awaited):
        lasts = {id(part[-1]) for part in awaited}
        for message in heapq.merge(*ready, key=_timestamp):
            messages.append(message)
            if len(messages) == most or id(message) in lasts:
                break
    counts = Counter(message.topic for message in messages)
    for stream, part in zip(streams, ready, strict=True):
        stream.drop(counts[part[0].topic] if part else 0)
    return messages


def _size(messages: list[Message]) -> int:
    return sum(map(len, filter(None, map(_value, messages))))
