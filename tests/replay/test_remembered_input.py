"""A model that is continued reads its input as it did, or stops."""

import json
from pathlib import Path

import pandas
import pytest

from stream_sfm.cli.main import main
from stream_sfm.model.storage import model_file
from stream_sfm.records.input_layout import InputLayout
from stream_sfm.sklearn import StringMultiLabelClassifier, StringRegressor

WORDS = ["red oak chair", "blue silk lamp", "old black piano"]
ROWS = [
    {
        "sku": f"k{n}",
        "title": f"{WORDS[n % 3]} {n}",
        "price": 100 * (n % 3) + n,
        "rating": n % 5,
        "shelf": ["low", "high", "NA"][n % 3],
        "times": n % 2 * 2,
        "wood": int(n % 3 != 1),
        "cloth": int(n % 3 == 1),
        "sold": n % 2,
    }
    for n in range(30)
]
FRAME = pandas.DataFrame(ROWS)
LINES = "".join(f"{row['title']} ({row['shelf']}) today\n" for row in ROWS)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("goods.csv", index=False)
    FRAME.to_csv("bare.csv", index=False, header=False)
    FRAME.to_json("goods.jsonl", orient="records", lines=True)
    FRAME[["sku", "shelf", "rating"]].to_csv("labels.csv", index=False)
    Path("goods.txt").write_text(LINES)
    objects = [{"title": row["title"], "made": {"wood": row["wood"], "new": 1}} for row in ROWS]
    Path("flags.jsonl").write_text("".join(json.dumps(one) + "\n" for one in objects))
    for row in ROWS:
        path = Path("tree", f"shop{row['sold']}", row["shelf"], f"{row['sku']}.txt")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(row["title"])


@pytest.mark.parametrize(
    ("source", "flags"),
    [
        ("goods.csv", "--task regression --text title --label price"),
        ("goods.jsonl", "--task regression --text title --label price --weight times --id sku"),
        ("goods.csv", "--text 2 --label 5 --missing-label NA --numbers price"),
        ("goods.csv", "--task multi-label --text title --label wood --label cloth"),
        ("goods.csv", "--task multi-label --text sku --label title --tag-separator e"),
        ("flags.jsonl", "--task multi-label --label made"),
        ("bare.csv", "--task regression --text 2 --label 3 --weight 6"),
        ("goods.txt", "--label -2"),
        ("goods.txt", r"--label-pattern \((\w+)\)"),
        ("tree", "--label-from folder"),
        ("goods.csv --labels labels.csv", "--text title --id sku --label shelf"),
    ],
)
def test_continuing_needs_no_flags(replay, source, flags):
    source, flags = source.split(), flags.split()
    replay(*source, *flags, "--save", "m.sfm")
    for name, given in (("with", flags), ("without", [])):
        replay(*source, *given, "--model", "m.sfm", "--save", name, "--predictions", f"{name}.out")
    assert Path("without.out").read_text() == Path("with.out").read_text()
    assert Path("without").read_bytes() == Path("with").read_bytes()


@pytest.mark.parametrize(
    ("flags", "lost"),
    [
        ("--task regression --label price", "price"),
        ("--task multi-label --label wood --label cloth", "cloth"),
    ],
)
def test_a_file_without_the_models_label_stops_the_run(replay, capsys, flags, lost):
    replay("goods.csv", "--text", "title", *flags.split(), "--save", "m.sfm")
    before = Path("m.sfm").read_bytes()
    FRAME.drop(columns=lost).to_csv("other.csv", index=False)
    said = replay.error("other.csv", "--model", "m.sfm", "--save", "m.sfm")
    assert f"labels came from {lost!r}" in said and "name it with --label" in said
    assert Path("m.sfm").read_bytes() == before
    assert main(["predict", "m.sfm", "other.csv"]) == 0
    assert len(capsys.readouterr().out.splitlines()) == len(ROWS)


def test_a_flag_changes_what_is_remembered_unless_nothing_is_learned(replay):
    replay("goods.csv", "--text=title", "--label=shelf", "--weight=times", "--save=m.sfm")
    replay("goods.csv", "--model=m.sfm", "--label=sold", "--frozen", "--save=m.sfm")
    assert model_file.load("m.sfm").input_layout == InputLayout(("shelf",), weight="times")
    replay("goods.csv", "--model=m.sfm", "--label=sold", "--save=m.sfm")
    assert model_file.load("m.sfm").input_layout == InputLayout(("sold",), weight="times")


def test_an_empty_weight_ends_weighting_and_inspect_shows_the_rest(replay, capsys):
    replay("goods.csv", "--text=title", "--label=shelf", "--weight=times", "--save=m.sfm")
    for flags in (["--weight="], []):
        replay("goods.csv", "--model=m.sfm", *flags, "--save=m.sfm")
    assert model_file.load("m.sfm").records_learned == 15 + 30 + 30
    assert main(["inspect", "m.sfm"]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert rows[1:4] == [["texts", "title"], ["label", "shelf"], ["records", "learned", "75"]]


def test_the_default_form_is_read_with_a_warning_for_each_name_that_it_lacks(replay):
    replay("goods.csv", "--text=title", "--label=shelf", "--weight=times", "--save=m.sfm")
    FRAME[["title", "shelf"]].set_axis(["text", "label"], axis=1).to_csv("usual.csv", index=False)
    said = replay.text("usual.csv", "--model=m.sfm").err
    assert "labels came from 'shelf'" in said and "label from 'label'" in said
    assert "no column 'times', which the model's weights came from" in said


def test_lines_to_predict_keep_every_word(replay, capsys):
    replay("goods.txt", "--label=2", "--save=m.sfm")
    Path("new.txt").write_text("blue oak\n")
    assert main(["predict", "m.sfm", "new.txt"]) == 0
    expected = model_file.load("m.sfm").predict_one("blue oak")
    assert json.loads(capsys.readouterr().out)["proba"] == pytest.approx(expected, abs=1e-3)


def test_names_pass_between_python_and_the_commands(replay):
    StringRegressor().fit(FRAME.title, FRAME.price).save("m.sfm")
    assert "label from 'price'" in replay.text("goods.csv", "--model=m.sfm").err
    flags = ["--task=multi-label", "--text=title", "--label=wood", "--label=cloth"]
    replay("goods.csv", *flags, "--save=m.sfm")
    assert StringMultiLabelClassifier.load("m.sfm").classes_.tolist() == ["wood", "cloth"]


@pytest.mark.parametrize("stored", [{"label": "a"}, {"id": 1}, {"other": "a"}, {"columns": [1]}])
def test_a_stored_layout_is_checked(stored):
    with pytest.raises(ValueError, match="input_layout"):
        InputLayout.from_stored(stored)
