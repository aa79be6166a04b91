"""Teaches a kept model what its group has read since, without the labels of a range of time.

It runs in the command `restore`, so the group's workers go on predicting meanwhile.
"""

import logging
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from stream_sfm.engine.engine import Engine
from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.client import clients
from stream_sfm.kafka.client.library import KafkaConsumer, TopicPartition
from stream_sfm.kafka.config import Config
from stream_sfm.kafka.sharing.shared_model import (
    PartitionProgress,
    SharedModel,
    new_join,
    restore_waiting,
    topic_name,
)
from stream_sfm.kafka.span_reader import SpanReader, offsets_at_time
from stream_sfm.model.model import Model
from stream_sfm.records.block import Block
from stream_sfm.records.messages import Message

logger = logging.getLogger(__name__)

_PROGRESS_SECONDS = 5


class TimeRange(NamedTuple):
    """From `start` up to but not including `end`, in seconds since the epoch."""

    start: float
    end: float


@dataclass
class RelearnCounts:
    """What became of the messages that were read again."""

    messages: int = 0
    unusable: int = 0
    labels_learned: int = 0
    labels_left_out: int = 0


class Relearner:
    """A kept model on its way from `progress`, where it was kept, to where its group is now."""

    def __init__(
        self,
        config: Config,
        model: Model,
        progress: dict[int, PartitionProgress],
        left_out: TimeRange | None,
        name: str,
    ) -> None:
        self.counts = RelearnCounts()
        self._config = config
        self._left_out = left_out
        self._name = name
        self._progress = progress
        self._is_checked = False
        self._decoder = config.decoder(model)
        self._join = new_join(config)
        for number, kept in progress.items():
            restore_waiting(self._join, number, kept, name)
            self._join.expire_longer(number, model.settings.max_length)
        self._engine = Engine(model, join=self._join, threads=config.threads)

    def catch_up(self, shared: SharedModel) -> dict[int, PartitionProgress]:
        """Learn up to the offsets of the group's model, and return its progress there."""
        target = dict(shared.progress)
        with clients.open_consumer(self._config.connection) as consumer:
            spans = self._spans(consumer, target)
            if not self._is_checked:
                self._check_left_out(consumer, spans)
                self._is_checked = True
            for batch in _with_progress(SpanReader(consumer, spans), spans):
                self._learn(batch)
        self._progress = target
        return target

    def check_result(self) -> None:
        """Raise if the messages were not read as the workers read them."""
        counts = self.counts
        if 2 * counts.unusable > counts.messages:
            problem = (
                f"{counts.unusable:,} of the {counts.messages:,} messages since {self._name} are "
                "unusable: give the workers' settings with --config"
            )
            self._stop_unless_forced(problem, "restores the model as it then is")
        if self._join.counters["expired_labels"]:
            logger.warning(
                "%s labels found no record; if the workers have another max_age or max_waiting, "
                "give their settings with --config",
                f"{self._join.counters['expired_labels']:,}",
            )

    def _spans(
        self, consumer: KafkaConsumer, target: dict[int, PartitionProgress]
    ) -> dict[TopicPartition, range]:
        """The offsets to read. The label topic comes last, as it does for a worker."""
        self._check_topics(target)
        starts = {}
        stops = {}
        for number, progress in target.items():
            before = self._progress[number].offsets if number in self._progress else {}
            for key, offset in progress.offsets.items():
                partition = TopicPartition(topic_name(key), number)
                starts[partition] = before.get(key, 0)
                stops[partition] = offset
        firsts = clients.edge_offsets(consumer, stops, "earliest")
        spans = {}
        for partition in sorted(stops, key=lambda one: one.topic == self._config.label_topic):
            start = starts[partition]
            first = firsts[partition]
            if start < min(first, stops[partition]):
                place = clients.name_partitions([partition])
                problem = f"{place}: offsets {start} to {first - 1} are needed, but deleted"
                self._stop_unless_forced(problem, "learns those that are left")
            spans[partition] = range(max(start, first), stops[partition])
        return spans

    def _check_topics(self, target: dict[int, PartitionProgress]) -> None:
        """Raise if it is not known which of the group's topics has the labels."""
        read: set[str] = set()
        for progress in target.values():
            read.update(map(topic_name, progress.offsets))
        unknown = read - {*self._config.topic, self._config.label_topic}
        if len(read) > 1 and unknown:
            raise StreamSFMError(
                f"the group reads {', '.join(sorted(read))}: give the workers' settings with "
                "--config, so that each is read as they read it"
            )

    def _check_left_out(self, consumer: KafkaConsumer, spans: dict[TopicPartition, range]) -> None:
        """Stop if the model was kept too late to be free of the range that is to be left out."""
        if self._left_out is None:
            return
        stops = {partition: span.stop for partition, span in spans.items()}
        firsts = offsets_at_time(consumer, self._left_out.start, stops)
        if any(firsts[partition] < span.start for partition, span in spans.items()):
            problem = (
                f"{self._name} has read messages from after the start of the time to leave out: "
                "choose an earlier model"
            )
            self._stop_unless_forced(problem, "leaves out only those that it has not read")

    def _learn(self, batch: list[Message]) -> None:
        by_number = defaultdict(list)
        for message in batch:
            by_number[message.partition].append(message)
        self.counts.messages += len(batch)
        for number, messages in by_number.items():
            decoded = self._decoder.decode(messages)
            outcome = self._engine.process(self._without_left_out(decoded.block), number)
            self.counts.unusable += len(decoded.refused) + len(outcome.refused)
            self.counts.labels_learned += len(outcome.labelled)

    def _without_left_out(self, block: Block) -> Block:
        """The block without the labels of the range. Its records stay, for later labels."""
        if self._left_out is None:
            return block
        assert block.times is not None
        start, end = self._left_out
        labels = list(block.labels)
        kept_rows = []
        for row, message_time in enumerate(block.times):
            if labels[row] is not None and start <= message_time < end:
                self.counts.labels_left_out += 1
                labels[row] = None
                if not block.brings_text(row):
                    continue
            kept_rows.append(row)
        block.labels = labels
        return block.select(kept_rows)

    def _stop_unless_forced(self, problem: str, with_force: str) -> None:
        if not self._config.force:
            raise StreamSFMError(f"{problem}; --force {with_force}. The group keeps its model")
        logger.warning("%s; as it is forced, the command %s", problem, with_force)


def _with_progress(
    reader: SpanReader, spans: dict[TopicPartition, range]
) -> Iterator[list[Message]]:
    """The reader's batches, with a line in the log now and then."""
    total = sum(len(span) for span in spans.values())
    done = 0
    next_report = 0.0
    for batch in reader.batches():
        if time.monotonic() >= next_report:
            next_report = time.monotonic() + _PROGRESS_SECONDS
            logger.info("Learning again: %s of %s offsets are done.", f"{done:,}", f"{total:,}")
        yield batch
        done += len(batch)
