"""The ways in which files spell tags and numbers."""

import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_sfm.cli.main import main
from stream_sfm.errors import RecordError
from stream_sfm.kafka.config import Config
from stream_sfm.records.fields import Fields
from stream_sfm.records.labels import read_tags, read_target, unpack_tags
from stream_sfm.records.messages import Decoder
from stream_sfm.records.shape import Shape
from stream_sfm.records.tags import Tags
from stream_sfm.tasks.registry import TASKS
from tests.kafka.support import message

TEXTS = ["sear a steak", "boil an egg", "fry an egg", "wash up", "no idea"]
TAGS = [["fry", "meat"], ["egg"], ["egg", "fry"], [], None]
COUNTS = {"fry": 2, "egg": 2, "meat": 1}


def lines(*rows):
    return "".join(f"{row}\n" for row in rows)


def table(title, *cells):
    return lines(f"text,{title}", *map("{},{}".format, TEXTS, cells))


def objects(key, values):
    return lines(*(json.dumps({"text": t, key: v}) for t, v in zip(TEXTS, values, strict=True)))


FLAGGED = table("fry,meat,egg", "1,1,0", "0,,1", "1.0,0,true", "0,0,0", ",,")


@pytest.mark.parametrize(
    ("name", "content", "flags"),
    [
        ("a.jsonl", objects("label", TAGS), []),
        ("a.jsonl", objects("about", TAGS), []),
        ("a.jsonl", objects("tags", [t and dict.fromkeys(t, True) for t in TAGS]), []),
        ("a.csv", table("tags", '"fry, meat"', "egg", '"egg,fry"', "[]", ""), []),
        ("a.csv", table("topics", "fry|meat", "egg", "egg|fry", "[]", ""), []),
        ("a.csv", table("tags", "fry meat", "egg", "egg fry", "[]", ""), []),
        ("a.csv", table("tags", "<fry><meat>", "<egg>", "<egg><fry>", "[]", ""), []),
        ("a.csv", table("tags", "\"['fry', 'meat']\"", "['egg']", "['egg' 'fry']", "[]", ""), []),
        (
            "a.csv",
            table("tags", "fry/meat", "egg", "egg/fry", "[]", "NA"),
            ["--tag-separator=/", "--missing-label=NA"],
        ),
        ("a.csv", FLAGGED, []),
        ("a.csv", FLAGGED, ["--label=fry", "--label=meat", "--label=egg"]),
    ],
)
def test_tags(replay, name, content, flags):
    Path(name).write_text(content)
    summary = replay(name, "--task", "multi-label", *flags)
    assert (summary["records"], summary["labelled"], summary["classes"]) == (5, 4, COUNTS)


def test_fasttext_lines_suggest_the_task_and_then_read(replay):
    marked = ["".join(f"__label__{tag} " for tag in tags or ()) for tags in TAGS]
    Path("a.txt").write_text(lines(*map(str.__add__, marked, TEXTS)))
    assert "--task multi-label" in replay.error("a.txt")
    summary = replay("a.txt", "--task", "multi-label")
    assert (summary["records"], summary["labelled"], summary["classes"]) == (5, 3, COUNTS)


def test_a_tag_may_have_spaces(replay):
    Path("a.csv").write_text(table("tags", "hot pan", "soft egg", "hot pan", "[]", ""))
    assert replay("a.csv", "--task", "multi-label")["classes"] == {"hot pan": 2, "soft egg": 1}


def test_an_unknown_tag_is_not_scored(replay):
    Path("a.csv").write_text(lines("text,a,b", *["same,1,1"] * 30))
    replay("a.csv", "--task", "multi-label", "--save", "m.sfm")
    precisions = []
    for cell in ("", "0"):
        Path("a.csv").write_text(lines("text,a,b", "same,1,1", f"same,1,{cell}"))
        precisions.append(replay("a.csv", "--model", "m.sfm", "--frozen")["per_class"]["b"])
    assert [one["precision"] for one in precisions] == [1, 0.5]


@pytest.mark.parametrize(
    ("title", "cell", "hint"),
    [
        ("label", lambda n: n * 0.37, "--task regression"),
        ("label", lambda n: n * 1013, "--task regression"),
        ("label", lambda n: ["a", "b", "c", "a|b", "b|c"][n % 5], "--task multi-label"),
        ("label", lambda n: n % 77, None),
        ("label", lambda n: n % 5 / 2, None),
    ],
)
def test_labels_suggest_their_task(replay, title, cell, hint):
    Path("a.csv").write_text(lines(f"text,{title}", *(f"line {n},{cell(n)}" for n in range(100))))
    said = replay.text("a.csv").err
    assert hint in said if hint else "--task" not in said


