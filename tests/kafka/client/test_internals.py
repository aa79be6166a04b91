"""Each use of the library's private parts. Those that need a fault are in consumer/test_cluster."""

import socket
import subprocess
import sys

import pytest
from kafka import TopicPartition, errors

from benchmarks.kafka.workers import wait_until
from stream_sfm.kafka.client import clients, internals
from stream_sfm.kafka.client.connection import Connection
from stream_sfm.kafka.client.group import Group, NumberAssignor, find_inputs

UNCHANGED = """
import inspect, sys, kafka
def parts():
    modules = [m for name, m in list(sys.modules.items()) if name.startswith("kafka.")]
    owners = modules + [c for m in modules for c in vars(m).values() if inspect.isclass(c)]
    return {(o, k): v for o in owners for k, v in vars(o).items() if callable(v)}
before = parts()
import stream_sfm.kafka.consumer.service
after = parts()
assert len(before) > 1000 and all(after[key] is part for key, part in before.items())
"""


def test_loading_the_consumer_changes_nothing_in_the_library():
    subprocess.run([sys.executable, "-c", UNCHANGED], check=True)


def test_an_address_that_says_nothing_does_not_hold_up_a_start(broker, monkeypatch):
    monkeypatch.setattr(clients, "CONNECT_SECONDS", 3600)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        connection = Connection(f"127.0.0.1:{mute.getsockname()[1]},{broker.address}")
        clients.cluster_facts(connection).brokers.append(mute.getsockname())  # so it is asked first
        with clients.open_admin(connection) as admin:
            assert internals.fences_offsets(admin)
        mute.settimeout(0)
        mute.accept()[0].close()
    assert clients.cluster_facts(connection).brokers == [("127.0.0.1", broker.port)]


def test_many_records_share_a_delivery_and_arrive_as_sent(broker):
    partition = TopicPartition(broker.new_topic(), 0)
    records = [
        (b"%d" % n, b"v" * 100, [("trace", b"%d" % n)] if n % 2 else None) for n in range(900)
    ]
    with clients.open_producer(broker.connection, batch_size=10_000) as producer:
        deliveries = clients.send_many(producer, partition, records)
        clients.confirm(producer, deliveries)
    assert len(deliveries) < 100
    assert not producer._sender.is_alive()
    assert [(r.key, r.value, r.headers or None) for r in broker.read(partition.topic)] == records


def test_a_batch_that_is_too_large_fails_and_the_next_is_smaller(broker):
    partition = TopicPartition(broker.new_topic(1, {"max.message.bytes": "6000"}), 0)
    connection, records = Connection(broker.address), [(b"k", b"v" * 100, None)] * 90
    with (
        clients.open_producer(connection) as producer,
        pytest.raises(errors.MessageSizeTooLargeError),
    ):
        clients.confirm(producer, clients.send_many(producer, partition, records))
    with clients.open_producer(connection) as producer:
        clients.confirm(producer, clients.send_many(producer, partition, records))
    assert len(broker.read(partition.topic)) == 90


def test_a_producer_that_comes_back_marks_an_abort_on_its_partitions(broker):
    partition = TopicPartition(topic := broker.new_topic(), 0)
    with clients.open_consumer(broker.connection) as reader:

        def markers():
            return clients.edge_offsets(reader, [partition], "latest")[partition]

        for expected in (0, 1):
            with clients.open_producer(broker.connection, transactional_id=topic) as producer:
                clients.start_transactions(producer, topic, [partition])
            wait_until(lambda expected=expected: markers() == expected, "the marker", 30)
    assert broker.read(topic) == []


def test_what_a_member_knows_of_its_group_and_its_partitions(broker):
    partition = TopicPartition(topic := broker.new_topic(), 0)
    broker.send(topic, [b"a", b"b"])
    with clients.open_admin(broker.connection) as admin:
        inputs = find_inputs(admin, [topic], None)
    options = {"group_id": topic, "partition_assignment_strategy": [NumberAssignor(inputs)]}
    with clients.open_consumer(broker.connection, **options) as consumer:
        group = Group(consumer, inputs)
        group.subscribe()
        wait_until(group.settle, "the group")
        consumer.resume(partition)
        wait_until(lambda: consumer.poll(100), "the records")
        assert (internals.position(consumer, partition), internals.leader(consumer, partition)) == (
            2,
            1,
        )
        group.commit({partition: 1})
        assert group.committed([partition]) == {partition: 1}
        assert not group.is_rebalancing()
        internals.request_rejoin(consumer)
        assert group.is_rebalancing()
