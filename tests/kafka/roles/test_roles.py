"""Predicting only, publishing features, and the set-ups in consumers/."""

import runpy
import signal
from pathlib import Path

import numpy as np
import orjson
import pytest

from benchmarks.kafka.broker import free_port
from benchmarks.kafka.workers import synthetic_records, wait_until
from stream_sfm import consume
from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.client.clients import open_admin
from stream_sfm.kafka.client.topics import ensure_topic
from stream_sfm.maps.pipeline import FeaturePipeline
from stream_sfm.model.storage import model_file
from tests.kafka.support import Job, undisturbed

pytestmark = pytest.mark.usefixtures("no_history")

CONSUMERS = Path(__file__).parents[3] / "consumers"
RECORDS = synthetic_records(400)
TEXTS = [record["text"] for record in RECORDS]


def probabilities(predictions):
    return [list(prediction["proba"].values()) for prediction in predictions]


def test_a_model_file_predicts_and_stays_as_it_is(job, tmp_path):
    model = undisturbed(RECORDS[:200])
    model_file.save(model, tmp_path / "m.sfm")
    for part in (RECORDS[200:300], [{"id": 1, "label": "late"}, *RECORDS[300:]]):
        job.send(part)
        assert job.run(role="predict", model=tmp_path / "m.sfm").records_learned == 200
    assert probabilities(job.predictions()) == model.run(TEXTS[200:]).outputs.tolist()
    assert job.dead_letters() == []


def test_a_replica_follows_the_learner_and_names_the_version(job, tmp_path):
    replica, versions = Job(job.broker, tmp_path), {}
    settings = {"role": "predict", "model_topic": job.model_topic, "exchange_seconds": 0.05}
    job.send(RECORDS[:100])
    versions[100] = job.run()
    with pytest.raises(StreamSFMError, match="give replicas another group"):
        replica.run(**settings, group=job.topic)
    with replica.running(**settings) as outputs:
        replica.send(RECORDS[:1])
        wait_until(lambda: outputs, "the first prediction")
        job.send(RECORDS[100:])
        versions[400] = job.run()

        def has_swapped():
            replica.send(RECORDS[:1])
            return outputs[-1]["model_version"] == 400

        wait_until(has_swapped, "the new model")
    assert outputs[0]["model_version"] == 100
    expected = [versions[o["model_version"]].run(TEXTS[:1]).outputs[0].tolist() for o in outputs]
    assert probabilities(outputs) == expected


def test_min_probability_changes_for_a_group_and_a_replica_may_have_its_own(job, tmp_path):
    def not_sure(predictions, bar):
        expected = [max(one["proba"].values()) < bar for one in predictions]
        assert [one["prediction"] is None for one in predictions] == expected
        return sum(expected)

    job.send(RECORDS[:50])
    job.run()
    job.send(RECORDS[50:100])
    assert job.run(min_probability=0.8).settings.min_probability == 0.8
    assert 0 < not_sure(job.predictions()[50:], 0.8) < 50
    replica = Job(job.broker, tmp_path)
    replica.send(RECORDS[100:])
    replica.run(role="predict", model_topic=job.model_topic, min_probability=0.95)
    assert 0 < not_sure(replica.predictions(), 0.95) < 300


def test_sparse_features(job):
    job.send([*RECORDS[:5], {"id": 1, "label": "late"}])
    assert job.run(role="features", map="cws", dim=64, bits=2) is None
    rows = np.zeros((5, 64), np.float32)
    for row, vector in zip(rows, job.broker.read_json(f"{job.topic}.features"), strict=True):
        row[vector["indices"]] = vector["values"]
    assert (rows == FeaturePipeline(map="cws", dim=64, bits=2).features(TEXTS[:5]).toarray()).all()


@pytest.fixture
def fill(broker, tmp_path, monkeypatch):
    """Points the set-ups at the broker, and gives a function that fills one of their topics."""
    monkeypatch.chdir(tmp_path)
    given = {"BROKERS": broker.address, "UNTIL_END": "true", "METRICS_PORT": free_port()}
    for name, value in given.items():
        monkeypatch.setenv(f"STREAM_SFM_{name}", str(value))

    def send(topic, records):
        with open_admin(broker.connection) as admin:
            ensure_topic(admin, topic, 1)
        broker.send(topic, records)

    return send


def test_log_triage(broker, fill):
    headers = [[("severity", r["label"].encode())] if r["id"] <= 300 else [] for r in RECORDS]
    fill("logs", [(text.encode(), None, h) for text, h in zip(TEXTS, headers, strict=True)])
    consume(CONSUMERS / "log_triage.toml")
    said = [prediction["prediction"] for prediction in broker.read_json("logs.triaged")]
    assert sum(s == r["label"] for s, r in zip(said[300:], RECORDS[300:], strict=True)) >= 90


def test_late_labels(broker, fill):
    for topic, make in {
        "messages": lambda r: {"message": {"id": r["id"], "body": r["text"]}},
        "messages.reports": lambda r: {"message": {"id": r["id"]}, "verdict": r["label"]},
    }.items():
        fill(topic, [orjson.dumps(make(record)) for record in RECORDS])
    assert consume(CONSUMERS / "late_labels.toml")._model.records_learned == 400
    assert len(broker.read("messages.predictions")) == 400


def test_feature_publisher(broker, fill):
    fill("strings", RECORDS)
    consume(CONSUMERS / "feature_publisher.toml")
    vectors = broker.read_json("strings.features")
    assert [(v["id"], v["label"]) for v in vectors] == [(r["id"], r["label"]) for r in RECORDS]
    found = np.array([vector["values"] for vector in vectors], np.float32)
    assert (found == FeaturePipeline(dim=256, beta=200).features(TEXTS)).all()


def test_embedded(fill, capsys, monkeypatch):
    fill("events", RECORDS)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setattr("logging.basicConfig", lambda **_: None)
    runpy.run_path(str(CONSUMERS / "embedded.py"), run_name="__main__")
    assert "'network'" in capsys.readouterr().out
    assert model_file.load("events.sfm").records_learned == 400
