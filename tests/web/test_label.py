import json
import random
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binomtest

from benchmarks.servers import running
from stream_sfm.cli.main import main
from stream_sfm.model.storage import model_file
from stream_sfm.records.fields import Fields
from stream_sfm.support.synthetic import log_stream
from stream_sfm.web.labelling.answers import Answer, Picked, kind_for
from stream_sfm.web.labelling.estimate import RandomCheck, estimate
from stream_sfm.web.labelling.labels_file import LabelsFile
from stream_sfm.web.labelling.pool import Candidate, digest_of, storable
from tests.model.encoder.support import NAME, real_encoder
from tests.web.support import (
    LABELS,
    TEXTS,
    TRUTH,
    label_next,
    read_csv,
    refusal,
    serving,
    write_csv,
)


def saved_bytes(client, job):
    client("/api/save", {})
    return job.model.read_bytes()


def counts(client):
    return {one["name"]: one["count"] for one in client("/api/state")["classes"]}


def test_the_model_learns_and_the_estimate_counts_only_random_records(job):
    with serving(*job.words) as client:
        offers = label_next(client, 60)
        state = client("/api/state")
    assert [offer["picked"] for offer in offers] == (["chosen"] * 4 + ["random"]) * 12
    were_right = [offer["prediction"] == TRUTH[offer["text"]] for offer in offers[4::5]]
    assert state["estimate"]["curve"][-1]["accuracy"] == sum(were_right[-10:]) / 10
    assert (state["labelled"], state["unlabelled"]) == (60, len(TRUTH) - 60)
    model = model_file.load(job.model)
    assert (model.fields.texts, model.settings.guard) == (("message",), "follow")
    best = model.run(TEXTS).outputs.argmax(axis=1)
    assert sum(model.classes[k] == label for k, label in zip(best, LABELS, strict=True)) > 220


def test_the_first_picks_find_rare_kinds_and_no_text_comes_twice(job):
    chance = random.Random(0)
    common = [f"GET /items/{chance.randrange(300)} 200 ok" for _ in range(900)]
    rare = ["kernel panic: not syncing", "disk quota exceeded on volume"]
    write_csv(job.log, ["text"], zip(common + rare))
    with serving(*job.words) as client:
        first = label_next(client, 4, lambda offer: offer["text"].split()[0])
        rest = client("/api/next?count=1000")
    assert set(rare) <= {offer["text"] for offer in first}
    assert sorted(offer["text"] for offer in first + rest) == sorted(set(common + rare))


@pytest.mark.slow
def test_after_a_kill_the_same_command_goes_on(job):
    with running(*job.words) as client:
        client("/api/skip", [{"id": client("/api/next")[0]["id"]}])
        label_next(client, 30)
        state, model = client("/api/state"), saved_bytes(client, job)
        client.process.kill()
    job.model.unlink()
    with running(*job.words) as client:
        assert client("/api/state") == state
        left = {offer["text"] for offer in client("/api/next?count=1000")}
    assert client.process.returncode == 0
    assert left == set(TEXTS) - {row["text"] for row in read_csv(job.labels)}
    assert job.model.read_bytes() == model


def test_undo_leaves_no_trace_and_offers_the_record_again(job):
    with serving(*job.words) as client:
        label_next(client, 19)
        before = saved_bytes(client, job), job.labels.read_bytes(), client("/api/state")
        offers = label_next(client, 2, lambda offer: "a mistake")
        client("/api/undo", {})
        client("/api/undo", {})
        assert (saved_bytes(client, job), job.labels.read_bytes(), client("/api/state")) == before
        again = client("/api/next?count=2")
    assert again[0] == offers[0]
    assert again[1]["id"] == offers[1]["id"]


@pytest.mark.parametrize("task", ["classification", "multi-label"])
def test_joining_gives_the_model_of_labels_that_were_right_at_once(job, task):
    def answers(spelling):
        names = [spelling if label == "ok" and row % 2 else label for row, label in rows]
        labels = [name if task == "classification" else [name, "any"] for name in names]
        return [{"id": row + 1, "label": one} for (row, _), one in zip(rows, labels, strict=True)]

    rows = list(enumerate(LABELS[:40]))
    with serving(*job.words, "--task", task) as client:
        client("/api/labels", answers("fine"))
        client("/api/rename", {"from": "fine", "to": "ok"})
    joined = job.model.read_bytes(), job.labels.read_bytes()
    job.labels.unlink()
    with serving(*job.words, "--task", task) as client:
        client("/api/labels", answers("ok"))
    assert (job.model.read_bytes(), job.labels.read_bytes()) == joined


