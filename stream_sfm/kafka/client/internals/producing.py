"""What a producer has no public call for."""

import time
from collections.abc import Callable, Iterable
from typing import Any

from kafka import KafkaProducer, TopicPartition, errors

Outgoing = tuple[bytes, bytes, list[tuple[str, bytes]] | None]  # key, value, headers


def send_many(
    producer: KafkaProducer, partition: TopicPartition, records: Iterable[Outgoing]
) -> list[Any]:
    """Send records at a fifth of the cost of a `send` for each. Pass the result to `confirm`.

    `send` opens a batch and gives the future of its delivery. The following records go straight
    into that batch, until it is full or on its way.
    """
    accumulator = producer._accumulator
    now_ms = int(time.time() * 1000)
    deliveries = []
    unsent = iter(records)
    record = next(unsent, None)
    while record:
        key, value, headers = record
        delivery = producer.send(partition.topic, value, key, headers, partition.partition, now_ms)
        deliveries.append(delivery)
        record = next(unsent, None)
        with accumulator._tp_lock(partition):
            batches = accumulator._batches[partition]
            if batches and batches[-1].produce_future is delivery._produce_future:
                append = batches[-1].records.append
                while record and append(now_ms, *record):
                    record = next(unsent, None)
    return deliveries


def on_too_large(producer: KafkaProducer, note: Callable[[str, int, int], None]) -> None:
    """Fail a batch that is too large, and note its topic, bytes and count of records.

    The library would split it, and then lose track of the halves ("Future not done").
    """

    def can_split(batch: Any, error: type) -> bool:
        if error in (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError):
            note(batch.topic_partition.topic, batch.records.size_in_bytes(), batch.record_count)
        return False

    producer._sender._can_split = can_split


def is_first_of_its_id(producer: KafkaProducer) -> bool:
    """Whether no producer has had this one's transactional id before."""
    return bool(producer._transaction_manager.producer_id_and_epoch.epoch == 0)


def add_to_transaction(producer: KafkaProducer, partition: TopicPartition) -> None:
    """Add a partition to the open transaction without sending it a record."""
    producer._transaction_manager.maybe_add_partition_to_transaction(partition)


def abandon(producer: KafkaProducer) -> None:
    """End the producer's thread. `close` gives up if its flush fails, and leaves it retrying."""
    producer._sender.force_close()
    producer._sender.join(1)
