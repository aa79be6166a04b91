import io
import json
import re

import pytest

from stream_sfm import StringClassifier
from stream_sfm.cli.main import main
from stream_sfm.model.storage import model_file
from stream_sfm.support.synthetic import log_stream
from tests.model.streams import KINDS, new_model, stream

TEXTS, LABELS = log_stream(400)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(*words, status=0):
        assert main(words) == status
        captured = capsys.readouterr()
        return captured.err if status else captured.out

    return call


def save(path, labels=LABELS, **settings):
    model = StringClassifier(**settings)
    model.learn_many(TEXTS, labels)
    model.save(path)


def test_the_demo_is_synthetic_and_its_error_falls(run):
    output = run("demo")
    errors = [float(error) for error in re.findall(r" (\d+\.\d)%", output)]
    assert "synthetic" in output
    assert errors[0] > 10 * errors[-1]


def test_inspect(run):
    save("m.sfm")
    facts = json.loads(run("inspect", "m.sfm", "--json", "--top", "2"))
    assert facts["records_learned"] == 400
    assert facts["classes"] == {label: LABELS.count(label) for label in LABELS}
    assert [len(patterns) for patterns in facts["patterns"].values()] == [2] * 4
    assert {"sfm", "nodes", "position"} < facts["head_weights"].keys()


def test_control_characters_do_not_reach_the_terminal(run):
    save("m.sfm", [f"\x1b[2J{label}" for label in LABELS])
    for output in (run("inspect", "m.sfm"), run("explain", "m.sfm", "\x1b\x07 refused")):
        assert "\x1b" not in output
        assert r"\x1b[2J" in output


def test_explain_finds_an_integer_class_by_its_spelling(run):
    save("m.sfm", [int(label == "ok") for label in LABELS])
    result = json.loads(run("explain", "m.sfm", "connection refused", "--label", "1", "--json"))
    assert (result["label"], result["against"]) == (1, 0)
    assert result["score"] < 0


def test_merge_joins_a_class_however_it_is_spelled(run):
    save("a.sfm", [int(label == "ok") for label in LABELS])
    save("b.sfm", [str(int(label == "ok")) for label in LABELS])
    run("merge", "a.sfm", "b.sfm", "--output", "both.sfm")
    both = StringClassifier.load("both.sfm")
    assert (both.records_learned, sorted(both.classes)) == (800, [0, 1])


def test_errors_are_one_line(run):
    save("a.sfm")
    save("b.sfm", seed=1)
    assert run("merge", "a.sfm", "b.sfm", "--output", "c.sfm", status=1) == (
        "stream-sfm: cannot merge: seed is 0 in a.sfm but 1 in b.sfm; train them alike\n"
    )
    assert run("inspect", "no.sfm", status=1) == "stream-sfm: no.sfm: No such file or directory\n"


def save_kind(path, kind, count=300, wrong=range(0)):
    model = new_model(kind, beta=512)
    model.run(*stream(kind, count, wrong=wrong))
    model_file.save(model, path)


@pytest.mark.parametrize("top", ["2", "50"])
@pytest.mark.parametrize("kind", KINDS)
def test_explain_shows_whole_words_that_add_up(run, kind, top):
    save_kind("m.sfm", kind)
    text = line = " connection to 192.0.2.7:80 refused"
    if kind == "fields":
        text = json.dumps({"service": "cache[7]", "line": line, "size": "3.5", "vector": [1, 0, 1]})
    output = run("explain", "m.sfm", text, "--top", top)
    *pushes, score = (float(row.split()[-1]) for row in output.splitlines()[3:])
    assert sum(pushes) == pytest.approx(score, abs=0.01)
    whole = json.loads(run("explain", "m.sfm", text, "--json"))
    assert score == pytest.approx(whole["score"], abs=0.001)
    words = re.findall(r'^"(.*)"', output, re.MULTILINE)
    assert len(words) == min(int(top), 4 + (kind == "fields"))
    assert set(words) <= {*line.split(), "cache[7]"}
    if kind == "fields" and top == "50":
        assert re.search(r'^"refused" +line +27 ', output, re.MULTILINE)
        assert re.search(r'^"cache\[7]" +service +0 ', output, re.MULTILINE)


def test_explain_asks_for_the_fields(run):
    save_kind("m.sfm", "fields", 20)
    for text in ("a text", '{"line": ', "[]"):
        assert "one JSON object" in run("explain", "m.sfm", text, status=1)
    assert "none of the model's fields" in run("explain", "m.sfm", '{"a": "b"}', status=1)


@pytest.mark.parametrize("kind", KINDS)
def test_merge_and_inspect_know_task_and_fields(run, kind):
    save_kind("m.sfm", kind, 100)
    run("merge", "m.sfm", "m.sfm", "--output", "both.sfm")
    facts, model = json.loads(run("inspect", "both.sfm", "--json")), new_model(kind)
    assert (facts["task"], facts["records_learned"]) == (model.settings.task, 200)
    assert facts["fields"]["numbers"] == list(model.fields.numbers)
    output = run("inspect", "both.sfm")
    assert re.match(f"task +{model.settings.task}", output)
    assert ("service, line" in output) == (kind == "fields")
    assert all(name in output for name in facts["patterns"])


def test_inspect_shows_an_episode(run):
    save_kind("m.sfm", "classification", 1300, wrong=range(1000, 1300))
    assert "The guard is in an episode" in run("inspect", "m.sfm")
    assert json.loads(run("inspect", "m.sfm", "--json"))["guard"]["labels_held"] > 200


def test_inspect_names_the_classes_of_a_swap(run):
    swap = {"ok": "network", "network": "ok"}
    texts, labels = stream("classification", 1200)
    model = new_model("classification")
    model.run(texts, labels[:1000] + [swap.get(label, label) for label in labels[1000:]])
    model_file.save(model, "m.sfm")
    assert set(json.loads(run("inspect", "m.sfm", "--json"))["suspect_classes"]) == set(swap)
    assert "It began mostly with the labels '" in run("inspect", "m.sfm")


def test_a_class_that_the_output_cannot_encode_is_escaped(run, monkeypatch):
    save("m.sfm", ["\u72ac" if label == "ok" else "\u732b" for label in LABELS])
    pipe = io.TextIOWrapper(io.BytesIO(), encoding="cp1252")
    monkeypatch.setattr("sys.stdout", pipe)
    run("explain", "m.sfm", TEXTS[0], "--label=\u732b")
    assert pipe.buffer.getvalue().startswith(rb"\u732b (probability")
