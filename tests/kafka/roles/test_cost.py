"""What is sent and held follows what has changed, not the size of the model or of its topic."""

import copy
import gc
import random
import tracemalloc
from contextlib import ExitStack

from kafka.admin import ACLOperation

from benchmarks.kafka.model_topic import bytes_sent, send_one_by_one
from benchmarks.kafka.workers import synthetic_records, wait_until
from stream_sfm.kafka.client.clients import open_admin
from stream_sfm.kafka.config import load_config
from stream_sfm.kafka.sharing.pieces import EntryKind
from stream_sfm.kafka.sharing.shared_model import ModelUpdate
from stream_sfm.kafka.sharing.state_folder import StateFolder
from stream_sfm.kafka.sharing.transport import EntryReader, EntryWriter
from stream_sfm.model.model import Model
from stream_sfm.support.chunks import Chunks
from tests.kafka.roles.support import QUICK, as_guest, await_shared, label_of, shared_model
from tests.kafka.sharing.samples import SOURCE, pieces_of
from tests.kafka.support import Job, behaviour, undisturbed

RECORDS = synthetic_records(3010)


def test_a_lone_worker_sends_changes_and_stays_exact(job):
    job.send(RECORDS[:3000])
    job.run()
    with bytes_sent(job.broker, job.model_topic) as sent, job.running(**QUICK):
        send_one_by_one(job.broker, job.topic, job.model_topic, RECORDS[3000:])
    assert 10 * 100 < sent.total < 10 * 2000
    expected = behaviour(undisturbed(RECORDS))
    assert behaviour(shared_model(job)) == behaviour(job.run()) == expected


def test_two_workers_send_a_few_labels_as_records(broker, tmp_path):
    job = Job(broker, tmp_path, partitions=2)
    job.send(RECORDS[:2000])
    job.run()
    with job.running(**QUICK) as one, copy.copy(job).running(**QUICK, state=None) as other:
        sent = 2000
        while not (one and other):  # until both have their partition
            job.send(RECORDS[sent : sent + 5])
            sent += 5
            await_shared(job, sent)
        with bytes_sent(broker, job.model_topic) as updates:
            job.send(RECORDS[sent : sent + 20])
            await_shared(job, sent + 20)
    assert 20 * 50 < updates.total < 20 * 1000


def test_what_waits_is_sent_as_changes_and_dropped_once_it_is_stale(job):
    chance = random.Random(0)
    records = [
        {"id": n, "text": chance.randbytes(250).hex(), "label": "ab"[n % 2]} for n in range(2060)
    ]
    waiting = [{**record, "label": None} for record in records]
    job.send(waiting[:2000])
    job.run(heads="position")
    with bytes_sent(job.broker, job.model_topic) as sent:
        job.send([*waiting[2000:], label_of(records[0])])
        job.run()
    assert 60 * 500 < sent.total < 60 * 1000
    job.send(map(label_of, records[1:-1]))
    assert job.run(state=None).records_learned == 2059
    job.send([label_of(records[-1])])
    assert job.run(state=None).records_learned == 2060
    assert StateFolder(job.state).load()[0].progress[0].weight > 1_000_000
    job.run()
    assert StateFolder(job.state).load()[0].progress[0].weight < 100_000  # the ids that were joined


def test_what_waits_is_bounded_in_bytes(job, caplog):
    job.send({"id": n, "text": "é" * 50_000} for n in range(30))
    job.send({"id": n, "label": "a"} for n in range(30))
    assert job.run(max_waiting_mb=1, heads="position").records_learned == 10
    assert "max_waiting_mb" in caplog.text


def test_a_topic_that_cannot_be_cut_costs_no_memory(job, caplog, monkeypatch):
    def models():
        return sum(type(thing) is Model for thing in gc.get_objects())

    monkeypatch.setattr("stream_sfm.kafka.roles.learner.take_journal", lambda model: None)
    guest = as_guest(job, ACLOperation.DELETE, job.model_topic)
    with job.running(**guest, exchange_seconds=0.01, checkpoint_seconds=0.01, state=None) as done:
        job.send(RECORDS[:100])
        wait_until(lambda: len(done) == 100, "the start")
        gc.collect()
        gc.disable()  # the command all but turns it off
        try:
            before = models()
            send_one_by_one(job.broker, job.topic, job.model_topic, RECORDS[100:112])
            assert models() <= before + 2
        finally:
            gc.enable()
    assert "cannot be cut" in caplog.text
    pieces = job.broker.read(job.model_topic)
    assert (pieces[0].offset, pieces[-1].value[10]) == (0, EntryKind.SNAPSHOT)


def test_a_newcomer_holds_one_entry_at_a_time(job):
    job.send(RECORDS[:100])
    job.run()
    stale = ModelUpdate(SOURCE, {}, {}, random.Random(0).randbytes(500_000))
    job.broker.send(
        job.model_topic, (pieces_of(stale, EntryKind.UPDATE, n, 1 << 20)[0] for n in range(120))
    )
    tracemalloc.start()
    try:
        assert shared_model(job).records_learned == 100
        assert tracemalloc.get_traced_memory()[1] < 30_000_000
    finally:
        tracemalloc.stop()


def test_a_writer_passes_over_its_entry_only_if_nothing_else_came_first(broker):
    topic = broker.new_topic()
    config = load_config(None, {"topic": ("in", ""), "brokers": (broker.address, "")})
    with ExitStack() as stack:
        admin = stack.enter_context(open_admin(broker.connection))
        writer = EntryWriter(stack, config, admin, topic)
        reader = EntryReader(stack, broker.connection, topic)
        reader.seek(0)
        first, second, third = (
            writer.send(EntryKind.SNAPSHOT, Chunks([bytes(size)])) for size in (1_200_000, 5, 7)
        )
        assert not reader.pass_over(second)
        assert reader.pass_over(first)
        assert not reader.pass_over(third)
        assert list(reader.entries()) == [second.entry, third.entry]
        assert first.offsets == [0, 1, 2]
