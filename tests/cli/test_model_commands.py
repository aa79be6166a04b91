import json
import re

import pytest

from stream_sfm import StringClassifier
from stream_sfm.cli.main import main
from stream_sfm.support.synthetic import log_stream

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
        "stream-sfm: cannot merge: seed is 0 in a.sfm but 1 in b.sfm; "
        "train them with the same seed\n"
    )
    assert run("inspect", "no.sfm", status=1) == "stream-sfm: no.sfm: No such file or directory\n"
