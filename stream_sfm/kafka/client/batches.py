"""Reads the records of a batch in Kafka's format 2, with less work a record than kafka-python."""

from typing import Any, NamedTuple

from kafka import TopicPartition, errors
from kafka.record.util import decode_varint

_Headers = list[tuple[str, bytes | None]]


class Record(NamedTuple):
    """The first fields of the library's ConsumerRecord."""

    topic: str
    partition: int
    leader_epoch: int
    offset: int
    timestamp: int
    timestamp_type: int
    key: bytes | None
    value: bytes | None
    headers: _Headers


def read_records(batch: Any, body: bytes, partition: TopicPartition) -> list[Record]:
    """`body` is what follows the batch's header, uncompressed. Its checksum has been checked."""
    try:
        records, end = _records(batch, body, partition)
    except (IndexError, ValueError):
        end = -1
    if end != len(body):
        raise errors.CorruptRecordError(f"{partition}: the batch at {batch.base_offset} is damaged")
    return records


def _records(batch: Any, body: bytes, partition: TopicPartition) -> tuple[list[Any], int]:
    (topic, number), epoch, base = partition, batch.leader_epoch, batch.base_offset
    stamped = batch.timestamp_type  # by the broker, with one time for all
    first_time = batch.max_timestamp if stamped else batch.first_timestamp
    no_headers: _Headers = []
    records, at, make = [], 0, tuple.__new__
    for _ in range(batch.records_count):
        while body[at] > 127:  # the record's length
            at += 1
        delay, at = decode_varint(body, at + 2)
        # A number of one or two bytes that is not negative is read in place, to save a call.
        low, high = body[at], body[at + 1]
        if low < 128 or high < 128:
            step, at = (low >> 1, at + 1) if low < 128 else ((low & 127) >> 1 | high << 6, at + 2)
        else:
            step, at = decode_varint(body, at)
        key_size, at = decode_varint(body, at)
        key, at = (None, at) if key_size < 0 else (body[at : at + key_size], at + key_size)
        low = body[at]
        if low > 127 and (high := body[at + 1]) < 128:
            size, at = (low & 127) >> 1 | high << 6, at + 2
        else:
            size, at = decode_varint(body, at)
        value, at = (None, at) if size < 0 else (body[at : at + size], at + size)
        headers, at = _headers(body, at) if body[at] else (no_headers, at + 1)
        time = first_time if stamped else first_time + delay
        fields = (topic, number, epoch, base + step, time, stamped, key, value, headers)
        records.append(make(Record, fields))
    return records, at


def _headers(body: bytes, at: int) -> tuple[_Headers, int]:
    """Brokers accept a name that is not UTF-8. It is read as question marks."""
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
        size, at = decode_varint(body, at + size)
        headers.append((name, None if size < 0 else body[at : at + size]))
        at += max(size, 0)
    return headers, at
