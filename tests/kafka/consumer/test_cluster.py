"""Three brokers, of which one is lost."""

from contextlib import contextmanager

import orjson
import pytest
from kafka import OffsetAndMetadata, TopicPartition

from benchmarks.kafka.broker import free_port
from benchmarks.kafka.soak import FAULTS, soak
from benchmarks.kafka.traffic import LABEL_DELAY
from benchmarks.kafka.workers import fetch, read_metrics, synthetic_records, wait_until
from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.client.clients import (
    edge_offsets,
    open_admin,
    open_consumer,
    open_producer,
    with_deadline,
)
from stream_sfm.kafka.client.topics import ensure_topic, find_topic, topic_configs
from tests.kafka.support import Job, behaviour, health, undisturbed

RECORDS = synthetic_records(300)
# With these, whatever waited out a timeout in place of following the cluster would fail the test.
PATIENT = {"request_seconds": 300}


@contextmanager
def frozen(cluster, node):
    cluster.control("freeze", node)
    try:
        yield
    finally:
        cluster.control("thaw", node)


def test_new_topics_are_replicated_like_the_input_unless_set_otherwise(cluster, tmp_path, caplog):
    def replication(job):
        names = [job.model_topic, f"{job.topic}.predictions", f"{job.topic}.dead-letters"]
        with open_admin(cluster.connection) as admin:
            return {
                (
                    find_topic(admin, name).replicas,
                    topic_configs(admin, name)["min.insync.replicas"],
                )
                for name in names
            }

    like, other = (Job(cluster, tmp_path, 1, {"min.insync.replicas": "2"}) for _ in range(2))
    with pytest.raises(StreamSFMError, match=r"only 3 broker.*set replication_factor"):
        like.run(replication_factor=4)
    like.run()
    other.run(replication_factor=2)
    assert (replication(like), replication(other)) == ({(3, "2")}, {(2, "1")})
    other.run()
    assert f"{other.topic}.predictions has a replication factor of 2, not 3" in caplog.text


def test_a_topic_that_was_just_created_is_there_for_every_client(cluster):
    for number in range(12):
        with open_admin(cluster.connection) as one, open_admin(cluster.connection) as other:
            made = ensure_topic(one, f"fresh{number}", 1)
            assert find_topic(other, made.name) == made
            assert topic_configs(other, made.name)["cleanup.policy"] == "delete"


def test_offsets_are_found_after_their_leader_has_moved(cluster):
    partition = TopicPartition(cluster.new_topic(placement=[[1]]), 0)
    cluster.send(partition.topic, [b"one"])
    with open_admin(cluster.connection) as admin, open_consumer(cluster.connection) as consumer:

        def leader():
            return admin.describe_topics([partition.topic])[0]["partitions"][0]["leader_id"]

        assert edge_offsets(consumer, [partition], "latest") == {partition: 1}
        admin.alter_partition_reassignments({partition: [2]})
        wait_until(lambda: leader() == 2, "the move")
        assert edge_offsets(consumer, [partition], "latest") == {partition: 1}


def test_a_transaction_outlives_the_coordinator_of_its_group(cluster):
    partition = TopicPartition(cluster.new_topic(), 0)

    def commit(producer, group):
        producer.begin_transaction()
        producer.send_offsets_to_transaction({partition: OffsetAndMetadata(0)}, group)
        producer.commit_transaction()

    with open_producer(cluster.connection, transactional_id="a") as producer:
        producer.init_transactions()
        known = producer._transaction_manager
        for group in "bcdefg":  # until its coordinator is not the transaction's own
            known._consumer_group_coordinator = None
            commit(producer, group)
            if known._consumer_group_coordinator != known._transaction_coordinator:
                break
        with frozen(cluster, int(known._consumer_group_coordinator[-1])):
            with_deadline(lambda: commit(producer, group), 90)


def test_a_frozen_broker_stops_neither_a_worker_nor_a_start(cluster, tmp_path):
    running, starting = Job(cluster, tmp_path), Job(cluster, tmp_path)
    with open_admin(cluster.connection) as admin:
        leader = admin.describe_topics([running.topic])[0]["partitions"][0]["leader_id"]
    only_address = cluster.address.split(",")[leader - 1]
    running.send(RECORDS[:100])
    starting.send(RECORDS)
    with running.running(brokers=only_address, **PATIENT) as outputs:
        wait_until(lambda: len(outputs) == 100, "the first records")
        with frozen(cluster, leader):
            assert starting.run(**PATIENT).records_learned == 300
            running.send(RECORDS[100:])
            wait_until(lambda: len(running.ids()) == 300, "the other records", 120, 1)
    assert running.ids() == list(range(1, 301))
    assert behaviour(running.run()) == behaviour(undisturbed(RECORDS))


def test_partitions_with_no_leader_hold_up_no_other(cluster, tmp_path):
    """Broker 3 has the only replica of input 1, and of output 2."""
    job, port = Job(cluster, tmp_path, placement=[[1], [3], [2]]), free_port()
    output = cluster.new_topic(placement=[[1], [2], [3]])
    settings = {"output_topic": output, "replication_factor": 3, "metrics_port": port}

    def send(records, partition):
        job.send((orjson.dumps(record), None, None, partition) for record in records)

    with job.running(**settings) as outputs:
        for partition in range(3):
            send(RECORDS[50 * partition : 50 * partition + 50], partition)
        wait_until(lambda: len(outputs) == len(cluster.read(output)) == 150, "all partitions")
        cluster.control("kill", 3)
        send(RECORDS[150:175], 2)
        send(RECORDS[175:200], 0)
        wait_until(lambda: outputs[-1]["id"] == 200, "the healthy partition")
        wait_until(lambda: f"no leader for partition 1 of {job.topic}" in health(port), "/healthz")
        wait_until(lambda: read_metrics(port)["stalled_partitions"] == 2, "the metric")
        assert fetch(port, "/livez") == "ok\n"
    with job.running(**settings, until_end=True) as outputs:
        send(RECORDS[200:], 0)
        wait_until(lambda: "no leader" in health(port), "a start without the leaders")
        cluster.control("restart", 3)
        job.future.result(180)
    assert job.run(**settings).records_learned == 300
    assert sorted(one["id"] for one in cluster.read_json(output)) == list(range(1, 301))


def test_a_short_soak_loses_and_doubles_nothing(cluster, tmp_path):
    result = soak(cluster, tmp_path, list(FAULTS), workers=2, seed=0)
    assert result.records > 500
    assert not any(result.mishaps.values()), result
    assert 0 < result.parted_labels < 2 * LABEL_DELAY  # only those that waited for the one addition
