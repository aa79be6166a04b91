"""Reads the messages of a fetched batch, with less work for each than kafka-python.

In Kafka's format 2, a record is: its length, a byte of attributes, its time and offset relative to
the batch's, its key, its value and its headers. Numbers are zigzag varints, whose bytes have their
top bit set when another follows. A size of -1 stands for null.
"""

from typing import Any, NamedTuple

from kafka import TopicPartition, errors
from kafka.record.util import decode_varint

_Headers = list[tuple[str, bytes | None]]


class FetchedMessage(NamedTuple):
    """A message as it was read: the first fields of the library's ConsumerRecord."""

    topic: str
    partition: int
    leader_epoch: int
    offset: int
    timestamp: int
    timestamp_type: int
    key: bytes | None
    value: bytes | None
    headers: _Headers


def read_batch(batch: Any, body: bytes, partition: TopicPartition) -> list[FetchedMessage]:
    """The messages of a batch in format 2, whose checksum has been checked.

    `body` is what follows the batch's header, uncompressed.
    """
    try:
        messages, end = _read_messages(batch, body, partition)
    except (IndexError, ValueError):
        end = -1
    if end != len(body):
        raise errors.CorruptRecordError(f"{partition}: the batch at {batch.base_offset} is damaged")
    return messages


def read_old_batch(batch: Any, partition: TopicPartition) -> list[FetchedMessage]:
    """The messages of a batch in format 0 or 1, which the library reads."""
    return [
        FetchedMessage(
            topic=partition.topic,
            partition=partition.partition,
            leader_epoch=-1,
            offset=record.offset,
            timestamp=record.timestamp or 0,
            timestamp_type=0,
            key=record.key,
            value=record.value,
            headers=[],
        )
        for record in batch
    ]


def _read_messages(batch: Any, body: bytes, partition: TopicPartition) -> tuple[list[Any], int]:
    """The messages, and where they end. Short numbers are read in place, to save a call."""
    topic, number = partition
    epoch = batch.leader_epoch
    base_offset = batch.base_offset
    time_type = batch.timestamp_type  # 1 if the broker has stamped them, with one time for all
    base_time = batch.max_timestamp if time_type else batch.first_timestamp
    no_headers: _Headers = []
    new_tuple = tuple.__new__  # quicker than the named tuple's constructor
    messages = []
    at = 0
    for _ in range(batch.records_count):
        while body[at] > 127:  # skip the length, and then the attributes
            at += 1
        time_delta, at = decode_varint(body, at + 2)

        low = body[at]
        if low < 128:
            offset_delta = low >> 1
            at += 1
        elif body[at + 1] < 128:
            offset_delta = (low & 127) >> 1 | body[at + 1] << 6
            at += 2
        else:
            offset_delta, at = decode_varint(body, at)

        key = None
        size, at = decode_varint(body, at)
        if size >= 0:
            key = body[at : at + size]
            at += size

        value = None
        low = body[at]
        if low > 127 and body[at + 1] < 128:
            size = (low & 127) >> 1 | body[at + 1] << 6
            at += 2
        else:
            size, at = decode_varint(body, at)
        if size >= 0:
            value = body[at : at + size]
            at += size

        if body[at]:
            headers, at = _read_headers(body, at)
        else:
            headers = no_headers
            at += 1

        offset = base_offset + offset_delta
        time = base_time if time_type else base_time + time_delta
        fields = (topic, number, epoch, offset, time, time_type, key, value, headers)
        messages.append(new_tuple(FetchedMessage, fields))
    return messages, at


def _read_headers(body: bytes, at: int) -> tuple[_Headers, int]:
    """A record's headers, and where they end. A name that is not UTF-8 becomes question marks."""
    headers: _Headers = []
    count, at = decode_varint(body, at)
    for _ in range(count):
        size, at = decode_varint(body, at)
        if size < 0:
            raise ValueError("a header has no name")
        try:
            name = body[at : at + size].decode()
        except UnicodeDecodeError:
            name = "?" * size
        value = None
        size, at = decode_varint(body, at + size)
        if size >= 0:
            value = body[at : at + size]
            at += size
        headers.append((name, value))
    return headers, at
