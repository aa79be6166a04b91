import math

import numpy as np
import pytest
from sklearn import metrics

from stream_sfm.engine.engine import Engine
from stream_sfm.metrics import ranking
from stream_sfm.metrics.learning_curve import LearningCurve
from stream_sfm.tasks.classification import ClassEvaluation
from stream_sfm.tasks.recent import RecentScores
from tests.engine.tally import Tally, block, scored


def random_scores(classes, rows=3000, digits=15):
    chance = np.random.default_rng(classes)
    proba = chance.dirichlet([0.4] * classes, rows).round(digits)
    return proba, (proba + 0.4 * chance.random(proba.shape)).argmax(axis=1)


def evaluated(proba, truth, size=700):
    evaluation = ClassEvaluation()
    for start in range(0, len(truth), size):
        evaluation.update(scored(proba[start : start + size], truth[start : start + size]))
    return evaluation


@pytest.mark.parametrize("classes", [2, 5])
def test_scores_agree_with_scikit_learn(classes):
    proba, truth = random_scores(classes)
    evaluation, predicted = evaluated(proba, truth), proba.argmax(axis=1)
    confusion = evaluation.confusion
    assert evaluation.log_loss == pytest.approx(metrics.log_loss(truth, proba))
    assert confusion.error == pytest.approx(1 - metrics.accuracy_score(truth, predicted))
    assert confusion.macro_f1 == pytest.approx(metrics.f1_score(truth, predicted, average="macro"))
    np.testing.assert_allclose(
        [confusion.precision, confusion.recall, confusion.f1, evaluation.counts],
        metrics.precision_recall_fscore_support(truth, predicted),
    )


@pytest.mark.parametrize("digits", [1, 15])
@pytest.mark.parametrize("exact", [True, False])
def test_auc_and_average_precision_agree_with_scikit_learn(monkeypatch, digits, exact):
    if not exact:
        monkeypatch.setattr(ranking, "EXACT_CELLS", 2500)
    proba, truth = random_scores(3, digits=digits)
    proba[:1400, 2], truth[:1400] = 0, truth[:1400] % 2
    table = ranking.Ranking()
    for rows, classes in ((slice(0, 700), 2), (slice(700, 1400), 2), (slice(1400, None), 3)):
        table.update(proba[rows, :classes], truth[rows])
    curves = table.curves()
    assert [curve.exact for curve in curves.values()] == [exact] * 3
    for column, curve in curves.items():
        pair = truth == column, proba[:, column]
        error = abs(curve.auc - metrics.roc_auc_score(*pair))
        assert error <= min(curve.auc_max_error, 2e-4) + 1e-12
        assert curve.average_precision == pytest.approx(
            metrics.average_precision_score(*pair), abs=1e-12 if exact else 2e-3
        )


def test_calibration_error_is_the_weighted_gap_of_the_bins():
    proba = np.array([[0.95, 0.05]] * 4 + [[0.25, 0.75]] * 4)
    evaluation = evaluated(proba, np.array([0, 0, 0, 1, 1, 1, 0, 0]))
    assert evaluation.calibration.error == pytest.approx((0.2 + 0.25) / 2)
    many = evaluated(np.array([[0.1, 0.8, 0.1], [0.8, 0.1, 0.1]]), np.array([1, 2]))
    assert many.calibration.error == pytest.approx(0.3)


def test_the_first_record_of_a_class_scores_one_in_the_final_number_of_classes():
    engine, evaluation = Engine(Tally()), ClassEvaluation()
    for label in "abac":
        evaluation.update(engine.process(block((0, "x", label))).labelled)
    assert evaluation.log_loss == pytest.approx((3 * math.log(3) + math.log(2)) / 4)
    assert (evaluation.unanswered, evaluation.unknown_class) == (1, 3)
    assert evaluation.confusion.error == pytest.approx(2 / 3)


def test_a_frozen_model_pays_in_full_for_classes_that_it_lacks():
    engine, evaluation = Engine(Tally(), learn=False), ClassEvaluation(frozen=True)
    engine.model.counts.update("a")
    for label in "bac":
        evaluation.update(engine.process(block((0, "x", label))).labelled)
    assert evaluation.log_loss == pytest.approx(-2 * math.log(1e-6) / 3)
    assert evaluation.classes == ["a", "b", "c"]
    assert evaluation.confusion.counts[:, 0].tolist() == [1, 1, 1]


def test_recent_scores_cover_the_latest_labels():
    proba, truth = random_scores(2, 2500)
    recent = RecentScores()
    assert recent.scores() == {}
    for start in range(0, 2500, 300):
        recent.update(scored(proba[start : start + 300], truth[start : start + 300]))
    assert recent.scores() == {
        "log_loss": pytest.approx(metrics.log_loss(truth[-1000:], proba[-1000:])),
        "error": np.mean(proba[-1000:].argmax(axis=1) != truth[-1000:]),
    }


def test_the_learning_curve_merges_its_stretches():
    proba, truth = random_scores(2, 64 * 40 + 5)
    curve = LearningCurve()
    for start in range(0, len(truth), 999):
        labelled = scored(proba[start : start + 999], truth[start : start + 999])
        curve.update(labelled.losses, labelled.misses)
    parts = np.split(proba.argmax(axis=1) != truth, range(64, 64 * 40, 64))
    np.testing.assert_allclose(curve.points().miss_share, [part.mean() for part in parts])
