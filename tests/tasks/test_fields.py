"""Which fields are read, and what a model remembers of them."""

import json
from pathlib import Path

import numpy as np
import pytest

from stream_sfm.cli.main import main
from stream_sfm.engine.engine import Engine
from stream_sfm.engine.join import LabelJoin
from stream_sfm.model.model import Model
from stream_sfm.model.storage.model_file import load
from stream_sfm.records.block import Block
from stream_sfm.records.fields import Fields
from tests.replay.support import write_rows
from tests.tasks.contract import FIELDS, FLAGS, packed, records

RECORDS = records("classification", 200)


@pytest.fixture
def log(replay):
    return write_rows(Path("log.jsonl"), RECORDS)


@pytest.fixture
def predict(capsys):
    def run(name, content, *flags):
        Path(name).write_text(content)
        assert main(["predict", "m.sfm", name, *flags]) == 0
        said = capsys.readouterr()
        return [json.loads(line)["prediction"] for line in said.out.splitlines()], said.err

    return run


def test_a_model_remembers_its_one_column(replay, log, predict):
    summary = replay(log, "--text", "subject", "--save", "m.sfm")
    assert sorted(summary["unused_columns"]) == ["body", "place", "size"]
    assert load("m.sfm").fields == Fields(("subject",))
    assert replay(log, "--model", "m.sfm", "--frozen")["error"] < 0.05
    for name, content, *flags in (
        ("a.csv", "text,subject\none saw,one owl\n"),
        ("a.csv", "Subject\none owl\n"),
        ("a.csv", "body,subject\none owl,one saw\n", "--text", "body"),
        ("a.txt", "one owl\n"),
        ("a.jsonl", '{"text": "one owl"}\n'),
    ):
        answers, said = predict(name, content, *flags)
        assert (answers, "trained on" in said) == (["bird"], False)
    answers, said = predict("a.csv", "id,message\n1,one owl\n")
    assert answers == ["bird"] and "no column 'subject', which the model was trained on" in said
    replay(log, "--model", "m.sfm", "--text", "body", "--save", "m.sfm")
    assert load("m.sfm").fields == Fields(("body",))


def test_flags_may_repeat_a_models_fields_but_not_change_them(replay, log, predict):
    replay(log, *FLAGS, "--save", "m.sfm")
    plain = replay(log, "--model", "m.sfm")
    reordered = replay(log, "--model", "m.sfm", *FLAGS[2:], *FLAGS[:2])
    assert plain["log_loss"] == reordered["log_loss"]
    assert "m.sfm reads texts subject, body" in replay.error(log, "--model=m.sfm", "--text=body")
    assert predict("a.jsonl", '{"subject": "one owl"}\n')[0] == ["bird"]
    answers, said = predict("a.csv", "subject,size\none owl,\n")
    assert answers == ["bird"] and "lacks the model's field 'body'" in said
    Path("a.csv").write_text("text,label\none owl,bird\n")
    assert "no column 'subject' for the model" in replay.error("a.csv", "--model", "m.sfm")


def test_a_bad_field_rejects_its_row_by_name(replay):
    rows = [{**RECORDS[0], "place": [1, 2]}, {**RECORDS[1], "size": "big"}]
    rows += [{**RECORDS[2], "place": [1]}, {"id": 4, "label": "bird"}, {**RECORDS[3], "body": 7}]
    said = replay.text(write_rows(Path("a.jsonl"), rows), *FLAGS)
    assert "2 records (2 labelled, 3 rejected)" in said.out
    assert "the field 'size' must be" in said.err and "the vector 'place' has 1" in said.err


@pytest.mark.parametrize(
    ("task", "flag", "leak"),
    [
        ("classification", "--text", lambda one: f"queue {len(one['label'])}{one['label'][0]}"),
        ("classification", "--text", lambda one: f"moved to {one['label']} on day {one['id']}"),
        ("classification", "--numbers", lambda one: ord(one["label"][0]) + one["id"] / 1000),
        ("multi-label", "--text", lambda one: "/".join(one["label"])),
        ("regression", "--numbers", lambda one: one["label"] * 2.54),
    ],
)
def test_a_field_that_gives_the_label_away(replay, task, flag, leak):
    log = write_rows(Path("a.jsonl"), [{**one, "note": leak(one)} for one in records(task, 200)])
    (warning,) = replay(log, "--task", task, *FLAGS, flag, "note")["warnings"]
    assert "'note' gives the label away" in warning


def test_features_take_several_texts_but_no_numbers(log, capsys):
    for name, flags in (("one.npy", FLAGS[:2]), ("two.npy", FLAGS[:4])):
        assert main(["features", str(log), "--output", name, "--dim", "16", *flags]) == 0
    assert np.load("two.npy").shape == (200, 16)
    assert not np.allclose(np.load("one.npy"), np.load("two.npy"))
    assert main(["features", str(log), "--output", "x.npy", *FLAGS]) == 1
    assert "texts alone" in capsys.readouterr().err


def test_beside_numbers_the_text_is_found_as_usual(replay, predict):
    rows = [{"title": one["subject"], "size": 1, "kind": one["label"]} for one in RECORDS]
    summary = replay(write_rows(Path("a.jsonl"), rows), "--numbers", "size", "--save", "m.sfm")
    assert summary["error"] < 0.1 and load("m.sfm").fields == Fields(("title",), ("size",))
    for name, content, *flags in (
        ("a.csv", "size,title\n1,one owl\n"),
        ("a.csv", "size,title\n1,one owl\n", "--numbers", "size"),
        ("a.jsonl", '{"text": "one owl", "size": 1}\n'),
        ("a.jsonl", '{"size": 1, "title": "one owl"}\n'),
    ):
        assert predict(name, content, *flags)[0] == ["bird"]
    assert "lacks the model's field 'title'" in predict("a.csv", "size,other\n1,one owl\n")[1]


def test_numbers_need_no_text(replay):
    Path("a.csv").write_text("size,kind\n" + "1,small\n900,large\n" * 50)
    summary = replay("a.csv", "--numbers", "size")
    assert (summary["classes"], summary["error"] < 0.1) == ({"small": 50, "large": 50}, True)


def test_a_vectors_length_holds_across_blocks(replay):
    for name, place in (("a.jsonl", [1, 2]), ("b.jsonl", [1])):
        write_rows(Path(name), [{**one, "place": place} for one in RECORDS[:30]])
    summary = replay("a.jsonl", "b.jsonl", *FLAGS, "--shuffle", "--max-rejected=50%")
    assert (summary["records"], summary["rejected"]) == (30, 30)


def test_a_late_label_is_refused_if_its_vector_no_longer_fits():
    engine = Engine(Model(fields=FIELDS), join=LabelJoin())
    short, long = (packed({"place": place}) for place in ([1], [1, 2]))

    def process(ids, given, labels):
        block = Block(ids, (), labels)
        block.set_records(FIELDS.columns(given))
        return engine.process(block)

    process([1], [short], [None])
    process([2], [long], ["a"])
    outcome = process([1, 3, 3], [None, long, None], ["b", None, "a"])
    assert (list(outcome.refused), outcome.predictions.ids, outcome.labelled.ids) == ([0], [3], [3])
