"""Our reader and writer of batches, held to the library's."""

from itertools import dropwhile

import pytest
from hypothesis import given
from hypothesis import strategies as st
from kafka import TopicPartition, errors
from kafka.consumer.fetcher import Fetcher
from kafka.record.memory_records import MemoryRecords, MemoryRecordsBuilder

from stream_sfm.kafka.client.internals.batches import read_batch
from stream_sfm.kafka.client.internals.consuming import FetchReader
from stream_sfm.kafka.client.internals.producing import fill_batch

PARTITION = TopicPartition("topic", 3)
SIZES = st.sampled_from([0, 1, 63, 64, 65, 8191, 8192, 9000])
DATA = st.none() | st.binary(max_size=9) | SIZES.map(lambda size: b"\xff" * size)
HEADERS = st.lists(st.tuples(st.text(max_size=4), DATA), max_size=2)
RECORDS = st.lists(st.tuples(SIZES, st.integers(0, 1 << 45), DATA, DATA, HEADERS), min_size=1)


def built(records, magic=2, compression=0):
    builder = MemoryRecordsBuilder(magic, compression, 1 << 30)
    for gap, timestamp, key, value, headers in records:
        builder.skip(gap)  # as compaction leaves
        builder.append(timestamp, key, value, headers if magic == 2 else [])
    builder.close()
    return bytes(builder.buffer())


@given(RECORDS, st.sampled_from([(2, 0), (2, 1), (2, 3), (1, 0)]), SIZES)
def test_it_reads_what_the_library_does(records, form, start):
    data = built(records, *form)
    ours, theirs = (
        kind(start, PARTITION, MemoryRecords(data))
        for kind in (FetchReader, Fetcher.PartitionRecords)
    )
    assert [tuple(record) for record in ours.take()] == [record[:9] for record in theirs.take()]
    assert (ours.next_fetch_offset, bool(ours)) == (theirs.next_fetch_offset, False)


@given(RECORDS, st.integers(1, 30))
def test_a_batch_that_is_cut_short_is_refused(records, cut):
    data = built(records)
    with pytest.raises(errors.CorruptRecordError):
        read_batch(MemoryRecords(data).next_batch(), data[61:-cut], PARTITION)


BYTES = st.binary(max_size=9) | SIZES.map(lambda size: b"\xff" * size)
OUTGOING = st.lists(st.tuples(BYTES, BYTES, st.none() | HEADERS), min_size=1)


@given(OUTGOING, st.sampled_from([1, 70]), st.integers(100, 40_000), st.sampled_from([0, 5, -5]))
def test_it_writes_what_the_library_does(records, times, room, delay):
    records *= times  # so that offsets take more than a byte
    ours, theirs = (MemoryRecordsBuilder(2, 0, room) for _ in range(2))
    for batch in (ours, theirs):
        batch.append(1000, b"an earlier", b"record")
        batch.append(1000 + delay, b"", b"")
    unsent = iter(records)
    left_over = fill_batch(ours, 1000 + delay, next(unsent), unsent)
    rest = list(dropwhile(lambda record: theirs.append(1000 + delay, *record), records))
    for batch in (ours, theirs):
        batch.close()
    assert ours.buffer() == theirs.buffer()
    assert ([left_over, *unsent] if left_over else []) == rest
