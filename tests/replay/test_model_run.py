import runpy

import pytest
from river import evaluate, metrics

from tests.replay.support import same, write_log

RIVER_MODELS = """
from river import feature_extraction, linear_model, naive_bayes

bayes = feature_extraction.BagOfWords() | naive_bayes.MultinomialNB()

def logistic():
    return feature_extraction.TFIDF() | linear_model.LogisticRegression(intercept_lr=0.1)

def numeric():
    return linear_model.SoftmaxRegression()
"""


@pytest.fixture
def script(tmp_path):
    (tmp_path / "mine.py").write_text(RIVER_MODELS)
    return tmp_path / "mine.py"


def test_each_set_up_scores_as_it_does_alone(replay, log):
    summary = replay(log, "--delay", 5, "--compare", "heads=sfm dim=256", "--compare", "beta=9.5")
    for scores, flags in (
        (summary, []),
        (summary["compare"]["heads=sfm dim=256"], ["--heads", "sfm", "--dim", 256]),
        (summary["compare"]["beta=9.5"], ["--beta", 9.5]),
    ):
        assert scores["log_loss"] == same(replay(log, "--delay", 5, *flags)["log_loss"])


def test_a_model_file_can_be_compared(replay, log, tmp_path):
    replay(log, "--save", tmp_path / "m.sfm")
    (rival,) = replay(log, "--compare", tmp_path / "m.sfm")["compare"].values()
    assert rival["log_loss"] == same(replay(log, "--model", tmp_path / "m.sfm")["log_loss"])


def test_a_river_model_scores_as_in_river(replay, log, stream, script):
    (rival,) = replay(log, "--delay", 7, "--compare", f"{script}:bayes")["compare"].values()
    model = runpy.run_path(script)["bayes"]
    pairs = zip(*stream, strict=True)
    accuracy = evaluate.progressive_val_score(pairs, model, metrics.Accuracy(), delay=7)
    assert 1 - rival["error"] == pytest.approx(accuracy.get())


def test_a_two_class_river_model_gets_booleans(replay, tmp_path, script, monkeypatch):
    monkeypatch.chdir(script.parent)
    log = write_log(
        tmp_path / "two.jsonl", ["hello there", "win cash"] * 200, ["ham", "spam"] * 200
    )
    (rival,) = replay(log, "--compare", "mine:logistic")["compare"].values()
    assert rival["auc"] > 0.9


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        ("head=sfm", "'head' is not one of"),
        ("dim=many", "dim must be a whole number"),
        ("missing.sfm", "no such model file"),
        ("missing.py:model", "FileNotFoundError"),
        ("river.dummy:Nothing", "no River classifier named"),
        ("{}:nothing", "no River classifier named 'nothing'"),
        ("{}:logistic", "it takes two classes"),
        ("{}:numeric", "failed on a text"),
    ],
)
def test_a_rival_that_cannot_run_is_named_with_the_cause(replay, log, script, other, cause):
    assert cause in replay.error(log, "--compare", other.format(script))