def test_a_column_of_measurements_is_suggested_and_found(replay):
    Path("a.csv").write_text(lines("smiles,logd", *(f"C{'O' * n},{n * 0.37}" for n in range(40))))
    assert "--task regression" in replay.error("a.csv")
    summary = replay("a.csv", "--task", "regression")
    assert summary["labelled"] == 40 and "sorted by label" in summary["warnings"][0]


def test_bad_numbers_are_rejected_and_missing_ones_unlabelled(replay):
    Path("a.csv").write_text(table("y", "0", "NA", "inf", "tall", "-1e3"))
    summary = replay("a.csv", "--task", "regression")
    assert (summary["records"], summary["labelled"], summary["rejected"]) == (3, 2, 2)
    assert summary["mae"] == 1000


def test_a_model_reads_ambiguous_numbers_as_its_training_did(replay, capsys):
    header = "text;price;latitude;label"
    rows = [f"a flat;{900 * n},5;40.7{n};{'dear' if n % 9 else 'cheap'}" for n in range(9)]
    Path("a.csv").write_text(lines(header, *rows))
    replay("a.csv", "--numbers=price", "--numbers=latitude", "--save=m.sfm")

    def predicted(row):
        Path("b.csv").write_text(lines(header, row))
        assert main(["predict", "m.sfm", "b.csv"]) == 0
        return capsys.readouterr().out

    plain = predicted("a flat;1800;40.7120;")
    assert predicted("a flat;1.800;40.712;") == predicted("a flat;1800,0;40.712;") == plain
    assert predicted("a flat;1.8000;40.712;") != plain


def test_a_topic_takes_the_decimal_mark_from_its_settings_or_its_model():
    def target(mark, layout=None):
        config = Config(topic=("t",), decimal_mark=mark)
        decoder = Decoder(shape=config.shape)
        decoder.follow(TASKS["regression"], Fields(), layout)
        value = json.dumps({"text": "a flat", "label": "1.800 €"}).encode()
        return decoder.decode([message(value)]).block.labels, config

    labels, config = target("comma")
    assert labels == target(None, config.input_layout)[0] == ["1800"]
    assert target(None)[0] == ["1.8"]


def test_too_many_tags_stop_a_replay(replay):
    Path("a.jsonl").write_text(objects("label", TAGS))
    assert "more than 2" in replay.error("a.jsonl", "--task=multi-label", "--max-classes=2")
    Path("b.jsonl").write_text(lines(json.dumps({"text": "x", "label": ["a", "b", "c"]})))
    said = replay.error("b.jsonl", "--task=multi-label", "--max-classes=2")
    assert "more than 2 tags, such as 'a', 'b', 'c'" in said


def test_two_labels_need_their_task(replay):
    Path("a.csv").write_text(FLAGGED)
    assert "--task multi-label" in replay.error("a.csv", "--label=fry", "--label=egg")


cells = st.text("ab01 ,;|[]{}()<>'\":.")
values = st.recursive(
    st.none() | st.booleans() | st.floats() | cells | st.binary(),
    lambda inner: st.lists(inner) | st.dictionaries(cells, inner),
    max_leaves=5,
)


@given(values, st.sampled_from([("multi-label", read_tags), ("regression", read_target)]))
def test_a_label_is_refused_or_survives_being_produced(value, pair):
    task, read = pair
    try:
        label = read(value)
    except RecordError:
        return
    if label is not None:
        again = read(json.loads(json.dumps(TASKS[task].label_as_json(label))))
        assert again == label or set(unpack_tags(again).present) == set(unpack_tags(label).present)


def test_a_topic_has_the_same_forms():
    def read(record, *labels, **shape):
        decoder = Decoder(shape=Shape(labels=labels, **shape))
        decoder.follow(TASKS["multi-label"], Fields())
        block = decoder.decode([message(json.dumps({"text": "x", **record}).encode())]).block
        return [label and unpack_tags(label) for label in block.labels]

    assert read({"a": 1, "b": None, "c": False}, "a", "b", "c") == [(("a",), ("b",), ("c",))]
    assert read({"label": "a b"}, tag_separator=" ") == read({"label": ["b", "a"]})
    assert (read({"label": []}), read({}), read({"a": 2}, "a", "b")) == ([Tags()], [None], [])
