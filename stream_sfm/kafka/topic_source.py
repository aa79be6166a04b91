"""A stretch of a topic as rows, for the commands that otherwise read files.

It reads committed records without joining a group, so no group's offsets move.
"""

import logging
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from stream_sfm.files.options import Findings
from stream_sfm.files.rows import Origin, Rows
from stream_sfm.kafka.client import clients
from stream_sfm.kafka.client.connection import Connection
from stream_sfm.kafka.client.library import KafkaConsumer, TopicPartition
from stream_sfm.kafka.client.topics import find_topic
from stream_sfm.kafka.span_reader import SpanReader, offsets_at_time
from stream_sfm.records.messages import Decoder, Message, Unchecked
from stream_sfm.records.registry import RegistryDownError

logger = logging.getLogger(__name__)

REGISTRY_PATIENCE_SECONDS = 30
_FIRST_REGISTRY_PAUSE = 0.1
_LONGEST_REGISTRY_PAUSE = 2
_SAMPLE = 100


@dataclass(frozen=True)
class TopicBound:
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
        start: TopicBound,
        end: TopicBound,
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
                partitions = [TopicPartition(self._topic, number) for number in range(count)]
                spans = self._spans(consumer, partitions)
                self.total = sum(len(span) for span in spans.values())
                for batch in SpanReader(consumer, spans).batches():
                    self.done += len(batch)
                    yield self._rows(batch)

    def _spans(
        self, consumer: KafkaConsumer, partitions: list[TopicPartition]
    ) -> dict[TopicPartition, range]:
        """The offsets to read in each partition that has any."""
        firsts = clients.edge_offsets(consumer, partitions, "earliest")
        ends = clients.edge_offsets(consumer, partitions, "latest")
        starts = _offsets(consumer, self._start, firsts, ends)
        stops = _offsets(consumer, self._end, ends, ends)
        if any(starts[one] < firsts[one] for one in partitions):
            logger.warning("%s: the first records asked for have been deleted", self.name)
        spans = {}
        for partition in partitions:
            start = max(starts[partition], firsts[partition])
            stop = min(stops[partition], ends[partition])
            if start < stop:
                spans[partition] = range(start, stop)
        return spans

    def _rows(self, batch: Sequence[Message]) -> Rows:
        messages, _, columns, faults, _ = self._unchecked(batch)
        if self.done == len(batch):
            self._note_findings(messages[:_SAMPLE])
        self._name_records_without_id(columns, messages)
        times = [message.timestamp / 1000 for message in messages]
        return Rows(columns, lambda row: _origin(messages[row]), faults, times, typed=True)

    def _name_records_without_id(
        self, columns: dict[str, list[Any]], messages: Sequence[Message]
    ) -> None:
        """Name each record that has no id by its place, as the consumer does. A label gets none."""
        roles = self._decoder.shape.field_roles() or ["text"]
        ids = columns["id"]
        for row, message in enumerate(messages):
            if ids[row] in (None, "") and any(columns[role][row] is not None for role in roles):
                ids[row] = f"{message.partition}:{message.offset}"

    def _note_findings(self, sample: Sequence[Message]) -> None:
        """Find out, from the first messages, whether the text is there and what is not used."""
        names: dict[str, Any] = {}
        for message in sample:
            names |= self._decoder.fields(message)
        text = self._decoder.text
        used = set(self._decoder.paths.values())
        if self._decoder.shape.fields.plain:
            self._findings.text = text if text in names else None
            used.add(self._findings.text or "text")
        used |= self._decoder.other_paths
        if "op" in names or "payload.op" in names:  # a change event's fields are not columns
            return
        self._findings.unused = [name for name in names if not _is_within(name, used)]

    def _unchecked(self, batch: Sequence[Message]) -> Unchecked:
        """Decode a batch, and wait for a while if the schema registry is down."""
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
            pause = min(2 * pause + _FIRST_REGISTRY_PAUSE, _LONGEST_REGISTRY_PAUSE)
            time.sleep(pause)


def _is_within(name: str, paths: Iterable[str]) -> bool:
    """Whether a field is at one of these dotted paths, or inside what is there."""
    return any(name == path or name.startswith(f"{path}.") for path in paths)


def _offsets(
    consumer: KafkaConsumer,
    bound: TopicBound,
    unbounded: dict[TopicPartition, int],
    ends: dict[TopicPartition, int],
) -> dict[TopicPartition, int]:
    """Where the bound lies in each partition; `unbounded` if it is none."""
    if bound.time is not None:
        return offsets_at_time(consumer, bound.time, ends)
    if bound.offset is not None:
        return dict.fromkeys(ends, bound.offset)
    return unbounded


def _origin(message: Message) -> Origin:
    """A message's place and its value, for reporting a fault."""
    source = f"topic {message.topic}, partition {message.partition}"
    raw = (message.value or b"").decode(errors="surrogateescape")
    return Origin(source, "offset", message.offset, raw)
