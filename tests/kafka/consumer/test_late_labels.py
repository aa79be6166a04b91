"""Telling a late label from a record, whatever else it carries and whatever proto3 leaves unset."""

import pytest
from google.protobuf import message_factory

from benchmarks.kafka.workers import synthetic_records
from stream_sfm.cli.main import main
from stream_sfm.model.storage import model_file
from stream_sfm.records.codecs import proto_files
from tests.kafka.support import Job

pytestmark = pytest.mark.usefixtures("no_history")

RECORDS = synthetic_records(60)
IDS = list(range(1, 61))
FIELDS = {"text": "body", "numbers": "priority"}
TICKET = """syntax = "proto3";
message Ticket {
  int64 id = 1; string body = 2; int32 priority = 3; float weight = 4;
  repeated string tags = 5; bool urgent = 6;
}"""


@pytest.fixture
def proto(tmp_path):
    """The settings that read tickets, and a function that makes one."""
    path = tmp_path / "ticket.proto"
    path.write_text(TICKET)
    _, pool = proto_files.from_file(path)
    ticket = message_factory.GetMessageClass(pool.FindMessageTypeByName("Ticket"))
    settings = {"format": "protobuf", "schema_file": path, "text": "body"}
    return settings, lambda **fields: ticket(**fields).SerializeToString()


def tags_of(record):
    return [] if record["label"] == "ok" else [record["label"]]


def answers(model):
    """They are equal only for models that have learned the same."""
    fields = model.fields
    numbers = [2.0] * len(fields.numbers)
    probes = [fields.record([one["text"]], numbers, []) for one in RECORDS[:10]]
    return model.records_learned, model.classes, model.run(probes).outputs.tolist()


def test_a_label_that_repeats_a_field_is_a_label_to_learners_and_replicas(job, tmp_path):
    records = [{"id": one["id"], "body": one["text"], "priority": 2} for one in RECORDS]
    bare_labels = [{"id": one["id"], "label": one["label"]} for one in RECORDS]
    labels = [label | {"priority": 9} for label in bare_labels]
    labels[0]["body"] = ""
    textless_record = {"id": "new", "priority": 1, "label": "ok"}
    plain = Job(job.broker, tmp_path)
    plain.send([*records, *bare_labels, textless_record])
    job.send([*records, *labels, *labels[:5], textless_record])
    model = job.run(**FIELDS)
    assert answers(model) == answers(plain.run(**FIELDS))
    assert (model.records_learned, job.ids()) == (61, [*IDS, "new"])

    model_file.save(model, tmp_path / "m.sfm")
    output = f"{job.topic}.copies"
    replica = {"role": "predict", "group": output, "output_topic": output, "state": None}
    job.run(**replica, model=tmp_path / "m.sfm")
    assert [answer["id"] for answer in job.broker.read_json(output)] == [*IDS, "new"]


def test_unset_tags_numbers_and_weights_do_not_spoil_late_labels(job, tmp_path, proto):
    settings, ticket = proto
    given = FIELDS | {"task": "multi-label", "label": "tags", "weight": "weight"}
    records = [
        {"id": one["id"], "body": one["text"], "priority": 2, "weight": 2} for one in RECORDS
    ]
    labels = [{"id": one["id"], "tags": tags_of(one)} for one in RECORDS]
    stream = [*labels[:5], *records, *labels[5:]]  # some labels come first
    in_json = Job(job.broker, tmp_path)
    in_json.send(stream)
    job.send(ticket(**fields) for fields in stream)
    model = job.run(**settings | given)
    assert answers(model) == answers(in_json.run(**given))
    assert (model.records_learned, job.ids(), job.dead_letters()) == (60, IDS, [])

    source = settings | given | {"brokers": job.broker.address, "topic": job.topic}
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in source.items()]
    assert main(["replay", *flags, "--late-labels", f"--save={tmp_path / 'm.sfm'}"]) == 0
    assert answers(model_file.load(tmp_path / "m.sfm")) == answers(model)


def test_an_empty_list_is_a_label_where_records_bring_their_tags(job, proto):
    settings, ticket = proto
    tagged_first = sorted(RECORDS, key=lambda one: not tags_of(one))
    for part in (tagged_first[:1], tagged_first[:0:-1]):  # a restart must not forget it
        job.send(ticket(id=one["id"], body=one["text"], tags=tags_of(one)) for one in part)
        model = job.run(**settings, task="multi-label", label="tags")
    assert model.records_learned == 60


def test_an_unset_flag_is_no_label_beside_a_label_topic_and_is_warned_of_without(
    job, proto, caplog
):
    settings, ticket = proto
    records = [ticket(id=one["id"], body=one["text"]) for one in RECORDS]
    labels = [ticket(id=one["id"], urgent=one["label"] != "ok") for one in RECORDS]
    label_topic = job.broker.new_topic()
    job.send(records)
    job.broker.send(label_topic, labels[:40])
    model = job.run(**settings, label="urgent", label_topic=label_topic)
    assert (model.records_learned, len(model.classes)) == (40, 2)
    assert "optional" not in caplog.text

    job.send(labels[:1])
    job.run(**settings, label="urgent", group=f"{job.topic}-2", state=None)
    assert "make the label's field optional" in caplog.text
