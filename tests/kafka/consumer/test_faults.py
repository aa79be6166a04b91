"""Failures at every step, killed processes, and groups of workers that come and go."""

import errno
import itertools
import os
import shutil
import signal
import time
from pathlib import Path

import pytest
from kafka import KafkaAdminClient, KafkaProducer, errors
from kafka.admin import MemberToRemove

from benchmarks.kafka.faults import FLAGS, audit, disturb
from benchmarks.kafka.workers import running_fleet, synthetic_records, wait_until
from stream_sfm.kafka.client import clients
from stream_sfm.kafka.client.clients import open_admin
from stream_sfm.kafka.consumer.sink import Sink
from stream_sfm.kafka.roles import learner
from stream_sfm.kafka.sharing.builder import ModelBuilder
from stream_sfm.kafka.sharing.model_topic import ModelWriter
from stream_sfm.kafka.sharing.pieces import EntryKind
from stream_sfm.kafka.sharing.state_folder import load_from_folder
from tests.kafka.support import Job, behaviour, undisturbed

RECORDS = synthetic_records(400)
EAGER = {"exchange_seconds": 0.01, "checkpoint_seconds": 0.01}


class Crash(BaseException):
    """Nothing catches it, as nothing catches a kill."""


# In the order of the commit. A step fails once it has acted, so the next one never begins.
STEPS = {
    "begin": (KafkaProducer, "begin_transaction"),
    "send": (Sink, "_send"),
    "confirm": (clients, "confirm"),
    "send the offsets": (KafkaProducer, "send_offsets_to_transaction"),
    "commit": (KafkaProducer, "commit_transaction"),
    "publish": (ModelWriter, "_send"),
    "read it back": (ModelBuilder, "add"),
    "cut the model topic": (KafkaAdminClient, "delete_records"),
    "write the checkpoint": (os, "fsync"),
    "rename the checkpoint": (Path, "replace"),
}


def finished(work):
    """In place of a background job, so that each batch is followed by an exchange."""
    job = clients.in_background(work)
    job.exception()
    return job


@pytest.mark.parametrize("step", STEPS)
def test_a_failure_and_then_a_crash_after_each_step(job, step, monkeypatch):
    owner, name = STEPS[step]
    act, calls = getattr(owner, name), itertools.count(1)
    passing = OSError(errno.EIO, "failed") if "checkpoint" in step else errors.KafkaTimeoutError()
    failures = {2: passing, 3: Crash()}

    def failing(*args, **kwargs):
        result = act(*args, **kwargs)
        if failure := failures.pop(next(calls), None):
            raise failure
        return result

    stream = [*RECORDS[:150], b"bad", *RECORDS[150:]]
    job.send(stream)
    with monkeypatch.context() as patch, pytest.raises(Crash):
        patch.setattr(learner, "BATCH", 60)
        patch.setattr(learner, "in_background", finished)
        if step == "cut the model topic":  # as it is after each whole model
            patch.setattr(learner, "take_journal", lambda model: None)
        patch.setattr(owner, name, failing)
        job.run(**EAGER, history_models=0, on_output=lambda _: time.sleep(0.0005))
    assert behaviour(job.run(history_models=0)) == behaviour(undisturbed(RECORDS))
    assert (job.ids(), len(job.dead_letters())) == (list(range(1, 401)), 1)


