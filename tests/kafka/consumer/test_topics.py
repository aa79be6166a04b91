"""Several topics, and topics that are remade, grow, lose their offsets or have limits."""

import threading

import orjson
import pytest
from kafka import KafkaConsumer, TopicPartition
from kafka.errors import KafkaTimeoutError
from kafka.producer.sender import Sender

from benchmarks.kafka.broker import free_port
from benchmarks.kafka.faults import audit
from benchmarks.kafka.workers import read_metrics, running_fleet, synthetic_records, wait_until
from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.client import topics
from stream_sfm.kafka.client.clients import confirm, open_admin, open_producer
from stream_sfm.kafka.client.connection import Connection
from stream_sfm.kafka.consumer import feed
from stream_sfm.kafka.consumer.sink import Sink
from stream_sfm.kafka.consumer.topic_watch import TopicWatch
from stream_sfm.kafka.roles import role
from tests.kafka.support import Job, behaviour, health, undisturbed

pytestmark = pytest.mark.usefixtures("no_history")

RECORDS = synthetic_records(300)
FEATURES = {"role": "features", "dim": 8}


def feature_ids(job):
    return sorted(vector["id"] for vector in job.broker.read_json(f"{job.topic}.features"))


def add_partitions(job, count):
    with open_admin(job.broker.connection) as admin:
        admin.create_partitions({job.topic: count})
        wait_until(lambda: topics.find_topic(admin, job.topic).partitions == count, "partitions")


def test_two_workers_share_topics_with_different_partition_counts(broker, tmp_path):
    wide = broker.new_topic(5)
    with running_fleet(broker, tmp_path, 2, f"--topic={wide}") as fleet:
        workers = [fleet.start("a"), fleet.start("b")]
        broker.send(fleet.topic, RECORDS[:100])
        wait_until(lambda: sorted(len(w.partitions()) for w in workers) == [2, 3], "the shares")
        broker.send(wide, RECORDS[100:])
        wait_until(lambda: len(fleet.predictions()) == 300, "both topics", pause=0.5)
        for worker in workers:
            worker.stop()
        fleet.start("a", "--until-end").wait()
    assert not any(audit(RECORDS, fleet.predictions(), fleet.shared_model()).values())


def test_a_topic_and_a_label_topic_can_be_added_to_a_group(job):
    second, labels = job.broker.new_topic(), job.broker.new_topic()
    job.send(RECORDS[:100])
    job.run()
    job.broker.send(second, [{"text": "no id"}, {"id": "late", "text": "disk full"}])
    job.broker.send(labels, [{"id": "late", "label": "ok"}])
    assert job.run(topic=[job.topic, second], label_topic=labels).records_learned == 101
    assert job.ids()[100:] == [f"{second}:0:0", "late"]


def test_a_topic_that_is_made_again_under_a_running_worker_is_not_read_from_the_middle(
    job, monkeypatch
):
    """The worker is held, so that its next fetch finds the new topic at the old offset."""
    going, waiting, fetch = threading.Event(), threading.Event(), feed.InputFeed.fetch

    def held(*arguments):
        if not going.is_set():
            waiting.set()
            going.wait()
        fetch(*arguments)

    going.set()
    monkeypatch.setattr(feed.InputFeed, "fetch", held)
    monkeypatch.setattr(TopicWatch, "look_if_due", lambda _: None)
    job.send(RECORDS[:20])
    with (
        pytest.raises(StreamSFMError, match=r"made again; --force"),
        job.running(**FEATURES) as got,
    ):
        wait_until(lambda: len(got) == 20, "the old topic")
        going.clear()
        waiting.wait(60)
        with open_admin(job.broker.connection) as admin:
            admin.delete_topics([job.topic])
            admin.create_topics([job.topic], wait_for_metadata=True)
        job.send(RECORDS[20:])
        going.set()
        job.future.exception(120)
    job.run(**FEATURES, force=True)
    assert feature_ids(job) == list(range(1, 301))


