"""What an operator hears when learning stops or goes wrong, and refusals that leave a trace."""

import math

import orjson
import pytest
from kafka.admin import ACLOperation

from benchmarks.kafka.broker import free_port
from benchmarks.kafka.workers import fetch, read_metrics, synthetic_records, wait_until
from stream_sfm.kafka.consumer.field_watch import _FieldPresence
from stream_sfm.kafka.recent_ids import RecentIds
from stream_sfm.kafka.roles import learner
from tests.kafka.roles.support import as_guest
from tests.kafka.support import Job

pytestmark = pytest.mark.usefixtures("no_history")

RECORDS = synthetic_records(200)


def test_renamed_fields_repeated_ids_and_the_loss_show_in_the_metrics(job, caplog):
    def tickets(records, title="title", label="label"):
        return [{"id": r["id"], title: "hi", "body": r["text"], label: r["label"]} for r in records]

    def metrics_after(records):
        wait_until(lambda: outputs and read_metrics(port)["records_total"] == records, "metrics")
        return read_metrics(port)

    port = free_port()
    job.send(tickets(RECORDS[:100]))
    with job.running(text=["title", "body"], metrics_port=port) as outputs:
        well = metrics_after(100)
        job.send(tickets(RECORDS[90:], title="subject", label="team"))
        ill = metrics_after(210)
        page = fetch(port, "/metrics")
        wait_until(lambda: read_metrics(port)["seconds_since_label"] > 1, "a second with no label")
        job.send(tickets(RECORDS[:1]))
        mended = metrics_after(211)
    assert [one["field_stopped"] for one in (well, ill, mended)] == [0, 2, 0]
    assert 'field_stopped{field="title"} 1' in page and 'field_stopped{field="label"} 1' in page
    assert "'title' has stopped coming. The last 110 records lack it" in caplog.text
    assert "not read: subject, team" in caplog.text
    assert (well["ids_answered_twice_total"], ill["ids_answered_twice_total"]) == (0, 10)
    assert well["loss_total"] == ill["loss_total"] == pytest.approx(100 * well["log_loss"])
    assert mended["labels_total"] == 101 and math.isfinite(mended["seconds_since_label"])


def test_a_rare_field_has_stopped_only_after_a_far_longer_gap():
    presence = _FieldPresence(is_optional=False)
    presence.add(([None] * 99 + ["x"]) * 10)
    presence.add([None] * 4999)
    assert not presence.has_stopped
    presence.add([None])
    assert presence.has_stopped


@pytest.mark.parametrize("is_optional", [False, True])
def test_a_field_that_never_came_has_stopped_unless_it_is_optional(is_optional):
    presence = _FieldPresence(is_optional)
    presence.add([None] * 1000)
    assert presence.has_stopped != is_optional


def test_recent_ids_count_repeats_and_stay_bounded():
    ids = RecentIds()
    assert [ids.add([1, "a", 1]), ids.add(["a", "b"])] == [1, 1]
    for start in range(2, 150_002, 5000):
        assert ids.add(range(start, start + 5000)) == 0
    assert 100_000 in ids and "a" not in ids


def test_a_compacted_dead_letter_topic_takes_a_record_with_no_key(job):
    dead = job.broker.new_topic(1, {"cleanup.policy": "compact"})
    job.send([RECORDS[0], b"bad", (b"worse", b"key")])
    with job.running(dead_letter_topic=dead, until_end=True):
        job.future.result(60)
    letters = [(letter.key, letter.value) for letter in job.broker.read(dead)]
    assert letters == [(f"{job.topic}:0:1".encode(), b"bad"), (b"key", b"worse")]


def test_workers_that_pass_max_classes_between_them_send_each_dead_letter_once(
    broker, tmp_path, monkeypatch, caplog
):
    def send(partition, labels):
        for label in labels:
            record = {"id": len(sent), "text": f"about {label}", "label": label}
            sent.append((orjson.dumps(record), None, None, partition))
        job.send(sent[-len(labels) :])

    job = Job(broker, tmp_path, partitions=2)
    sent = []
    send(0, ["a", "b"] * 10)
    job.run(max_classes=3, beta=10)
    caplog.set_level("INFO")
    caplog.clear()
    with monkeypatch.context() as patch:  # no exchange, so that each fills the last place itself
        patch.setattr(learner.LearningRole, "_is_exchange_due", lambda *_: False)
        with job.running(state=None) as one, job.running(state=None) as other:
            shares = ("serving partitions [0] ", "serving partitions [1] ")
            wait_until(lambda: all(share in caplog.text for share in shares), "the shares")
            send(0, ["c"] * 5 + ["refused at once"])
            send(1, ["d"] * 5 + ["refused at once"])
            wait_until(lambda: len(one) == len(other) == 5, "both workers")
            wait_until(lambda: len(job.dead_letters()) == 2, "the first dead letters")
    model = job.run()
    letters = [orjson.loads(letter.value) for letter in job.dead_letters()]
    (lost_class,) = {"c", "d"} - set(model.classes)
    assert sorted(one["label"] for one in letters) == [lost_class] * 5 + ["refused at once"] * 2
    assert len({one["id"] for one in letters}) == 7
    assert (model.records_learned, len(job.ids())) == (25, 30)


def test_a_worker_that_may_not_read_dead_letters_sends_one_again_rather_than_none(
    broker, tmp_path, monkeypatch, caplog
):
    job = Job(broker, tmp_path, partitions=2)
    guest = as_guest(job, ACLOperation.READ, f"{job.topic}.dead-letters")
    job.send([*RECORDS[:10], {"id": "long", "text": "x" * 500}])
    with monkeypatch.context() as patch:  # as if it were killed before it could publish
        patch.setattr(learner.LearningRole, "_take_unpublished", lambda _: None)
        with job.running(**guest, max_length=400):
            wait_until(lambda: job.future.done() or "first dead letter" in caplog.text, "a letter")
    assert job.run(**guest).records_learned == 10
    assert (len(job.dead_letters()), len(job.ids())) == (2, 10)
    assert "may not read" in caplog.text
