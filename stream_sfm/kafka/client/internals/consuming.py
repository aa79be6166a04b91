"""What a consumer knows but does not tell, and our own reader of what it fetches."""

import time
from collections.abc import Iterator
from typing import Any

from kafka import KafkaConsumer, TopicPartition, errors
from kafka.consumer.fetcher import Fetcher
from kafka.protocol.consumer import IsolationLevel

from stream_sfm.kafka.client.internals.batches import FetchedMessage, read_batch, read_old_batch


def leader(consumer: KafkaConsumer, partition: TopicPartition) -> int | None:
    """The broker's number, -1 if there is none, and None if the client has not heard yet."""
    number: int | None = consumer._cluster.leader_for_partition(partition)
    return number


def seconds_unanswered(consumer: KafkaConsumer, partition: TopicPartition) -> float:
    """For how long the partition's broker has been out of reach. A poll would only look quiet."""
    now = time.monotonic()
    since = consumer._manager.troubled.get(leader(consumer, partition), now)
    return float(now - since)


def position(consumer: KafkaConsumer, partition: TopicPartition) -> int:
    """The next offset to fetch. The public call blocks while any partition has no leader."""
    return int(consumer._subscription.assignment[partition].position.offset)


def committed(consumer: KafkaConsumer, partitions: list[TopicPartition]) -> dict[Any, int]:
    """The group's offsets, in one request. The public call makes one for each partition."""
    timeout_ms = consumer.config["request_timeout_ms"]
    found = consumer._coordinator.fetch_committed_offsets(partitions, timeout_ms)
    return {partition: entry.offset for partition, entry in found.items()}


def must_rejoin(consumer: KafkaConsumer) -> bool:
    """Whether the next poll gives up the partitions. The listener is told too late to commit."""
    return bool(consumer._coordinator.need_rejoin())


def request_rejoin(consumer: KafkaConsumer) -> None:
    """Have the next poll join the group.

    If a poll ends amid a rebalance that metadata began, the client forgets to finish it.
    """
    consumer._coordinator.request_rejoin()


def use_own_batch_reader(consumer: KafkaConsumer) -> None:
    """Have this consumer read what it fetches with `FetchReader`."""
    consumer._fetcher.PartitionRecords = FetchReader


class FetchReader(Fetcher.PartitionRecords):  # type: ignore[misc]
    """The reader of one partition's fetched batches.

    The library's is slow, and never gets past two things that brokers keep: a header name that is
    not UTF-8, and a transaction's marker that compaction has emptied.
    """

    def _unpack_records(self, partition: TopicPartition, batches: Any, *_: Any) -> Iterator[Any]:
        for batch in batches:
            if not batch.validate_crc():
                raise errors.CorruptRecordError(f"{partition}: a batch has a wrong checksum")
            for message in self._messages_in(batch, partition):
                self.next_fetch_offset = message.offset + 1
                yield message
            if batch.magic == 2:  # its last records may have been compacted away
                self.next_fetch_offset = batch.next_offset
        self.bytes_read = batches.size_in_bytes()
        self.drain()

    def _messages_in(self, batch: Any, partition: TopicPartition) -> list[FetchedMessage]:
        """A batch's messages; none if it is a marker, or its transaction was aborted."""
        if batch.magic < 2:
            return read_old_batch(batch, partition)
        self.leader_epoch = batch.leader_epoch
        if self.isolation_level == IsolationLevel.READ_COMMITTED and batch.has_producer_id():
            self._consume_aborted_transactions_up_to(batch.last_offset)
            if batch.records_count and self._contains_abort_marker(batch):
                self.aborted_producer_ids.discard(batch.producer_id)
            elif self._is_batch_aborted(batch):
                return []
        if batch.is_control_batch:
            return []
        batch._maybe_uncompress()
        body = bytes(memoryview(batch._buffer)[batch._pos :])
        return read_batch(batch, body, partition)