def test_a_partly_labelled_file_is_learned_first_and_its_classes_can_be_renamed(job):
    given_labels = LABELS[:100] + [""] * 200
    write_csv(job.log, ["text", "label"], zip(TEXTS, given_labels, strict=True))
    original, expected = job.log.read_bytes(), Counter(LABELS[:100])
    with serving(*job.words) as client:
        assert counts(client) == expected
        assert {offer["text"] for offer in client("/api/next?count=1000")} == set(TEXTS[100:])
        assert client.ask("/api/labels", [{"id": 1, "label": "x"}]).status == 409
        client("/api/rename", {"from": "network", "to": "net"})
        assert client.ask("/api/undo", {}).status == 409
    expected["net"] = expected.pop("network")
    with serving(*job.words) as client:
        assert counts(client) == expected
        assert client("/api/state")["given"] == 100
    assert set(model_file.load(job.model).classes) == set(expected)
    assert job.log.read_bytes() == original


def test_several_fields_and_tags_reach_a_file_that_replay_reads(job, tmp_path):
    rows = [["t1", "=SUM(A1)", 'a "b",\nc', -1.5], ["t1", "@x", "", ""], ["t3", "ü", "+1", 2]]
    write_csv(job.log, ["id", "subject", "body", "price"], rows)
    flags = ["--text", "subject", "--text", "body", "--numbers", "price", "--task", "multi-label"]
    tags = {"=SUM(A1)": ["-a", "b, c"], "@x": [], "ü": ["b, c"]}
    with serving(*job.words, *flags) as client:
        offers = label_next(client, 3, lambda offer: tags[offer["subject"]])
        assert client("/api/next") == []
    assert sorted(offer["id"] for offer in offers) == ["t1#1", "t1#2", "t3"]
    written = {row["subject"]: row for row in read_csv(job.labels)}
    assert {name: row["price"] for name, row in written.items()} == {
        "\t=SUM(A1)": "-1.5",
        "\t@x": "",
        "ü": "2.0",
    }
    again = tmp_path / "again.sfm"
    assert main(["replay", str(job.labels), *flags, "--save", str(again)]) == 0
    learned, relearned = model_file.load(job.model), model_file.load(again)
    assert relearned.class_counts == learned.class_counts == {"-a": 1, "b, c": 2}
    with serving(*job.words, *flags) as client:
        assert client("/api/next") == []


@given(st.lists(st.tuples(st.text(st.characters(), min_size=1), st.text(min_size=1)), max_size=4))
def test_any_text_comes_back_from_the_labels_file_and_is_no_formula(tmp_path_factory, pairs):
    kind, path = kind_for("classification"), tmp_path_factory.mktemp("file") / "labels.csv"
    answers = {}
    for text, name in pairs:
        packed = storable(text)
        candidate = Candidate(digest_of(packed), "=1", packed, len(packed))
        answers[packed] = Answer(candidate, kind.read(name), Picked.RANDOM)
    LabelsFile(str(path), Fields(), kind).write(list(answers.values()))
    assert LabelsFile(str(path), Fields(), kind).read() == list(answers.values())
    cells = [cell for row in read_csv(path) for cell in row.values()]
    assert not any(cell.startswith(tuple("=+-@")) for cell in cells)


def test_a_request_is_taken_whole_or_not_at_all(job):
    good = {"id": 1, "label": "a"}
    with serving(*job.words, "--max-classes", "2") as client:
        for bad, status, cause in [
            ({"id": 9999, "label": "a"}, 404, "9999"),
            ({"id": 1, "label": "b"}, 409, "another label"),
            ({"id": 2}, 400, "item 2: it has no label"),
            ({"id": 2, "label": ["a", "b"]}, 400, "several labels"),
            ({"id": 2, "label": "x" * 1001}, 400, "longer than"),
            ("text", 400, "an object with an id"),
        ]:
            reply = client.ask("/api/labels", [good, bad])
            assert (reply.status, cause in reply.body["error"]) == (status, True)
        three = [{"id": row, "label": row} for row in (1, 2, 3)]
        assert "max_classes" in client.ask("/api/labels", three).body["error"]
        assert client.ask("/api/labels", [good] * 1001).status == 413
        assert {client.ask(f"/api/next?count={n}").status for n in ("0", "1001", "x")} == {400}
        assert client.ask("/api/rename", {"from": "z", "to": "a"}).status == 404
        assert client.ask("/api/undo", {}).status == 409
        assert read_csv(job.labels) == []
        assert client("/api/labels", [good]) == {"stored": 1}
        assert client("/api/labels", [{"id": "1", "label": "a"}]) == {"stored": 0}