def test_start_latest_reads_an_added_partition_from_its_beginning(job):
    job.send(RECORDS[:100])
    job.run(**FEATURES, start="latest")
    add_partitions(job, 2)
    job.send((orjson.dumps(record), None, None, 1) for record in RECORDS[100:])
    job.run(**FEATURES, start="latest")
    assert feature_ids(job) == list(range(101, 301))


def test_a_worker_that_comes_back_under_its_name_takes_in_added_partitions(job, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("stream_sfm.kafka.client.group.Group.leave", lambda *_: None)  # as if killed
        job.run(**FEATURES, session_seconds=300)
    add_partitions(job, 3)
    job.send(RECORDS)
    with job.running(**FEATURES, session_seconds=300) as outputs:
        wait_until(lambda: len(outputs) == 300, "every partition", 60)


def test_a_group_whose_offsets_have_expired_repeats_and_skips_nothing(broker, tmp_path, caplog):
    job = Job(broker, tmp_path, partitions=3)
    for part, start in [
        (RECORDS[:100], "earliest"),
        (RECORDS[100:200], "earliest"),
        (RECORDS[200:], "latest"),
    ]:
        job.send(part)
        job.run(**FEATURES, start=start)
        with open_admin(broker.connection) as admin:  # which is what expiry does
            admin.delete_groups([job.topic])
    assert feature_ids(job) == list(range(1, 301))
    assert "has lost its offsets" in caplog.text
    job.run(**FEATURES, group="another-" + job.topic)
    assert len(feature_ids(job)) == 600


def test_a_transactions_marker_that_compaction_has_emptied(broker, tmp_path):
    configs = {"cleanup.policy": "compact", "segment.ms": "1", "min.cleanable.dirty.ratio": "0"}
    job = Job(broker, tmp_path, configs=configs | {"delete.retention.ms": "0"})
    for start in range(2):  # the second start aborts what the first left open
        with open_producer(broker.connection, transactional_id=job.topic) as producer:
            producer.init_transactions()
            if start == 0:
                producer.begin_transaction()
                confirm(producer, [producer.send(job.topic, b"never committed", b"key")])

    def trips_the_plain_client():
        job.send(RECORDS[:1])
        options = {"isolation_level": "read_committed", "auto_offset_reset": "earliest"}
        with KafkaConsumer(bootstrap_servers=broker.address, **options) as plain:
            plain.assign([TopicPartition(job.topic, 0)])
            try:
                plain.poll(500)
            except RuntimeError:
                return True

    wait_until(trips_the_plain_client, "the cleaner", pause=0.5)
    job.send(RECORDS[1:])
    job.run()
    assert (set(job.ids()), job.dead_letters()) == (set(range(1, 301)), [])


def test_a_limit_that_cannot_be_read_is_found_by_trial(job, monkeypatch):
    output, dead = (job.broker.new_topic(1, {"max.message.bytes": "20000"}) for _ in range(2))
    read = topics.topic_configs
    monkeypatch.setattr(
        topics, "topic_configs", lambda a, name: None if name in (output, dead) else read(a, name)
    )
    job.send([*RECORDS, b"x" * 25_000])
    assert behaviour(job.run(output_topic=output, dead_letter_topic=dead)) == behaviour(
        undisturbed(RECORDS)
    )
    assert [prediction["id"] for prediction in job.broker.read_json(output)] == list(range(1, 301))
    assert dict(job.broker.read(dead)[0].headers)["stream-sfm.truncated"] == b"25000"


@pytest.mark.parametrize("compression", ["none", "gzip"])
def test_requests_keep_to_the_size_and_compression_that_are_set(job, monkeypatch, compression):
    sent, build = [], Sender._produce_request

    def noted(sender, node, acks, timeout, batches):
        sent.append((timeout, [bytes(batch.records.buffer()) for batch in batches]))
        return build(sender, node, acks, timeout, batches)

    job.send([*RECORDS, b"x" * 100_000])
    monkeypatch.setattr(Sender, "_produce_request", noted)
    job.run(max_request_bytes=20_000, request_seconds=40, compression=compression, dim=64)
    assert {timeout for timeout, _ in sent} == {40_000}
    assert max(sum(map(len, batches)) for _, batches in sent) <= 20_000
    codecs = {batch[22] & 7 for _, batches in sent for batch in batches}
    assert codecs - {0} == ({1} if compression == "gzip" else set())
    assert len(job.ids()) == 300


def test_a_config_that_the_broker_refuses_is_done_without_or_explained(broker, caplog):
    with open_admin(broker.connection) as admin:
        topics.ensure_topic(admin, "modest", 1, wishes={"max.message.bytes": "-5"})
        assert "Invalid value -5" in caplog.text
        with pytest.raises(StreamSFMError, match=r"cannot be created.*Invalid value -5"):
            topics.ensure_topic(admin, "strict", 1, {"max.message.bytes": "-5"})


@pytest.mark.parametrize(("version", "said"), [((2, 4), "frozen worker"), ((2, 7), "no ids")])
def test_brokers_that_are_too_old_are_refused(job, monkeypatch, version, said):
    """The clients speak only what that release did."""
    options = Connection.client_options
    monkeypatch.setattr(
        Connection, "client_options", lambda c: options(c) | {"api_version": version}
    )
    with pytest.raises(StreamSFMError, match=f"{said}.*Kafka 2.8"):
        job.run()


def test_a_producers_open_transaction_is_named_as_the_cause_of_a_stall(job, monkeypatch, caplog):
    monkeypatch.setattr(feed, "_STALLED_SECONDS", 0.5)
    port = free_port()
    with (
        open_producer(job.broker.connection, transactional_id=job.topic) as producer,
        job.running(**FEATURES, metrics_port=port) as outputs,
    ):
        producer.init_transactions()
        producer.begin_transaction()
        confirm(producer, [producer.send(job.topic, orjson.dumps(RECORDS[0]))])
        wait_until(lambda: "transaction may be open" in caplog.text, "the warning")
        wait_until(lambda: read_metrics(port)["stalled_partitions"] == 1, "the metric")
        producer.commit_transaction()
        wait_until(lambda: outputs and not read_metrics(port)["stalled_partitions"], "the record")


def test_the_model_works_on_while_a_commit_waits_and_a_failure_loses_nothing(job, monkeypatch):
    records, port = synthetic_records(12_000), free_port()
    calls, commit, answer = [], Sink.commit, role.predictions

    def stalled_once(sink, results, positions):
        if results.outputs and "failed" not in calls:
            before = len(calls)
            job.send(records[100:])
            wait_until(lambda: len(calls) > before, "the next batch to be answered")
            wait_until(lambda: "commit is stalled" in health(port), "/healthz")
            calls.append("failed")
            raise KafkaTimeoutError
        commit(sink, results, positions)

    def counted(*arguments):
        calls.append("answered")
        return answer(*arguments)

    monkeypatch.setattr(Sink, "commit", stalled_once)
    monkeypatch.setattr("stream_sfm.kafka.roles.learner.predictions", counted)
    monkeypatch.setattr("stream_sfm.kafka.consumer.loop._SLOW_COMMIT_SECONDS", 0.1)
    monkeypatch.setattr("stream_sfm.kafka.consumer.loop._MOST_SECONDS_UNPAUSED", 3600)
    job.send(records[:100])
    with job.running(metrics_port=port, exchange_seconds=7200) as outputs:
        wait_until(lambda: len(outputs) == 12_000 or job.future.done(), "the records")
    assert behaviour(job.future.result()) == behaviour(undisturbed(records))
    assert ("failed" in calls, job.ids()) == (True, list(range(1, 12_001)))
