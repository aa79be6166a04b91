"""A labelling job that breaks for a while, and a group that is disturbed in the midst of it."""

import pytest

from benchmarks.kafka.faults import FLAGS, audit
from benchmarks.kafka.workers import running_fleet, synthetic_records, wait_until
from stream_sfm.model.storage import model_file
from tests.kafka.roles.support import command, kept
from tests.kafka.support import behaviour, undisturbed

GOOD = synthetic_records(2400)
CLASSES = sorted({record["label"] for record in GOOD})
ROTATED = dict(zip(CLASSES, CLASSES[1:] + CLASSES[:1], strict=True))
STREAM = [{**r, "label": ROTATED[r["label"]]} if 1500 < r["id"] <= 2000 else r for r in GOOD]
START = "contradict what was learned"


def error(model):
    later = synthetic_records(300, seed=7)
    said = model.run([record["text"] for record in later]).outputs.argmax(axis=1)
    return sum(model.classes[k] != r["label"] for k, r in zip(said, later, strict=True)) / 300


def before_episode(job, capsys):
    (one,) = [one for one in kept(job, capsys) if one["reason"] == "before episode"]
    return one


@pytest.mark.parametrize("workers", [1, 2])
def test_a_kill_in_an_episode_loses_and_doubles_nothing(job, tmp_path, capsys, workers):
    with running_fleet(job.broker, tmp_path, workers, *FLAGS) as fleet:

        def learn(start, end):
            job.broker.send(fleet.topic, STREAM[start:end])
            wait_until(lambda: fleet.shared_model().records_learned == end, "learning", pause=0.3)

        running = [fleet.start(name) for name in "ab"[:workers]]
        fleet.await_balance(running)
        learn(0, 1500)
        learn(1500, 1800)
        assert fleet.shared_model().in_episode
        wait_until(lambda: all(one.metrics()["in_episode"] for one in running), "the metric")
        job.broker.send(fleet.topic, STREAM[1800:1900])
        running[0].kill()
        running[0] = fleet.start("a")
        learn(1900, 2000)
        learn(2000, 2400)
        for worker in running:
            worker.stop()
    model = fleet.shared_model()
    assert not any(audit(STREAM, fleet.predictions(), model).values())
    assert (model.episodes, model.in_episode) == (1, False)
    assert error(model) <= error(undisturbed(GOOD)) + 0.03
    assert workers > 1 or behaviour(model) == behaviour(undisturbed(STREAM))
    logged = [worker.log().count(START) for worker in fleet.workers]
    assert (max(logged), logged[-1]) == (1, 0)
    job.settings |= {"topic": fleet.topic, "group": fleet.topic}
    command(job, capsys, "history", "--save", before_episode(job, capsys)["id"], tmp_path / "m")
    before = model_file.load(tmp_path / "m")
    assert 1500 <= before.records_learned <= 1800 and not before.in_episode
    assert error(before) <= error(undisturbed(GOOD[:1500])) + 0.03


def test_an_episode_in_a_backlog_leaves_a_model_to_go_back_to(job, capsys):
    job.send(STREAM[:2000])
    assert error(job.run()) > 0.5
    job.run()
    command(job, capsys, "restore", before_episode(job, capsys)["id"])
    assert error(job.run()) <= error(undisturbed(GOOD[:1500])) + 0.03
