"""One consumer on a real broker."""

import json
import random
import shutil
import time
import urllib.error
from pathlib import Path

import msgpack
import orjson
import pytest
from kafka import OffsetAndMetadata, TopicPartition
from sklearn.metrics import roc_auc_score

from benchmarks.data import read_stream, stream_path
from benchmarks.kafka.broker import free_port
from benchmarks.kafka.workers import fetch, read_metrics, synthetic_records, wait_until
from stream_sfm.cli.main import main
from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.client.clients import confirm, open_admin, open_consumer, open_producer
from stream_sfm.kafka.sharing.model_topic import load_from_topic
from stream_sfm.kafka.sharing.state_folder import load_from_folder
from tests.kafka.broker import PASSWORD, USER
from tests.kafka.support import Job, behaviour, undisturbed

pytestmark = pytest.mark.usefixtures("no_history")

RECORDS = synthetic_records(300)


def command(*words):
    assert main([str(word) for word in words]) == 0


def flags(job, **others):
    return [f"--{name}={value}" for name, value in (job.settings | others).items()]


def lines(path):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]


def test_sms_spam_through_kafka_equals_its_replay(job, data, tmp_path, capsys):
    source = [stream_path("sms_spam"), "--text=text", "--label=label"]
    command("produce", *source, "--brokers", job.broker.address, "--topic", job.topic)
    command("consume", *flags(job), "--state", job.state, "--heads=sfm", "--until-end")
    command("replay", *source, "--heads=sfm", "--predictions", tmp_path / "replay.jsonl")
    predictions = job.predictions()
    assert len(predictions) == 5574
    assert predictions == lines(tmp_path / "replay.jsonl")
    is_spam = [label == "spam" for label in read_stream("sms_spam")[1]]
    assert roc_auc_score(is_spam, [p["proba"].get("spam", 0) for p in predictions]) >= 0.98
    capsys.readouterr()
    command("inspect", job.state, "--json")
    assert json.loads(capsys.readouterr().out)["records_learned"] == 5574


