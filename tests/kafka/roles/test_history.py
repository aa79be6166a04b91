"""Keeping older models, going back to one, and changing a group's settings."""

import time
from datetime import datetime

import pytest
from kafka.admin import ACLOperation

from benchmarks.kafka.workers import synthetic_records, wait_until
from stream_sfm.cli.main import main
from stream_sfm.errors import StreamSFMError
from stream_sfm.model.model import Model
from stream_sfm.model.settings import Settings
from stream_sfm.model.storage import model_file
from tests.kafka.roles.support import (
    QUICK,
    as_guest,
    await_shared,
    command,
    kept,
    label_of,
    shared_model,
    without_label,
)
from tests.kafka.support import PROBES, Job, behaviour, undisturbed

RECORDS = synthetic_records(1000)


def summary(listed):
    return [(one["reason"], one["records_learned"]) for one in listed]


def test_the_history_is_spaced_and_bounded_and_a_restore_can_be_undone(job, capsys, tmp_path):
    for end, seconds in [(100, 0.01), (200, 0.01), (300, 3600), (400, 0.01)]:
        job.send(RECORDS[end - 100 : end])
        job.run(state=None, history_seconds=seconds, history_models=2)
    older, newer = listed = kept(job, capsys)
    assert summary(listed) == [("scheduled", 200), ("scheduled", 400)]
    assert 0 <= time.time() - datetime.fromisoformat(newer["time"]).timestamp() < 600
    assert newer["recent_loss"] == undisturbed(RECORDS[:400]).recent_loss
    assert "records learned" in command(job, capsys, "history")
    assert "has no model 1;" in command(job, capsys, "restore", 1, status=1)
    command(job, capsys, "history", "--save", older["id"], tmp_path / "m.sfm")
    assert behaviour(model_file.load(tmp_path / "m.sfm")) == behaviour(undisturbed(RECORDS[:200]))

    job.send(RECORDS[400:450])
    job.run()
    said = command(job, capsys, "restore", older["id"])
    job.send(RECORDS[450:500])
    assert behaviour(job.run()) == behaviour(undisturbed(RECORDS[:200] + RECORDS[450:500]))
    replaced = kept(job, capsys)[-1]
    assert replaced["reason"] == "before restore" and f"as model {replaced['id']}" in said
    command(job, capsys, "restore", replaced["id"])
    assert behaviour(job.run()) == behaviour(undisturbed(RECORDS[:450]))
    assert job.ids() == list(range(1, 501))


def test_a_running_group_and_its_replica_take_up_a_file(broker, tmp_path, capsys):
    job, replica = Job(broker, tmp_path, partitions=2), Job(broker, tmp_path)
    # As many records as the group has learned, so that the count alone cannot tell them apart.
    model_file.save(other := undisturbed(synthetic_records(300, seed=5)), tmp_path / "m.sfm")
    expected = dict(zip(other.classes, other.run(PROBES[:1]).outputs[0].tolist(), strict=True))

    def answers_as_the_file(group, outputs):
        count = len(outputs)
        group.send([{"text": PROBES[0]}])
        wait_until(lambda: len(outputs) > count, "an answer")
        return outputs[-1]["proba"] == expected

    job.send([*RECORDS[:300], *map(without_label, RECORDS[300:350])])
    with job.running(**QUICK) as one, job.running(**QUICK, state=None) as two:
        await_shared(job, 300)
        with replica.running(role="predict", model_topic=job.model_topic, **QUICK) as copies:
            assert not answers_as_the_file(replica, copies)
            for number in range(10_000, 20_000, 10):  # until both workers have a partition
                job.send({"id": n, "text": "a"} for n in range(number, number + 10))
                if one and two and min(one[-1]["id"], two[-1]["id"]) >= 10_000:
                    break
            command(job, capsys, "restore", tmp_path / "m.sfm")
            job.send(map(label_of, RECORDS[300:350]))
            await_shared(job, 350)
            command(job, capsys, "restore", tmp_path / "m.sfm")
            wait_until(lambda: answers_as_the_file(replica, copies), "the replica")
        job.send(RECORDS[350:400])
        await_shared(job, 350)
    sent = [*range(1, 401), *range(10_000, number + 10)]
    assert sorted(job.ids()) == sent


def test_a_restore_waits_for_what_a_lone_worker_has_not_yet_shared(job, tmp_path, capsys):
    model_file.save(undisturbed(RECORDS[:50]), tmp_path / "m.sfm")
    with job.running(exchange_seconds=2) as outputs:
        job.send(RECORDS[50:200])
        wait_until(lambda: len(outputs) == 150, "the predictions")
        assert "of 150 records, is kept" in command(job, capsys, "restore", tmp_path / "m.sfm")
        job.send(RECORDS[200:220])
        await_shared(job, 70)
    assert behaviour(job.run()) == behaviour(undisturbed(RECORDS[:50] + RECORDS[200:220]))
    assert job.ids() == list(range(51, 221))


def test_what_cannot_be_restored_changes_nothing(job, tmp_path, capsys):
    assert "there is no topic" in command(job, capsys, "restore", 1, status=1)
    job.send(RECORDS[:100])
    before = behaviour(job.run(history_models=0))
    assert "No model" in command(job, capsys, "history")
    model_file.save(Model(Settings(dim=64, memory_mb=8)), other := tmp_path / "other.sfm")
    (tmp_path / "cut.sfm").write_bytes(other.read_bytes()[:-1])
    for file, cause in [("none", "No such file"), ("cut", "truncated"), ("other", "has dim 64")]:
        assert cause in command(job, capsys, "restore", tmp_path / f"{file}.sfm", status=1)
    assert behaviour(shared_model(job)) == before
    by_model_topic = [f"--brokers={job.broker.address}", f"--model-topic={job.model_topic}"]
    assert main(["restore", str(other), "--force", *by_model_topic]) == 0
    assert job.run().settings == Settings(dim=64)


def test_a_history_that_cannot_be_written_stops_no_prediction(job, caplog):
    job.send(RECORDS[:100])
    guest = as_guest(job, ACLOperation.ALL, f"{job.model_topic}.history")
    assert job.run(**guest).records_learned == 100
    assert "no model could be kept" in caplog.text


def test_the_limits_of_a_group_can_be_changed(job, tmp_path):
    small, large = ({"memory_mb": n, "max_classes": n, "max_length": 100 * n} for n in (4, 40))
    large["guard"] = "resist"
    awkward = [{"id": "long", "text": "x" * 500, "label": "ok"}, {**RECORDS[0], "label": "fifth"}]
    job.send([*RECORDS[:200], *awkward])
    job.run(**small)
    with pytest.raises(StreamSFMError, match="max_classes"):
        job.run(max_classes=2)
    job.send(awkward)
    model = job.run(**large)
    assert (model.records_learned, len(job.dead_letters())) == (202, 2)
    replica = Job(job.broker, tmp_path).run(role="predict", model_topic=job.model_topic, **small)
    for other in (job.run(state=None), replica):
        assert (other.settings, behaviour(other)) == (Settings(**large), behaviour(model))


def test_a_lower_max_length_expires_the_waiting_records_that_are_over_it(job, caplog):
    job.send([{"id": 1, "text": "x" * 500}, {"id": 2, "text": "short"}])
    job.run()
    job.send({"id": number, "label": "ok"} for number in (1, 2))
    assert job.run(max_length=100).records_learned == 1
    assert "1 waiting records expire" in caplog.text
