"""Fetched records, handed out partition by partition; two input topics are merged by time."""

import time
from collections import deque

from stream_sfm.kafka.client.clients import REQUEST_MS
from stream_sfm.kafka.client.group import Group, Positions
from stream_sfm.kafka.client.library import TopicPartition, errors
from stream_sfm.kafka.config import BATCH
from stream_sfm.records.messages import Message

_BUFFER_BYTES = 8 << 20
_PATIENCE_SECONDS = 5


class _Stream:
    """One partition of one topic."""

    def __init__(self, start: int, end: int) -> None:
        self.buffer: deque[Message] = deque()
        self.position = start  # of the next record to hand out
        self.fetched = start  # also counts transaction markers and compacted records
        self.end = end
        self.limit = 1 << 63
        self.moved = time.monotonic()

    def ready(self) -> bool:
        return bool(self.buffer) and self.buffer[0].offset < self.limit

    def expected(self) -> bool:
        """Whether records are on their way. An open transaction may hold them up for long."""
        behind = self.fetched < min(self.end, self.limit)
        return behind and time.monotonic() - self.moved < _PATIENCE_SECONDS

    def full(self) -> bool:
        return len(self.buffer) >= BATCH or (
            sum(len(message.value or b"") for message in self.buffer) > _BUFFER_BYTES
        )

    def advance(self) -> None:
        following = self.buffer[0].offset if self.buffer else self.fetched
        self.position = max(self.position, min(following, self.limit))


class Feed:
    def __init__(self, group: Group, starts: Positions, ends: Positions) -> None:
        self._group, self._consumer = group, group.consumer
        self._streams = {p: _Stream(start, ends[p]) for p, start in starts.items()}
        self._turns = deque(group.owned)
        self._starved = True
        for partition, start in starts.items():
            self._consumer.seek(partition, start)

    def stop_at(self, limits: Positions | None) -> None:
        for partition, stream in self._streams.items():
            stream.limit = limits[partition] if limits else 1 << 63

    def positions(self) -> Positions:
        return {partition: stream.position for partition, stream in self._streams.items()}

    def reached(self, offsets: Positions) -> bool:
        return all(stream.position >= offsets[p] for p, stream in self._streams.items())

    def lag(self) -> Positions:
        return {p: max(0, stream.end - stream.position) for p, stream in self._streams.items()}

    def fetch(self) -> None:
        """The group may change in here, which ends this feed."""
        # A fetch that was sent before the last batch has only the records of that moment.
        if 0 < self._poll(100 if self._starved else 0) < BATCH and not self._starved:
            self._poll(5)

    def _poll(self, timeout_ms: int) -> int:
        for partition, stream in self._streams.items():
            enough = stream.fetched >= stream.limit or stream.full()
            (self._consumer.pause if enough else self._consumer.resume)(partition)
        polled = self._consumer.poll(timeout_ms)
        if self._group.changed:
            return 0
        for partition, stream in self._streams.items():
            stream.buffer.extend(polled.get(partition, ()))
            self._note_fetch(partition, stream)
        return sum(map(len, polled.values()))

    def _note_fetch(self, partition: TopicPartition, stream: _Stream) -> None:
        fetched = self._consumer.position(partition, REQUEST_MS)
        if fetched is None:
            raise errors.KafkaTimeoutError(f"no position for {partition}")
        if fetched > stream.fetched or stream.fetched >= stream.end or stream.buffer:
            stream.moved = time.monotonic()
        stream.fetched = fetched
        stream.end = max(stream.end, self._consumer.highwater(partition) or 0)

    def take(self, most: int) -> dict[int, list[Message]]:
        """Up to `most` records, shared fairly between the partitions, in a list for each."""
        taken = {}
        self._turns.rotate()
        streams = {n: [self._streams[p] for p in self._group.partitions([n])] for n in self._turns}
        busy = sum(any(stream.ready() for stream in pair) for pair in streams.values())
        for number, pair in streams.items():
            if messages := _merge(pair, -(-most // max(busy, 1))):
                taken[number] = messages
            for stream in pair:
                stream.advance()
        self._starved = not taken
        return taken

    def drained(self, number: int) -> bool:
        """Whether every topic's partition of this number has been handed out to its end."""
        streams = (self._streams[p] for p in self._group.partitions([number]))
        return all(stream.position >= stream.end for stream in streams)


def _merge(streams: list[_Stream], most: int) -> list[Message]:
    """Records in order of time, as far as no earlier one can still be on its way."""
    messages: list[Message] = []
    while len(messages) < most:
        ready = [stream for stream in streams if stream.ready()]
        if not ready or any(s.expected() for s in streams if s not in ready):
            break
        first = min(ready, key=lambda stream: stream.buffer[0].timestamp)
        # A record goes before a label of the same time.
        others = (s.buffer[0].timestamp - (s is streams[0]) for s in ready if s is not first)
        horizon, buffer = min(others, default=1 << 63), first.buffer
        while len(messages) < most and first.ready() and buffer[0].timestamp <= horizon:
            messages.append(buffer.popleft())
    return messages