def test_a_full_disk_stops_only_the_checkpoints(job, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    job.send(RECORDS[:100])
    job.run()
    job.send(RECORDS[100:])
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space left"):
        patch.setattr(os, "fsync", full)
        job.run(**EAGER)
    assert job.ids() == list(range(1, 401))
    assert load_from_folder(job.state).records_learned == 100
    assert behaviour(job.run()) == behaviour(undisturbed(RECORDS))
    assert len(job.ids()) == 400


def test_kills_and_a_broker_restart_leave_the_undisturbed_model(broker, tmp_path):
    records = synthetic_records(6000)
    with running_fleet(broker, tmp_path, 1, *FLAGS) as fleet:
        disturb(fleet, records, kills=4, restarts=1, seed=0)
    expected = undisturbed([])
    scores = expected.run([r["text"] for r in records], [r["label"] for r in records])
    predictions = fleet.predictions()
    assert [prediction["id"] for prediction in predictions] == list(range(1, 6001))
    rows = zip(scores.outputs.tolist(), scores.known, strict=True)
    assert [list(p["proba"].values()) for p in predictions] == [row[:k] for row, k in rows]
    assert behaviour(load_from_folder(fleet.folder / "state")) == behaviour(expected)


def with_late_labels(records, delay):
    """Each record without its label, and `delay` records later the label."""
    texts = [(r["id"], {"id": r["id"], "text": r["text"]}) for r in records]
    labels = [(r["id"] + delay, {"id": r["id"], "label": r["label"]}) for r in records]
    return [record for _, record in sorted(texts + labels, key=lambda pair: pair[0])]


def test_three_workers_join_die_and_freeze(broker, tmp_path):
    records = synthetic_records(6000)
    stream = with_late_labels(records, 700)
    parts = (stream[start : start + 1000] for start in range(0, len(stream), 1000))
    with running_fleet(broker, tmp_path, 6, *FLAGS, "--session-seconds=3") as fleet:

        def send():
            broker.send(fleet.topic, next(parts))
            time.sleep(0.03)

        first, second = fleet.start("a"), fleet.start("b")
        send()
        fleet.await_balance([first, second])
        third = fleet.start("c")
        send()
        fleet.await_balance([first, second, third])
        send()
        first.kill()
        shutil.rmtree(fleet.folder / "a")
        first = fleet.start("a")
        send()
        fleet.await_balance([first, second, third])
        send()
        second.process.send_signal(signal.SIGSTOP)
        send()
        fleet.await_balance([first, third])
        send()
        second.process.send_signal(signal.SIGCONT)
        fleet.await_balance([first, second, third])
        send()
        third.kill()
        third = fleet.start("c")
        for part in parts:
            broker.send(fleet.topic, part)
        workers = [first, second, third]
        fleet.await_balance(workers)
        wait_until(lambda: fleet.shared_model().records_learned >= 6000, "the last update", pause=1)
        wait_until(lambda: all(w.metrics()["records_learned"] == 6000 for w in workers), "all")
        probes = [{"id": f"probe{number}", "text": "disk check failed"} for number in range(60)]
        broker.send(fleet.topic, probes)
        wait_until(lambda: len(fleet.predictions()) >= 6060, "the probes", pause=0.5)
        for worker in workers:
            worker.stop()
    outputs = broker.read(f"{fleet.topic}.predictions")
    answers = [output for output in outputs if output.key.startswith(b"probe")]
    assert {answer.partition for answer in answers} == set(range(6))
    assert len({answer.value.partition(b",")[2] for answer in answers}) == 1
    assert not any(audit(records + probes, fleet.predictions(), fleet.shared_model()).values())


def test_a_worker_that_stalls_inside_a_transaction_is_fenced(broker, tmp_path, monkeypatch):
    job, commit, stalled = Job(broker, tmp_path), Sink.commit, []

    def stall_once(sink, results, positions):
        if not stalled and results.outputs:
            stalled.append(sink._group.generation)
            with open_admin(broker.connection) as admin:
                member = MemberToRemove(group_instance_id=stalled[0].group_instance_id)
                admin.remove_group_members(job.topic, [member])
            job.run(state=None)  # its successor does the same records
            wait_until(lambda: not sink._group.consumer.group_metadata().member_id, "a heartbeat")
        commit(sink, results, positions)

    job.send(RECORDS)
    monkeypatch.setattr(Sink, "commit", stall_once)
    assert behaviour(job.run()) == behaviour(undisturbed(RECORDS))
    assert job.ids() == list(range(1, 401))


def test_new_partitions_are_taken_in(job, monkeypatch):
    monkeypatch.setattr("stream_sfm.kafka.consumer.worker._METADATA_MS", 300)
    with job.running() as outputs:
        job.send(RECORDS[:100])
        wait_until(lambda: len(outputs) == 100, "the first partition")
        with open_admin(job.broker.connection) as admin:
            admin.create_partitions({job.topic: 3})
            wait_until(lambda: len(admin.describe_topics([job.topic])[0]["partitions"]) == 3, "3")
        job.send(RECORDS[100:])
        wait_until(lambda: len(outputs) == 400, "the new partitions")
    assert not any(audit(RECORDS, job.predictions(), job.future.result()).values())


def test_workers_summarise_the_model_topic_and_cut_it(broker, tmp_path, monkeypatch):
    monkeypatch.setattr("stream_sfm.kafka.sharing.model_topic._LEAST_BACKLOG", 0)
    monkeypatch.setattr("stream_sfm.kafka.sharing.builder._LEAST_WEIGHT", 1 << 20)
    # The first updates are then records, and the later ones changes.
    monkeypatch.setattr("stream_sfm.model.merging.journal._SHORT_SYMBOLS", 2000)
    job, records = Job(broker, tmp_path, partitions=2), synthetic_records(3000)
    settings = {"memory_mb": 2, "dim": 64, "exchange_seconds": 0.05}
    with job.running(**settings) as one, job.running(**settings, state=None) as other:
        for start in itertools.count(0, 10):
            job.send(records[start : start + 10])
            if one and other:
                break
        job.send(records[start + 10 :])
        wait_until(lambda: len(one) + len(other) == 3000, "both workers")
    pieces = broker.read(job.model_topic)
    assert pieces[0].offset > 0
    assert EntryKind.SUMMARY in {piece.value[10] for piece in pieces}
    newcomer = job.run(state=None)
    assert behaviour(newcomer) == behaviour(job.run())
    assert not any(audit(records, job.predictions(), newcomer).values())
