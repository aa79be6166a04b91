"""A group reads its topic by the names that it was given, whatever model it gets."""

import json
from pathlib import Path

import pytest

from benchmarks.kafka.workers import synthetic_records, wait_until
from stream_sfm.cli.main import main
from stream_sfm.model.model import Model
from stream_sfm.model.storage import model_file
from stream_sfm.records.fields import Fields
from stream_sfm.records.input_layout import InputLayout
from tests.kafka.roles.support import command, shared_model
from tests.kafka.support import behaviour, undisturbed

RECORDS = synthetic_records(90)
NAMES = {"text": "body", "label": "team", "id": "ticket", "weight": "times"}


def ticket(record):
    """It also has the default names, with other meanings."""
    own = {"ticket": record["id"], "body": record["text"], "team": record["label"], "times": 1}
    return own | {"id": "customer", "text": "a signature", "label": "a sticker"}


def saved(model, tmp_path):
    model_file.save(model, tmp_path / "m.sfm")
    return tmp_path / "m.sfm"


def test_a_group_keeps_its_names_through_a_start_without_them_and_a_restore(job, capsys, tmp_path):
    job.send(list(map(ticket, RECORDS[:30])))
    job.run(state=None, **NAMES)
    unlearned = [ticket(RECORDS[30]) | {"times": 0}, ticket(RECORDS[31]) | {"team": None}]
    job.send([*unlearned, *map(ticket, RECORDS[32:60])])
    assert behaviour(job.run(state=None)) == behaviour(undisturbed(RECORDS[:30] + RECORDS[32:60]))

    from_file = undisturbed(RECORDS[:10])
    from_file.fields = Fields(("text",))
    from_file.input_layout = InputLayout(label=("label",), id="id")
    command(job, capsys, "restore", saved(from_file, tmp_path))
    job.send(list(map(ticket, RECORDS[60:])))
    assert behaviour(job.run(state=None)) == behaviour(undisturbed(RECORDS[:10] + RECORDS[60:]))
    assert job.ids() == [record["id"] for record in RECORDS]


def test_names_given_later_hold_for_the_group_and_an_empty_one_is_forgotten(job):
    job.send(RECORDS[:30])
    job.run(state=None, weight="times")
    job.run(state=None, **NAMES | {"weight": ""})
    job.send([ticket(record) | {"times": 0} for record in RECORDS[30:]])
    assert behaviour(job.run(state=None)) == behaviour(undisturbed(RECORDS))


def test_a_group_that_finds_no_label_names_the_fields_that_it_does_not_read(job, caplog):
    job.send([{"text": record["text"], "team": record["label"]} for record in RECORDS])
    job.run()
    (warning,) = (line for line in caplog.messages if "has a label in 'label'" in line)
    assert warning.endswith("These are not read: team")


def test_a_group_remembers_its_envelope(job):
    events = [{"op": "c", "before": None, "after": record} for record in RECORDS]
    job.send(events[:30])
    job.run(envelope="debezium")
    job.send(events[30:])
    assert behaviour(job.run()) == behaviour(undisturbed(RECORDS))


def test_a_model_from_a_file_reads_its_own_names_and_the_default_form(job, tmp_path):
    model = undisturbed(RECORDS[:30])
    model.fields = Fields(("body",))
    model.input_layout = InputLayout(label=("team",), id="ticket")
    job.send([*map(ticket, RECORDS[30:60]), *RECORDS[60:]])
    assert behaviour(job.run(model=saved(model, tmp_path))) == behaviour(undisturbed(RECORDS))
    assert job.ids() == [record["id"] for record in RECORDS[30:]]


def test_replay_of_a_topic_is_continued_without_flags(job, capsys, tmp_path):
    job.send([{"op": "c", "after": ticket(record)} for record in RECORDS])
    replay = ["replay", f"--brokers={job.broker.address}", f"--topic={job.topic}", "--json"]
    flags = [f"--{name}={value}" for name, value in (NAMES | {"envelope": "debezium"}).items()]
    assert main([*replay, *flags, f"--save={tmp_path / 'm.sfm'}"]) == 0
    first = json.loads(capsys.readouterr().out)
    assert main([*replay, f"--model={tmp_path / 'm.sfm'}", "--frozen"]) == 0
    second = json.loads(capsys.readouterr().out)
    assert (second["labelled"], second["classes"]) == (len(RECORDS), first["classes"])


def with_vectors(length):
    model = Model(fields=Fields(("text",), vectors=("v",)))
    model.run([model.fields.record(["a"], [], [[1.0] * length])], ["spam"])
    return model


def test_restore_refuses_a_model_that_cannot_read_the_topic(job, capsys, tmp_path):
    job.send([record | {"v": [1, 2, 3, 4]} for record in RECORDS[:30]])
    job.run(vectors="v")
    longer = saved(with_vectors(8), tmp_path)
    said = command(job, capsys, "restore", longer, "--force", status=1)
    assert "cannot read 30 of the latest 30 records" in said and "has 4 numbers, but 8" in said
    (tmp_path / "wrong.toml").write_text('format = "msgpack"')
    said = command(job, capsys, "restore", longer, "--config", tmp_path / "wrong.toml", status=1)
    assert "is not tried on records" in said and "has 8 numbers in the vector 'v'" in said
    assert shared_model(job).records_learned == 30

    # Once the producer has changed, that model is the cure.
    job.send([record | {"v": [1] * 8} for record in RECORDS[30:]])
    command(job, capsys, "restore", longer)
    assert job.run().records_learned == 61


@pytest.mark.parametrize("words", [["history"], ["restore", "1"]])
def test_the_commands_need_no_registry_for_predictions_that_they_do_not_write(job, capsys, words):
    job.send(RECORDS[:10])
    job.run()
    config = Path(__file__).parents[3] / "consumers/ticket_triage.toml"
    command(job, capsys, *words, "--config", config)


def test_restore_says_what_it_waits_for(job, capsys, tmp_path):
    (tmp_path / "quick.toml").write_text("checkpoint_seconds = 0.1\nsession_seconds = 1")
    flags = [f"--{name}={value}" for name, value in job.settings.items()]
    model = saved(undisturbed(RECORDS), tmp_path)
    job.send(RECORDS[:10])
    with job.running(history_models=0):
        wait_until(lambda: len(job.predictions()) == 10, "the predictions")
        assert main(["restore", str(model), f"--config={tmp_path / 'quick.toml'}", *flags]) == 0
    said = capsys.readouterr().err
    steps = ("Reading the group's model", "Trying", "Waiting for the workers", "sending")
    assert sorted(steps, key=said.index) == list(steps)
