"""Streams that cannot be used: from their start, from later on, or since labels go astray."""

import zlib
from concurrent.futures import wait

import orjson
import pytest

from benchmarks.kafka.broker import free_port
from benchmarks.kafka.workers import read_metrics, synthetic_records, wait_until
from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.consumer import label_watch, record_watch
from tests.kafka.support import Job, health

pytestmark = pytest.mark.usefixtures("no_history")

RECORDS = synthetic_records(300)
BAD = [b"not json %d" % number for number in range(100)]


def renamed(records, **names):
    return [{names.get(key, key): value for key, value in one.items()} for one in records]


@pytest.mark.parametrize(
    ("records", "said", "cure"),
    [
        (
            renamed(RECORDS, text="message"),
            "lack the text field 'text'.*fields are id, message, label.*--text message",
            {"text": "message"},
        ),
        (renamed(RECORDS[:3], text="body"), "first 3 records.*--text body", {"text": "body"}),
        (
            [{"id": r["id"], "log": {"entry": r["text"]}} for r in RECORDS],
            "all refused.*no text.*--text log.entry",
            {"text": "log.entry"},
        ),
        ([r["text"].encode() for r in RECORDS], "not JSON.*setting format", {"format": "text"}),
    ],
)
def test_a_wrong_set_up_stops_and_the_corrected_one_reads_everything(job, records, said, cure):
    job.send(records)
    with pytest.raises(StreamSFMError, match=said):
        job.run()
    job.run(**cure)
    assert (len(job.ids()), job.dead_letters()) == (len(records), [])


def test_a_wrong_set_up_shows_on_a_trickle_and_in_a_role_that_does_not_learn(job, monkeypatch):
    """One word under an unusual name could be a label's author, until several have come."""
    monkeypatch.setattr(record_watch, "_QUIET_SECONDS", 600)
    with pytest.raises(StreamSFMError, match="--text host"), job.running(role="features", dim=8):
        for count in range(1, 1000):
            job.send([{"id": count, "host": f"shop{count}.example", "label": "ok"}])
            if wait([job.future], 0.1).done:
                break
    job.run(role="features", dim=8, text="host")
    assert len(job.broker.read(f"{job.topic}.features")) == count


def test_a_misnamed_label_stops_even_when_the_records_are_right(job):
    labels = job.broker.new_topic()
    job.send({"id": r["id"], "text": r["text"]} for r in RECORDS)
    job.broker.send(labels, ({"id": r["id"], "class": r["label"]} for r in RECORDS))
    with pytest.raises(StreamSFMError, match=f"of '{labels}'.*id, class.*settings label"):
        job.run(label_topic=labels)
    assert job.run(label_topic=labels, label="class").records_learned == 300


def test_a_stream_may_begin_with_labels_or_with_bad_records(job):
    extra = {"by": "rules", "at": "2026-01-05T10:00:00Z"}
    job.send([*BAD[:5], *({"id": r["id"], "label": r["label"], **extra} for r in RECORDS)])
    job.run()
    assert len(job.dead_letters()) == 5
    job.send([*BAD, *({"id": r["id"], "text": r["text"]} for r in RECORDS)])
    assert job.run().records_learned == 300
    assert len(job.dead_letters()) == 105


def test_force_takes_the_records_as_they_are(job):
    job.send(BAD)
    job.run(force=True)
    assert len(job.dead_letters()) == 100


def test_a_stream_that_turns_bad_fails_the_health_check_until_it_mends(job, caplog):
    port = free_port()
    job.send(RECORDS[:100])
    job.run()
    job.send(BAD)  # a restart in the bad stretch must not take it for a wrong set-up
    with job.running(metrics_port=port) as outputs:
        wait_until(lambda: "all refused" in health(port), "the bad records")
        wait_until(lambda: read_metrics(port)["bad_records_in_a_row"] == 100, "the metric")
        job.send(RECORDS[100:101])
        wait_until(lambda: outputs and health(port) == "ok", "the good record")
        job.send(renamed(RECORDS[101:], text="message"))
        wait_until(lambda: "--text message" in health(port), "the renamed field")
        assert read_metrics(port)["healthy"] == 0
    assert "the latest records of" in caplog.text
    assert len(job.dead_letters()) == 100


@pytest.mark.parametrize("mixed", [False, True])
def test_labels_from_another_partitioner_get_a_warning(broker, tmp_path, caplog, mixed):
    def by_crc32(record, field):  # as librdkafka does; `send` hashes as Java does
        key = str(record["id"]).encode()
        value = orjson.dumps({"id": record["id"], field: record[field]})
        return value, key, None, zlib.crc32(key) % 6 if mixed else None

    job = Job(broker, tmp_path, partitions=6)
    job.send(by_crc32(record, "text") for record in RECORDS)
    job.send({"id": record["id"], "label": record["label"]} for record in RECORDS)
    assert (job.run().records_learned < 100) == mixed
    assert ("partitioner" in caplog.text) == mixed


def test_labels_that_only_come_early_get_no_warning():
    watch = label_watch.LabelWatch()
    steps = [(0, 0, 0), (200, 0, 0), (200, 500, 60), (700, 600, 600)]
    said = []
    for step in steps:
        gauges = dict(zip(("waiting_labels", "joined_total", "waiting_records"), step, strict=True))
        watch.update(gauges, last=True)
        said.append((watch.share, bool(watch.problem())))
    assert said == [(None, False), (1, False), (0, False), (500 / 600, True)]
