"""What holds for every task, on files."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from sklearn import metrics

from stream_sfm.cli.main import main
from stream_sfm.model.storage.model_file import load
from tests.replay.support import read_rows, write_rows
from tests.tasks.contract import (
    FLAGS,
    essence,
    every_task,
    expected,
    labels,
    records,
    state,
    unlabelled,
)

GOOD = {
    "classification": lambda summary: summary["error"] < 0.1,
    "multi-label": lambda summary: summary["micro_f1"] > 0.8,
    "regression": lambda summary: summary["r2"] > 0.6,
}
OUTPUTS = ["--predictions", "out.jsonl", "--save", "m.sfm"]


def write_table(name, rows):
    names = ["id", "subject", "body", "size", "place", "label"]
    with open(name, "w", newline="") as file:
        writer = csv.DictWriter(file, names)
        writer.writeheader()
        writer.writerows(rows)
    return name


def log(rows):
    return write_rows(Path("log.jsonl"), rows)


def served():
    return list(map(essence, read_rows(Path("out.jsonl"))))


@every_task
@pytest.mark.parametrize("form", ["jsonl", "csv"])
def test_a_replay_is_the_model_and_predict_needs_no_flags(replay, capsys, task, form):
    given, later = records(task, 300), unlabelled(records(task, 20, seed=1))
    write = log if form == "jsonl" else lambda rows: write_table("log.csv", rows)
    summary = replay(write(given), "--task", task, *FLAGS, *OUTPUTS)
    model, predictions = expected(task, given)
    assert (served(), state(load("m.sfm"))) == (predictions, state(model))
    assert (summary["task"], summary["labelled"], summary["warnings"]) == (task, 300, [])
    assert GOOD[task](summary)
    assert main(["predict", "m.sfm", str(write(later))]) == 0
    answers = map(json.loads, capsys.readouterr().out.splitlines())
    assert list(map(essence, answers)) == expected(task, later, model)[1]
    assert GOOD[task](replay(write(records(task, 100, seed=2)), "--model", "m.sfm", "--frozen"))


@every_task
def test_labels_come_late_in_three_ways(replay, task):
    given, rows = records(task, 200), []
    for at, record in enumerate(unlabelled(given)):
        rows += [*labels(given[at - 5 : at - 4] if at >= 5 else []), record]
    rows += labels(given[-5:])
    flags = ["--task", task, *FLAGS, *OUTPUTS]
    write_rows(Path("labels.jsonl"), labels(given)[::-1])
    results = []
    for lines, more in (
        (given, ["--delay", 5]),
        (unlabelled(given), ["--delay", 5, "--labels", "labels.jsonl"]),
        (rows, ["--late-labels"]),
    ):
        summary = replay(log(lines), *flags, *more)
        score = round(summary.get("rmse") or summary["log_loss"], 9)
        results.append((served(), state(load("m.sfm")), score, summary["labelled"]))
    assert results[0] == results[1] == results[2]
    assert results[0][1] == state(expected(task, given)[0])
    assert results[0][0][:5] == [{}] * 5


@every_task
def test_shuffled_records_keep_their_fields(replay, task):
    given = records(task, 100)
    replay(log(given), "--task", task, *FLAGS, *OUTPUTS, "--shuffle")
    order = [given[one["id"] - 1] for one in read_rows(Path("out.jsonl"))]
    assert order != given and served() == expected(task, order)[1]


@every_task
def test_report_tables_and_rivals(replay, task):
    given = records(task, 150)
    given[70]["body"] = "<script>"
    replay(log(given), "--task", task, *FLAGS, "--save", "m.sfm")
    rivals = ["--compare", "dim=64", "--compare", "m.sfm"]
    shown = replay.text(log(given), "--task", task, *FLAGS, *rivals, "--report", "r.html").out
    page = Path("r.html").read_text()
    assert "dim=64" in shown and "dim=64" in page and "Worst mistakes" in page
    assert page.count("<svg") >= 4 and "<script" not in page and "\ufdd0" not in page
    assert "--compare 'm.sfm' is for" in replay.error(log(given), "--text", "subject", *rivals)


@pytest.mark.parametrize(
    ("task", "code", "score"),
    [
        ("regression", "dummy.StatisticRegressor(stats.Mean())", "rmse"),
        ("multi-label", "multioutput.PerOutputClassifier(dummy.PriorClassifier())", "log_loss"),
    ],
)
def test_a_river_model_competes(replay, task, code, score):
    Path("mine.py").write_text(f"from river import dummy, multioutput, stats\nmodel = {code}")
    summary = replay(log(records(task, 300)), "--task", task, *FLAGS, "--compare", "mine.py:model")
    (baseline,) = summary["baselines"].values()
    assert summary["compare"]["mine.py:model"][score] == pytest.approx(baseline[score], rel=0.2)


def test_the_scores_of_numbers_are_scikit_learns(replay):
    given = records("regression", 300)
    summary = replay(log(given), "--task", "regression", *FLAGS, *OUTPUTS, "--delay", 3)
    every = np.array([one["label"] for one in given])
    truth, (guess, low, high) = every[3:], np.array([[*one.values()] for one in served()[3:]]).T
    means = every.cumsum()[:-3] / np.arange(1, 298)
    for scores, said in ((summary, guess), (summary["baselines"]["running_mean"], means)):
        assert scores["rmse"] == pytest.approx(metrics.root_mean_squared_error(truth, said))
        assert scores["mae"] == pytest.approx(metrics.mean_absolute_error(truth, said))
        assert scores["r2"] == pytest.approx(metrics.r2_score(truth, said))
    assert summary["coverage"] == pytest.approx(np.mean((low <= truth) & (truth <= high)))
    assert summary["unanswered"] == 3


def test_the_scores_of_tags_are_scikit_learns(replay):
    tags, given = ["fruit", "tool", "urgent"], records("multi-label", 100, seed=3)
    replay(log(records("multi-label", 30)), "--task", "multi-label", *FLAGS, "--save", "m.sfm")
    summary = replay(log(given), "--model", "m.sfm", *OUTPUTS)
    truth = np.array([[tag in one["label"] for tag in tags] for one in given])
    proba = np.array([[one[tag] for tag in tags] for one in served()])
    for average in ("micro", "macro"):
        f1 = metrics.f1_score(truth, proba > 0.5, average=average)
        assert summary[f"{average}_f1"] == pytest.approx(f1)
    loss = 3 * metrics.log_loss(truth.ravel(), proba.ravel())
    assert summary["log_loss"] == pytest.approx(loss, rel=1e-4)
    hits = truth[np.arange(100), proba.argmax(axis=1)].sum()
    assert (summary["precision_at_1"], summary["recall_at_1"]) == (hits / 100, hits / truth.sum())
    assert (summary["precision_at_5"], summary["recall_at_5"]) == (truth.sum() / 500, 1)


@every_task
def test_the_guard_is_shown(replay, task):
    given = records(task, 900)
    swapped = {"fruit": "tool", "tool": "bird", "bird": "fruit"}
    for one in given[700:]:
        label = one["label"]
        if task == "multi-label":
            one["label"] = [tag for tag in ("fruit", "tool", "urgent") if tag not in label]
        else:
            one["label"] = swapped.get(label) or label + 500
    flags = [log(given), "--task", task, *FLAGS, "--guard", "resist"]
    summary = replay(*flags, "--save", "m.sfm")
    assert summary["guard"] == load("m.sfm").guard_facts()
    assert (summary["guard"]["episodes"], summary["guard"]["in_episode"]) == (1, 1)
    assert any("saved in the midst" in warning for warning in summary["warnings"])
    if task == "classification":
        assert "Guard: episodes 1" in replay.text(*flags, "--report", "r.html").out
        assert "The guard against wrong labels" in Path("r.html").read_text()