def test_edits_in_a_spreadsheet_are_never_overwritten(job):
    with serving(*job.words) as client:
        client("/api/labels", [{"id": 1, "label": "a"}])
        job.labels.write_text(f"id;text;label;picked\n1;{TEXTS[0]};edited;chosen\n")
        reply = client.ask("/api/labels", [{"id": 2, "label": "a"}])
        assert (reply.status, counts(client)) == (409, {"a": 1})
    with serving(*job.words) as client:
        assert counts(client) == {"edited": 1}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"name,age\nAda,3\n", "does not have the columns id, text, label, picked"),
        (b"id,text,label,picked\n1,a,b\n", "line 2: 3 cells, not 4"),
        (b'id,text,label,picked\n1,"a,b,chosen\n', "line 2: unexpected end"),
        (b"id,text,label,picked\n1,a,b,soon\n", "line 2: picked must be"),
        (b"id,text,label,picked\n1,\xe9,b,chosen\n", "not UTF-8"),
    ],
)
def test_a_file_that_is_no_labels_file_is_left_alone(job, capsys, content, cause):
    job.labels.write_bytes(content)
    assert cause in refusal(capsys, *job.words)
    assert job.labels.read_bytes() == content


def test_mistakes_at_start(job, capsys):
    assert "already uses" in refusal(capsys, "label", job.log, "--labels", job.log)
    assert "folder that exists" in refusal(capsys, *job.words[:4], "--save", job.log.parent)
    assert "classes and tags" in refusal(capsys, *job.words, "--task", "regression")
    assert "'novelty'" in refusal(capsys, *job.words, "--text", "a", "--text", "novelty")
    job.log.write_text(json.dumps({"text": "a" * 1_000_001}) + "\n")
    assert "1,000,000 symbols" in refusal(capsys, *job.words, "--format", "jsonl")


def test_a_column_that_only_looks_like_labels_can_be_left_out(job, capsys):
    write_csv(job.log, ["host", "message"], [(f"h{len(text) % 3}", text) for text in TEXTS])
    assert "add --unlabelled" in refusal(capsys, *job.words)
    with serving(*job.words, "--unlabelled") as client:
        assert client("/api/state")["unlabelled"] == len(TRUTH)


def test_a_vector_of_another_length_is_rejected_before_it_is_offered(job):
    write_csv(job.log, ["text", "v"], [["a", "[0.1, 2]"], ["b", "[1]"], ["c", ""]])
    with serving(*job.words, "--vectors", "v") as client:
        offers = label_next(client, 2, lambda offer: offer["text"])
    assert sorted(len(offer.get("v", [])) for offer in offers) == [0, 2]
    with serving(*job.words, "--vectors", "v") as client:
        assert client("/api/next") == []


@pytest.mark.slow
def test_with_an_encoder_labelling_starts_before_the_file_is_encoded(job):
    write_csv(job.log, ["text"], zip(log_stream(5000, seed=5)[0]))
    encoder = real_encoder()
    before = encoder.texts_encoded
    with serving(*job.words, "--encoder", NAME) as client:
        label_next(client, 6, lambda offer: offer["text"][0])
        client("/api/undo", {})
        assert client("/api/next?reasons=true")[0]["proba"]
        assert 0 < encoder.texts_encoded - before < 4000
    with serving("serve", job.model) as client:
        assert client("/predict", "disk full")["prediction"] in model_file.load(job.model).classes


def test_the_interval_is_wilsons():
    checks = [RandomCheck(5 * turn, turn % 5 > 0) for turn in range(1, 101)]
    low, high = binomtest(40, 50).proportion_ci(0.9, "wilson")
    expected = {"labels": 500, "accuracy": 0.8, "low": low, "high": high}
    assert estimate(checks)["curve"][-1] == pytest.approx(expected, abs=2e-4)
    assert estimate(checks[:4])["curve"] == []
