import json

import numpy as np
import pytest

import stream_sfm
import stream_sfm.sklearn
from stream_sfm.cli.main import main
from stream_sfm.errors import StreamSFMError
from stream_sfm.metrics.answers import AnswerCurve
from stream_sfm.support.synthetic import log_stream
from tests.replay.support import read_rows, write_log

TEXTS, LABELS = log_stream(900, seed=3)
TAGS = [[label, "long"][: 1 + (len(text) > 60)] for text, label in zip(TEXTS, LABELS, strict=True)]


def predicted(capsys, *words):
    assert main(["predict", *map(str, words)]) == 0
    return list(map(json.loads, capsys.readouterr().out.splitlines()))


def sure_class(proba, bar):
    best = max(proba, key=proba.get, default=None)
    return best if best and proba[best] >= bar else None


def test_replay_answers_only_when_sure_and_says_what_that_gave(replay, tmp_path):
    log, out = write_log(tmp_path / "log.jsonl", TEXTS, LABELS), tmp_path / "out.jsonl"
    plain = replay(log, "--predictions", out)
    always = read_rows(out)
    summary = replay(log, "--predictions", out, "--min-probability", 0.8765)
    rows = read_rows(out)
    assert [row["proba"] for row in rows] == [row["proba"] for row in always]
    assert [row["prediction"] for row in rows] == [sure_class(row["proba"], 0.8765) for row in rows]
    wrong = [
        row["prediction"] != y for row, y in zip(rows, LABELS, strict=True) if row["prediction"]
    ]
    assert 0 < len(wrong) < 850
    assert summary["answers"]["as_set"] == pytest.approx(
        {"min_probability": 0.8765, "answered": len(wrong) / 899, "error": np.mean(wrong)}
    )
    assert (summary["error"], plain["answers"]["as_set"]) == (plain["error"], None)


def test_the_value_shown_for_a_precision_gives_it(replay, tmp_path):
    log = write_log(tmp_path / "log.jsonl", TEXTS, LABELS)
    flags = ["--precision", "96%", "--precision", 1]
    met, unmet = replay(log, *flags)["answers"]["for_precision"]
    assert unmet == {"precision": 1, "min_probability": None, "answered": None, "error": None}
    assert met.pop("precision") == 0.96 <= 1 - met["error"]
    assert replay(log, "--min-probability", met["min_probability"])["answers"]["as_set"] == met
    text = replay.text(log, *flags, "--report", "report.html").out
    for shown in (text, (tmp_path / "report.html").read_text()):
        assert "for 96% precision" in shown and "not reached" in shown


def test_a_few_lucky_answers_meet_no_high_precision():
    curve = AnswerCurve()
    curve.update(np.repeat([0.6, 0.9], [100, 20]), np.arange(120) >= 50, to_find=120)
    assert curve.lowest_for(0.95) is None
    assert curve.lowest_for(0.85) == (0.61, 20 / 120, 20 / 120, 0)
    assert curve.at(0.6) == pytest.approx((0.6, 1, 70 / 120, 50 / 120))


def test_it_is_saved_and_can_be_changed_on_a_saved_model(replay, capsys, tmp_path):
    log = write_log(tmp_path / "log.jsonl", TEXTS[:100], LABELS[:100])
    new = write_log(tmp_path / "new.jsonl", TEXTS[100:], LABELS[100:])
    replay(log, "--save", "m.sfm", "--min-probability", 0.6)
    runs = {
        0.6: predicted(capsys, "m.sfm", new),
        0.9: predicted(capsys, "m.sfm", new, "--min-probability", 0.9, "--top", 1),
        0: predicted(capsys, "m.sfm", new, "--min-probability", 0),
    }
    replay(new, "--model", "m.sfm", "--frozen", "--min-probability", 0.95, "--save", "m.sfm")
    runs[0.95] = predicted(capsys, "m.sfm", new)
    for bar, rows in runs.items():
        assert [row["prediction"] for row in rows] == [sure_class(r["proba"], bar) for r in rows]
    assert len({sum(row["prediction"] is None for row in rows) for rows in runs.values()}) == 4


def test_for_tags_it_is_the_cut(replay, tmp_path):
    log, out = write_log(tmp_path / "log.jsonl", TEXTS, TAGS), tmp_path / "out.jsonl"
    summary = replay(log, "--task", "multi-label", "--min-probability", 0.2, "--predictions", out)
    rows = read_rows(out)
    for row in rows:
        assert row["prediction"] == [tag for tag, p in row["proba"].items() if p >= 0.2]
    right = sum(len({*row["prediction"]} & {*tags}) for row, tags in zip(rows, TAGS, strict=True))
    given, present = sum(len(row["prediction"]) for row in rows), sum(map(len, TAGS))
    assert summary["micro_f1"] == pytest.approx(2 * right / (given + present))
    assert summary["answers"]["as_set"] == pytest.approx(
        {"min_probability": 0.2, "recall": right / present, "error": 1 - right / given}
    )


def test_a_regression_and_a_value_out_of_range_are_refused(replay, tmp_path):
    log = write_log(tmp_path / "log.jsonl", ["a", "b"], [1, 2])
    assert "no meaning" in replay.error(log, "--task", "regression", "--min-probability", 0.5)
    assert "min_probability" in replay.error(log, "--min-probability", 90)
    model = stream_sfm.StringClassifier()
    with pytest.raises(StreamSFMError, match="min_probability"):
        model.min_probability = 90
    assert model.min_probability is None


def test_rivers_estimators(tmp_path):
    model, tagger = stream_sfm.StringClassifier(), stream_sfm.StringMultiLabelClassifier()
    model.learn_many(TEXTS[:100], LABELS[:100])
    tagger.learn_many(TEXTS[:100], TAGS[:100])
    model.min_probability = tagger.min_probability = 0.9
    model.save(tmp_path / "m.sfm")
    model, texts = model.load(tmp_path / "m.sfm"), TEXTS[100:200]
    expected = [sure_class(model.predict_proba_one(text), 0.9) for text in texts]
    assert 0 < expected.count(None) < 100
    assert list(map(model.predict_one, texts)) == model.predict_many(texts).tolist() == expected
    flags = (tagger.predict_proba_many(texts) >= 0.9).to_dict("records")
    assert list(map(tagger.predict_one, texts)) == flags
    assert tagger.predict_many(texts).to_dict("records") == flags


def test_scikit_learns_estimators_need_no_new_fit(tmp_path):
    model = stream_sfm.sklearn.StringClassifier().fit(TEXTS[:100], LABELS[:100])
    model.set_params(min_probability=0.9).save(tmp_path / "m.sfm")
    model, texts, labels = model.load(tmp_path / "m.sfm"), TEXTS[100:], LABELS[100:]
    rows = [dict(zip(model.classes_, row, strict=True)) for row in model.predict_proba(texts)]
    expected = [sure_class(row, 0.9) for row in rows]
    assert None in expected and model.predict(texts).tolist() == expected
    assert model.score(texts, labels) == np.mean(np.array(expected) == np.array(labels))
    tagger = stream_sfm.sklearn.StringMultiLabelClassifier(min_probability=0.1)
    tagger.fit(TEXTS[:100], TAGS[:100])
    assert (tagger.predict(texts) == (tagger.predict_proba(texts) >= 0.1)).all()
