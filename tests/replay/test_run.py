import re

import numpy as np
import pytest
from sklearn import metrics

from benchmarks.data import stream_path
from stream_sfm.model.storage.model_file import load
from tests.replay.support import read_rows, same, write_log, write_rows


def test_figures_agree_with_scikit_learn_on_the_predictions(replay, stream, tmp_path):
    labels = ["ok" if label == "ok" else "bad" for label in stream[1]]
    log = write_log(tmp_path / "two.jsonl", stream[0], labels)
    summary = replay(log, "--predictions", tmp_path / "out.jsonl")
    rows = read_rows(tmp_path / "out.jsonl")
    assert [row["id"] for row in rows] == list(range(1, 601))
    assert (rows[0]["prediction"], rows[0]["proba"]) == (None, {})
    given = [row["proba"].get(label, 1 / 2) for row, label in zip(rows, labels, strict=True)]
    truth, predicted = labels[1:], [row["prediction"] for row in rows[1:]]
    bad = np.equal(truth, "bad"), [row["proba"].get("bad", 0) for row in rows[1:]]
    expected = {
        "log_loss": -np.log(np.maximum(given, 1e-6)).mean(),
        "error": 1 - metrics.accuracy_score(truth, predicted),
        "macro_f1": metrics.f1_score(truth, predicted, average="macro"),
        "auc": metrics.roc_auc_score(*bad),
        "average_precision": metrics.average_precision_score(*bad),
        "records": 600,
        "labelled": 600,
        "rejected": 0,
        "records_per_s": 600 / summary["seconds"],
    }
    assert {key: summary[key] for key in expected} == pytest.approx(expected)
    assert summary["classes"] == {"ok": labels.count("ok"), "bad": labels.count("bad")}
    baselines = summary["baselines"]
    assert baselines["majority"]["error"] == pytest.approx(labels.count("bad") / 600)
    assert baselines["previous_label"]["error"] == np.not_equal(labels[1:], labels[:-1]).mean()
    assert summary["error"] < baselines["majority"]["error"] / 2
    assert summary["warnings"] == []


def test_sms_spam_with_the_sfm_head_alone(replay, data):
    summary = replay(stream_path("sms_spam"), "--heads", "sfm")
    assert (summary["records"], summary["auc"] >= 0.98) == (5574, True)
    assert (summary["drift"], summary["warnings"]) == ({"loss": [], "input": []}, [])


def test_the_tables_show_the_model_beside_the_baselines(replay, log):
    summary, text = replay(log), replay.text(log).out
    assert summary["auc"] is None
    assert re.search(rf"^model +{summary['log_loss']:.4f} +{summary['error']:.2%}", text, re.M)
    for name in ("majority class", "previous label", *summary["classes"]):
        assert f"\n{name} " in text


def test_a_saved_model_goes_on_where_the_replay_stopped(replay, log, stream, tmp_path):
    head = write_log(tmp_path / "head.jsonl", *(column[:250] for column in stream))
    tail = write_log(tmp_path / "tail.jsonl", *(column[250:] for column in stream))
    model, whole, rest = (tmp_path / name for name in ("m.sfm", "whole.jsonl", "rest.jsonl"))
    replay(log, "--predictions", whole, "--threads", 1)
    replay(head, "--save", model)
    replay(tail, "--model", model, "--save", model, "--predictions", rest, "--threads", 2)
    assert [row["proba"] for row in read_rows(rest)] == [r["proba"] for r in read_rows(whole)[250:]]
    assert load(model).records_learned == 600


def test_a_frozen_model_learns_nothing(replay, log, stream, tmp_path):
    replay(log, "--save", tmp_path / "m.sfm")
    held_out = write_log(tmp_path / "test.jsonl", [stream[0][0]] * 3, ["new"] * 3)
    frozen = ["--model", tmp_path / "m.sfm", "--frozen", "--save", tmp_path / "same.sfm"]
    summary = replay(held_out, *frozen)
    assert (summary["error"], summary["log_loss"]) == (1, pytest.approx(-np.log(1e-6)))
    assert any("never learned: 3" in warning for warning in summary["warnings"])
    assert load(tmp_path / "same.sfm").records_learned == 600


def test_only_the_revealed_share_is_learned(replay, log, tmp_path):
    summary = replay(log, "--reveal", "25%", "--save", tmp_path / "m.sfm")
    assert summary["labelled"] == 600
    assert 120 < load(tmp_path / "m.sfm").records_learned < 180


@pytest.mark.parametrize("delay", [0, 3])
def test_a_refused_record_is_reported_and_changes_nothing(replay, log, tmp_path, delay):
    rows = read_rows(log)
    rows.insert(7, {"text": "x" * 500, "label": "other"})
    flags = ["--max-length", 200, "--delay", delay]
    dirty = write_rows(tmp_path / "dirty.jsonl", rows)
    summary, clean = replay(dirty, *flags), replay(log, *flags)
    assert (summary["records"], summary["rejected"]) == (600, 1)
    assert (summary["log_loss"], summary["classes"]) == (same(clean["log_loss"]), clean["classes"])
    assert "line 8" in replay.error(dirty, *flags, "--strict")


def test_too_many_classes_stop_the_replay_and_leave_no_file(replay, tmp_path):
    log = write_log(tmp_path / "log.jsonl", ["x"] * 1001, [f"c{n}" for n in range(1001)])
    assert "more than 1,000 classes" in replay.error(log, "--save", tmp_path / "m.sfm")
    assert list(tmp_path.iterdir()) == [log]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--frozen", "needs --model"),
        ("--frozen --model m.sfm --reveal 0.5", "cannot go with --reveal"),
        ("--frozen --model m.sfm --compare dim=8", "only model files"),
        ("--late-labels --delay 5", "leave out --delay"),
        ("--predictions log.jsonl", "already uses that file"),
        ("--save out --report out", "already uses that file"),
        ("--model m.sfm --report m.sfm", "already uses that file"),
        ("--save .", "is a folder"),
        ("--save missing/m.sfm", "missing/m.sfm: No such file"),
        ("--delay 5m", "time"),
    ],
)
def test_flags_that_cannot_work_are_refused(replay, log, monkeypatch, flags, cause):
    monkeypatch.chdir(log.parent)
    assert cause in replay.error(log, *flags.split())


@pytest.mark.parametrize(
    "flag", ["--delay=-1", "--delay=1.5", "--delay=3x", "--reveal=0", "--reveal=nan", "--threads=0"]
)
def test_bad_values_name_their_flag(replay, log, capsys, flag):
    with pytest.raises(SystemExit):
        replay(log, flag)
    assert f"argument {flag.split('=')[0]}" in capsys.readouterr().err