def test_a_replays_model_goes_on_exactly_where_the_replay_would_have(job, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, records in {"old.jsonl": RECORDS[:200], "all.jsonl": RECORDS}.items():
        Path(name).write_text("".join(json.dumps(record) + "\n" for record in records))
    command("replay", "old.jsonl", "--save", "old.sfm")
    command("replay", "all.jsonl", "--predictions", "replay.jsonl")
    for part in (RECORDS[200:250], RECORDS[250:]):  # the same command restarts it
        job.send(part)
        job.run(model="old.sfm")
    assert job.predictions() == lines("replay.jsonl")[200:]
    with pytest.raises(StreamSFMError, match="dim"):
        job.run(dim=64)


def test_a_thousand_bad_records_become_dead_letters_and_leave_the_model_alone(job):
    kinds = [
        b"not json %d",
        b'{"id": %d}',
        b'{"text": %d, "label": "ok"}',
        b'\xff\xfe{"text": "%d"}',
        b'{"text": "%d", "label": "' + b"x" * 2000 + b'"}',
        b'{"text": "%d' + b"y" * 6000 + b'", "label": "huge"}',
        b'{"label": "no id %d"}',
        b"[%d]",
    ]
    bad = [kinds[number % len(kinds)] % number for number in range(1000)]
    good, chance = synthetic_records(1500), random.Random(0)
    stream = list(good)
    for value in bad:
        stream.insert(chance.randrange(len(stream) + 1), (value, b"key", [("trace", b"7")]))
    job.send(stream)
    assert behaviour(job.run(max_record_bytes=5000)) == behaviour(undisturbed(good))
    assert job.ids() == [record["id"] for record in good]
    letters = job.dead_letters()
    assert sorted(letter.value for letter in letters) == sorted(bad)
    for letter in letters:
        headers = dict(letter.headers)
        assert stream[int(headers["stream-sfm.offset"])][:2] == (letter.value, letter.key)
        assert (headers["stream-sfm.topic"], headers["trace"]) == (job.topic.encode(), b"7")
        assert headers["stream-sfm.reason"]


def test_what_is_too_large_for_its_topic_does_not_stop_the_consumer(job):
    output, dead = (job.broker.new_topic(1, {"max.message.bytes": "4000"}) for _ in range(2))
    job.send([b"x" * 900_000, (b'{"text": "a"}', b"k" * 5000), RECORDS[0]])
    job.run(output_topic=output, dead_letter_topic=dead)
    assert [prediction["id"] for prediction in job.broker.read_json(output)] == [1]
    undecodable, long_key = (dict(letter.headers) for letter in job.broker.read(dead))
    assert undecodable["stream-sfm.truncated"] == b"900000"
    assert b"too large for" in long_key["stream-sfm.reason"]


def test_msgpack_in_every_compression_delivered_at_least_once(job):
    for number, codec in enumerate(["gzip", "snappy", "lz4", "zstd"]):
        part = RECORDS[75 * number : 75 * (number + 1)]
        job.send([msgpack.packb({"event": record}) for record in part], compression_type=codec)
    paths = {name: f"event.{name}" for name in ("id", "text", "label")}
    for _ in range(2):
        model = job.run(format="msgpack", delivery="at-least-once", **paths)
    assert behaviour(model) == behaviour(undisturbed(RECORDS))
    assert job.ids() == list(range(1, 301))


def test_the_end_is_found_past_aborted_records_markers_and_tombstones(job):
    assert job.run().records_learned == 0
    values = [orjson.dumps({"text": r["text"], "label": r["label"]}) for r in RECORDS[:3]]
    with open_producer(job.broker.connection, transactional_id=job.topic) as producer:
        producer.init_transactions()
        for batch, keep in [(values, False), ([*values[:2], None], True), (values, False)]:
            producer.begin_transaction()
            confirm(producer, [producer.send(job.topic, value, b"key") for value in batch])
            producer.commit_transaction() if keep else producer.abort_transaction()
    assert job.run().records_learned == 2
    assert (job.ids(), job.dead_letters()) == (["0:4", "0:5"], [])


def test_a_compacted_topic(broker, tmp_path):
    configs = {"cleanup.policy": "compact", "segment.ms": "1", "min.cleanable.dirty.ratio": "0"}
    job = Job(broker, tmp_path, configs=configs)
    for part in (RECORDS[:20], RECORDS[5:15], RECORDS[20:21], RECORDS[21:22]):
        job.send(part)
    wait_until(lambda: len(broker.read(job.topic)) == 22, "compaction")
    assert job.run().records_learned == 22
    assert sorted(job.ids()) == list(range(1, 23))


def test_a_damaged_or_empty_disk_and_a_lost_model_topic_each_lose_nothing(job):
    def damage_newest():
        max(job.state.glob("checkpoint-*")).write_bytes(b"rubbish")

    def delete_model_topic():
        with open_admin(job.broker.connection) as admin:
            admin.delete_topics([job.model_topic])
            wait_until(lambda: job.model_topic not in admin.list_topics(), "the deletion")

    def empty_disk():
        shutil.rmtree(job.state)

    mishaps = [
        [],
        [damage_newest, delete_model_topic],
        [empty_disk],
        [empty_disk, delete_model_topic],
    ]
    for number, steps in enumerate(mishaps):
        for step in steps:
            step()
        job.send(RECORDS[75 * number : 75 * (number + 1)])
        model = job.run(force=steps == mishaps[-1])  # then it is all learned again
        assert behaviour(model) == behaviour(undisturbed(RECORDS[: 75 * (number + 1)]))
    assert job.ids() == list(range(1, 301))


def test_records_lost_to_retention_stop_the_consumer_until_it_is_forced(job):
    job.send(RECORDS[:100])
    job.run()
    job.send(RECORDS[100:])
    with open_admin(job.broker.connection) as admin:
        admin.delete_records({TopicPartition(job.topic, 0): 150})
    with pytest.raises(StreamSFMError, match=r"offsets 100 to 149 are needed.*--force"):
        job.run()
    assert job.run(force=True).records_learned == 250
    with open_consumer(job.broker.connection, group_id=job.topic) as operator:
        operator.commit({TopicPartition(job.topic, 0): OffsetAndMetadata(200)})
    with pytest.raises(StreamSFMError, match="set back to offset 200, but the model is at 300"):
        job.run()


def test_the_state_of_another_group_or_topic_is_refused_until_forced(job):
    job.send(RECORDS[:100])
    job.run()
    with pytest.raises(StreamSFMError, match=f"belongs to the group '{job.topic}'.*--force"):
        job.run(group="another")
    with open_admin(job.broker.connection) as admin:
        admin.delete_topics([job.topic])
        admin.create_topics([job.topic], wait_for_metadata=True)
    job.send(RECORDS[100:])
    with pytest.raises(StreamSFMError, match="belongs to"):
        job.run()
    assert behaviour(job.run(force=True)) == behaviour(undisturbed(RECORDS))
    assert load_from_folder(job.state).records_learned == job.run().records_learned == 300


def test_the_model_topic_stays_bounded_and_ignores_rubbish(job, monkeypatch):
    monkeypatch.setattr("stream_sfm.kafka.roles.learner.take_journal", lambda model: None)
    with job.running(exchange_seconds=0.01, checkpoint_seconds=0.01, dim=64):
        for count in range(50, 301, 50):
            job.send(RECORDS[count - 50 : count])
            wait_until(lambda count=count: _published(job) == count, "a snapshot")
            job.broker.send(job.model_topic, [b"rubbish"])
    ids = {piece.value[11:27] for piece in job.broker.read(job.model_topic)} - {b""}
    assert len(ids) == 2


def _published(job):
    try:
        return load_from_topic(job.broker.connection, job.model_topic).records_learned
    except StreamSFMError:
        return None


def test_a_model_topic_that_kafka_would_trim_is_refused(job):
    with pytest.raises(StreamSFMError, match=r"needs retention\.ms=-1"):
        job.run(model_topic=job.broker.new_topic())


def test_start_latest_skips_only_what_was_there_at_the_first_start(job):
    for part in (RECORDS[:100], RECORDS[100:]):
        job.send(part)
        model = job.run(start="latest")
    assert (model.records_learned, job.ids()) == (200, list(range(101, 301)))


def test_a_missing_topic_is_named_at_once(job, capsys):
    assert main(["consume", *flags(job, topic="nowhere"), "--log-format=json"]) == 1
    logged = json.loads(capsys.readouterr().err)
    assert (logged["level"], logged["message"]) == ("error", "there is no topic 'nowhere'")


def test_sasl_ssl_works_and_a_wrong_password_is_not_shown(job, tmp_path, monkeypatch, capsys):
    job.send(RECORDS)
    (tmp_path / "password").write_text(PASSWORD + "\n")
    secure = ["consume", *flags(job, brokers=job.broker.secure_address), "--until-end"]
    secure += [
        f"--tls-ca={job.broker.ca_file}",
        "--sasl-mechanism=PLAIN",
        f"--sasl-username={USER}",
    ]
    command(*secure, "--sasl-password-file", tmp_path / "password")
    assert len(job.ids()) == 300
    monkeypatch.setenv("STREAM_SFM_SASL_PASSWORD", "wrong-battery-0815")
    assert main(secure) == 1
    said = "".join(capsys.readouterr())
    assert f"refused the login of '{USER}'" in said
    assert "wrong-battery" not in said and PASSWORD not in said


def test_metrics_and_health(job):
    port = free_port()
    job.send(
        [*RECORDS, b"bad", (None, b"gone"), {"id": "w", "text": "a"}, {"id": "l", "label": "ok"}]
    )
    with job.running(metrics_port=port) as outputs:
        wait_until(lambda: outputs and read_metrics(port)["records_total"] == 304, "the metrics")
        metrics = read_metrics(port)
        assert fetch(port, "/healthz") == "ok\n"
        with pytest.raises(urllib.error.HTTPError, match="404"):
            fetch(port, "/other")
        with pytest.raises(StreamSFMError, match="in use by another process"):
            job.run()
        with pytest.raises(StreamSFMError, match=f"metrics_port {port}"):
            job.run(state=None, metrics_port=port)
    ones = ["dead_letters_total", "tombstones_total", "waiting_records", "waiting_labels"]
    expected = dict.fromkeys(ones, 1) | {"records_learned": 300, "latency_seconds_count": 301}
    assert {name: metrics[name] for name in expected} == expected
    wrong = [o["prediction"] != r["label"] for o, r in zip(outputs, RECORDS, strict=False)]
    assert metrics["error"] == pytest.approx(sum(wrong) / 300)
    assert min(metrics[n] for n in ("log_loss", "dictionary_size", "checkpoint_age_seconds")) > 0
    assert {"lag", "loss_drifts_total", "input_drifts_total"} <= metrics.keys()


def test_late_labels_on_two_topics_survive_the_loss_of_the_disk(broker, tmp_path):
    job, label_topic = Job(broker, tmp_path, partitions=3), broker.new_topic(3)
    with pytest.raises(StreamSFMError, match="need the same number"):
        job.run(label_topic=broker.new_topic(2))
    labels = [{"id": record["id"], "label": record["label"]} for record in RECORDS]
    broker.send(label_topic, labels[:50])  # these come first
    job.send({"id": record["id"], "text": record["text"]} for record in RECORDS)
    assert job.run(label_topic=label_topic).records_learned == 50
    shutil.rmtree(job.state)
    broker.send(label_topic, labels[40:280])  # ten come twice, and twenty never
    port = free_port()
    with job.running(label_topic=label_topic, metrics_port=port):
        wait_until(lambda: job.state.exists() and _labels_scored(port) == 230, "the labels")
        metrics = read_metrics(port)
    assert (metrics["repeated_labels_total"], metrics["waiting_records"]) == (10, 20)
    served = {prediction["id"]: prediction["prediction"] for prediction in job.predictions()}
    wrong = [served[record["id"]] != record["label"] for record in RECORDS[50:280]]
    assert metrics["error"] == pytest.approx(sum(wrong) / 230)
    assert (len(job.ids()), job.future.result().records_learned) == (300, 280)


def _labels_scored(port):
    try:
        return read_metrics(port)["labels_total"]
    except OSError:
        return None


def test_a_backlog_on_two_topics_is_read_in_order_of_time(job):
    records, label_topic, start = synthetic_records(12_000), job.broker.new_topic(), time.time()

    def stamped(record, fields, delay):
        value = orjson.dumps({name: record[name] for name in fields})
        return value, None, None, None, int(start * 1000) - 20_000 + record["id"] + delay

    job.send(stamped(record, ("id", "text"), 0) for record in records)
    job.broker.send(label_topic, (stamped(record, ("id", "label"), 30) for record in records))
    model = job.run(label_topic=label_topic, max_waiting=40, heads="position")
    assert model.records_learned == 12_000
