"""`label` and `serve` on a group's topics."""

import json

import pytest

from stream_sfm.cli.main import main
from stream_sfm.model.storage import model_file
from tests.kafka.support import Job
from tests.web.support import LABELS, TEXTS, TRUTH, eventually, label_next, refusal, serving

RECORDS = [{"id": row, "text": text} for row, text in enumerate(TEXTS[:60])]


def flags(job, **settings):
    pairs = (job.settings | settings).items()
    return [f"--{name.replace('_', '-')}={value}" for name, value in pairs]


def offered_ids(client):
    return {offer["id"] for offer in client("/api/next?count=1000")}


@pytest.mark.parametrize("has_label_topic", [False, True])
def test_each_label_is_learned_once_and_no_id_is_answered_twice(broker, tmp_path, has_label_topic):
    job = Job(broker, tmp_path, partitions=2)
    settings = {"label_topic": broker.new_topic(2)} if has_label_topic else {}
    job.send([*RECORDS, {"text": "a record with no id"}])
    job.run(max_waiting=10, **settings)  # so most records no longer wait
    answered = job.ids()
    words = ["label", *flags(job, **settings)]
    with serving(*words) as one, serving(*words) as other:
        offers = one("/api/next?count=1000")
        assert {offer["id"] for offer in offers} == offered_ids(other) == set(answered)
        answers = [{"id": o["id"], "label": TRUTH.get(o["text"], "odd")} for o in offers[:50]]
        assert one("/api/labels", answers) == {"stored": 50}
        assert one("/api/labels", answers) == {"stored": 0}
        assert other.ask("/api/labels", answers).status in (200, 409)  # it may not have seen them
        assert one.ask("/api/undo", {}).status == 409
    with serving(*words) as again:
        assert offered_ids(again) == {offer["id"] for offer in offers[50:]}
    model = job.run(max_waiting=10, **settings)
    labels = [answer["label"] for answer in answers]
    assert model.class_counts == {label: labels.count(label) for label in labels}
    assert (job.ids(), job.dead_letters()) == (answered, [])


def test_label_follows_new_records_and_the_groups_model(job):
    def learned():
        return sum(one["count"] for one in client("/api/state")["classes"])

    with serving("label", *flags(job)) as client:
        assert client("/api/next") == []
        job.send(RECORDS)
        eventually(lambda: len(offered_ids(client)) == 60)
        offers = label_next(client, 5)
        assert learned() == 5  # at once, though no worker runs
        elsewhere = min(offered_ids(client))
        job.send([{"id": elsewhere, "label": "ok"}, {"text": "from the group", "label": "new"}])
        job.run()
        eventually(lambda: learned() == 7 and len(offered_ids(client)) == 54)
        assert offered_ids(client).isdisjoint([elsewhere, *(offer["id"] for offer in offers)])
        assert client.ask("/api/labels", [{"id": elsewhere, "label": "ok"}]).status == 409


def test_tags_for_several_fields_go_where_the_group_looks(job):
    settings = {"id": "@key", "label": "meta.tags", "task": "multi-label", "numbers": "size"}
    values = [json.dumps({"text": text, "size": len(text)}).encode() for text in TEXTS[:5]]
    job.send([(value, b"key%d" % row) for row, value in enumerate(values)])
    job.run(max_waiting=2, **settings)
    with serving("label", *flags(job, id="@key", label="meta.tags")) as client:
        label_next(client, 5, lambda offer: ["all", offer["id"]])
    counts = job.run(max_waiting=2, **settings).class_counts
    assert counts == {"all": 5} | {f"key{row}": 1 for row in range(5)}


def test_label_stops_if_the_group_could_not_read_its_labels(job, capsys):
    said = refusal(capsys, "label", *flags(job, envelope="debezium"))
    assert "a label_topic with label_format json" in said


def test_serve_waits_for_the_groups_model_and_follows_it(job, tmp_path, capsys):
    labelled = [record | {"label": label} for record, label in zip(RECORDS, LABELS, strict=False)]
    with serving("serve", *flags(job)) as client:
        assert (client.ask("/healthz").status, client.ask("/predict", "a").status) == (503, 503)
        for count in (30, 60):
            job.send(labelled[count - 30 : count])
            model = job.run()
            eventually(lambda n=count: f"records_learned {n}.0" in client("/metrics"))
        assert client("/healthz") == "ok\n"
        served = client("/predict", RECORDS[0])
    model_file.save(model, tmp_path / "model.sfm")
    (tmp_path / "one.jsonl").write_text(json.dumps(RECORDS[0]) + "\n")
    capsys.readouterr()
    assert main(["predict", str(tmp_path / "model.sfm"), str(tmp_path / "one.jsonl")]) == 0
    assert served == json.loads(capsys.readouterr().out)
