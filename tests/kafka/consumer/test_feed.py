"""The merging of several topics, and the sharing out of their partitions."""

from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from stream_sfm.kafka.client.group import NumberAssignor
from stream_sfm.kafka.client.topics import Topic
from stream_sfm.kafka.consumer import feed
from tests.kafka.support import message

TIMES = st.lists(st.lists(st.integers(0, 20), max_size=15).map(sorted), min_size=1, max_size=3)


@given(TIMES, st.integers(1, 7), st.randoms())
def test_however_records_are_fetched_they_come_in_order_of_time_then_topic(times, most, chance):
    logs = [
        [message(b"v", topic=f"t{t}", offset=n, timestamp=at) for n, at in enumerate(log)]
        for t, log in enumerate(times)
    ]
    streams, merged = [feed._PartitionBuffer(0, len(log)) for log in logs], []
    turn = 0
    while any(stream.position < stream.end for stream in streams):
        stream, log = streams[turn % len(logs)], logs[turn % len(logs)]
        fetched, turn = min(len(log), stream.fetched + chance.randint(1, 6)), turn + 1
        stream.add(log[stream.fetched : fetched], fetched, len(log))
        merged += (batch := feed._merge(streams, most))
        assert len(batch) <= most
    everything = [record for log in logs for record in log]
    assert merged == sorted(everything, key=lambda record: record.timestamp)
    assert [stream.bytes for stream in streams] == [0] * len(streams)


@given(st.lists(st.integers(1, 12), min_size=1, max_size=3), st.integers(1, 5))
def test_each_partition_goes_to_one_worker_and_those_of_a_number_to_the_same(counts, workers):
    topics = [Topic(f"t{n}", "id", count) for n, count in enumerate(counts)]
    subscription = SimpleNamespace(topics=[topic.name for topic in topics])
    members = [
        SimpleNamespace(member_id=f"m{n}", group_instance_id=None, metadata=subscription)
        for n in range(workers)
    ]
    shares = [one.partitions() for one in NumberAssignor(topics).assign(None, members).values()]
    assert sorted(p for share in shares for p in share) == [
        (topic.name, n) for topic in topics for n in range(topic.partitions)
    ]
    assert sum(len({p.partition for p in share}) for share in shares) == max(counts)
