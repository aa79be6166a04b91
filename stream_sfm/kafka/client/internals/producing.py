"""What a producer has no public call for."""

import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from kafka import KafkaProducer, TopicPartition, errors
from kafka.record.util import encode_varint

Outgoing = tuple[bytes, bytes, list[tuple[str, bytes]] | None]  # key, value, headers


class _Varints(dict[int, bytes]):
    """Numbers as a batch spells them. The small ones are looked up, which saves a call."""

    def __missing__(self, number: int) -> bytes:
        spelled = bytearray()
        encode_varint(number, spelled.append)
        if 0 <= number < _SMALL:
            self[number] = bytes(spelled)
        return bytes(spelled)


_SMALL = 1 << 14
_VARINTS = _Varints()
_MOST_LENGTH_BYTES = 5


def send_many(
    producer: KafkaProducer, partition: TopicPartition, records: Iterable[Outgoing]
) -> list[Any]:
    """Send records at a small part of the cost of a `send` for each. Pass the result to `confirm`.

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
                record = fill_batch(batches[-1].records, now_ms, record, unsent)
    return deliveries


def fill_batch(
    batch: Any, timestamp: int, record: Outgoing | None, following: Iterator[Outgoing]
) -> Outgoing | None:
    """Add records to a batch that has a record of this time. Returns the first that is left over.

    `batches.py` describes a record's bytes. One with headers is left to the library.
    """
    while record:
        _, _, headers = record
        if not headers and not batch._closed:
            record = _add_plain(batch, timestamp, record, following)
        if record is None or not batch.append(timestamp, *record):
            break
        record = next(following, None)
    return record


def _add_plain(
    batch: Any, timestamp: int, record: Outgoing | None, following: Iterator[Outgoing]
) -> Outgoing | None:
    """Add records until one has headers or may not fit, and return that one."""
    builder = batch._builder
    buffer = builder._buffer
    limit = builder._batch_size - _MOST_LENGTH_BYTES
    varints = _VARINTS
    start = b"\0" + varints[timestamp - builder._first_timestamp]  # no attributes, and the time
    join = b"".join
    offset = batch._next_offset
    while record:
        key, value, headers = record
        key_size = varints[len(key)]
        value_size = varints[len(value)]
        body = join((start, varints[offset], key_size, key, value_size, value, b"\0"))
        if headers or len(buffer) + len(body) > limit:
            break
        buffer += varints[len(body)]
        buffer += body
        offset += 1
        record = next(following, None)
    builder._num_records += offset - batch._next_offset
    builder._last_offset = offset - 1
    batch._next_offset = offset
    return record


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
