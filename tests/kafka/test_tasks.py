"""What holds for every task, and for several fields, on a real broker."""

import copy
import io
import json

import fastavro
import pytest
from kafka import KafkaProducer

from benchmarks.kafka.broker import free_port
from benchmarks.kafka.workers import fetch, wait_until
from stream_sfm.cli.main import main
from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.roles import learner
from stream_sfm.model.merging import journal
from stream_sfm.model.model import Model
from stream_sfm.model.settings import Settings
from stream_sfm.model.storage import model_file
from stream_sfm.records.fields import Fields
from stream_sfm.records.output import PREDICTION_SCHEMA
from tests.kafka.support import Job
from tests.records.schemas import stand_in  # noqa: F401
from tests.replay.support import write_rows
from tests.tasks.contract import (
    FIELDS,
    FLAGS,
    KEYS,
    essence,
    every_task,
    expected,
    labels,
    records,
    state,
    unlabelled,
)

pytestmark = pytest.mark.usefixtures("no_history")

METRICS = {"classification": "error", "multi-label": "precision_at_1", "regression": "rmse"}


@every_task
def test_a_file_a_topic_a_learner_and_a_replica_agree(job, tmp_path, capsys, request, task):
    given, saved = records(task, 200), tmp_path / "m.sfm"
    flags = ["--brokers", job.broker.address, "--topic", job.topic, "--task", task, *FLAGS]
    assert main(["produce", str(write_rows(tmp_path / "a.jsonl", given)), *flags]) == 0
    assert main(["replay", *flags, "--save", str(saved)]) == 0
    model, predictions = expected(task, given)
    assert state(job.run(task=task, **KEYS)) == state(model) == state(model_file.load(saved))
    assert list(map(essence, job.predictions())) == predictions

    registry, output = request.getfixturevalue("stand_in"), f"{job.topic}.avro"
    replica = {"role": "predict", "model_topic": job.model_topic, "group": output, "state": None}
    job.run(**replica, output_topic=output, output_format="avro", schema_registry=registry.url)
    values = (io.BytesIO(one.value[5:]) for one in job.broker.read(output))
    found = [fastavro.schemaless_reader(value, PREDICTION_SCHEMA) for value in values]
    assert list(map(essence, found)) == expected(task, unlabelled(given), model)[1]


@every_task
def test_what_waits_survives_on_the_model_topic(job, task):
    """The second worker has no folder and no flags, and gets labels and records that are due."""
    given, port = records(task, 120), free_port()
    job.send([*given[:50], *unlabelled(given[50:100]), *labels(given[100:])])
    job.run(task=task, state=None, **KEYS)
    job.send([*labels(given[50:100]), *unlabelled(given[100:])])
    with job.running(state=None, metrics_port=port) as outputs:
        wait_until(lambda: len(outputs) == 20 or job.future.done(), "the predictions")
        wait_until(lambda: f"\nstream_sfm_{METRICS[task]} " in fetch(port, "/metrics"), "a score")
    assert state(job.future.result()) == state(expected(task, given)[0])
    assert job.ids() == list(range(1, 121))


@every_task
def test_a_crash_after_a_commit_loses_and_doubles_nothing(job, task, monkeypatch):
    given, commit = records(task, 150), KafkaProducer.commit_transaction

    def crashing(producer):
        commit(producer)
        raise KeyboardInterrupt

    job.send([*unlabelled(given), *labels(given)])
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(learner, "BATCH", 100)
        patch.setattr(KafkaProducer, "commit_transaction", crashing)
        job.run(task=task, **KEYS)
    assert state(job.run()) == state(expected(task, given)[0])
    assert job.ids() == list(range(1, 151))


@every_task
def test_two_workers_learn_each_record_once(broker, tmp_path, task, monkeypatch):
    monkeypatch.setattr(journal, "is_short", lambda model: False)  # so that changes are merged
    job, given = Job(broker, tmp_path, partitions=2), records(task, 600)
    settings = {"task": task, "state": None, "exchange_seconds": 0.2, **KEYS}
    with job.running(**settings) as one, copy.copy(job).running(**settings) as other:
        sent = 0
        while sent < 300 or not (one and other):  # until both have their partition
            more = [{**given[(sent + n) % 600], "id": sent + n} for n in range(50)]
            job.send([(json.dumps(r).encode(), str(r["id"]).encode()) for r in more])
            sent += 50
            wait_until(lambda: len(one) + len(other) == sent, "the predictions")  # noqa: B023
    model = job.run(state=None)
    assert (model.records_learned, model.fields, model.settings.task) == (sent, FIELDS, task)
    assert sorted(job.ids()) == list(range(sent))


def test_a_group_keeps_its_task_and_fields_once_it_has_begun(job, tmp_path, capsys):
    job.run(task="multi-label", **KEYS)
    assert job.run().fields == FIELDS  # a worker that names none changes nothing
    job.send(records("regression", 100))
    with pytest.raises(StreamSFMError, match="lack the text field"):
        job.run(text=["title", "notes"])
    assert job.run(task="regression", **KEYS).records_learned == 100
    with pytest.raises(StreamSFMError, match="reads texts subject, body"):
        job.run(text="subject")
    flags = ["--brokers", job.broker.address, "--model-topic", job.model_topic, "--force"]
    for other in (Model(Settings(task="regression")), Model(fields=FIELDS)):
        model_file.save(other, tmp_path / "m.sfm")
        assert main(["restore", str(tmp_path / "m.sfm"), *flags]) == 1
        assert "start another group" in capsys.readouterr().err


def test_a_models_one_column_is_preferred_to_text(job, tmp_path):
    model = Model(fields=Fields(("sms",)))
    model.run(["aaaa", "zzzz"] * 20, ["a", "z"] * 20)
    model_file.save(model, tmp_path / "m.sfm")
    job.send([{"sms": "aaaa", "text": "zzzz"}, {"text": "zzzz"}])
    job.run(role="predict", model=tmp_path / "m.sfm")
    assert [one["prediction"] for one in job.predictions()] == ["a", "z"]
