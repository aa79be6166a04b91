import pickle

import numpy as np
import pandas
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.model_selection import GridSearchCV, cross_val_predict, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, MultiLabelBinarizer
from sklearn.utils import estimator_checks

import stream_sfm
from stream_sfm import sklearn as ours
from stream_sfm.estimators.registry import CLASS_NAMES
from tests.model.streams import stream
from tests.test_sklearn import CHECKS_WITHOUT_DATA

every_task = pytest.mark.parametrize("task", CLASS_NAMES)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def case(task, count=300):
    texts, y = stream(task, count)
    y = MultiLabelBinarizer().fit_transform(y) if task == "multi-label" else np.array(y)
    return getattr(ours, CLASS_NAMES[task])(), texts, y


def outputs(model, X):
    return getattr(model, "predict_proba", model.predict)(X).tolist()


@every_task
def test_the_checks_that_need_no_data(task):
    for check in CHECKS_WITHOUT_DATA:
        getattr(estimator_checks, f"check_{check}")(CLASS_NAMES[task], case(task, 5)[0])


@every_task
@pytest.mark.filterwarnings("ignore::UserWarning")  # some of their data is sorted
@pytest.mark.parametrize(
    "check",
    [
        "estimators_fit_returns_self",
        "estimators_overwrite_params",
        "dont_overwrite_parameters",
        "estimators_unfitted",
        "fit_score_takes_y",
        "estimators_pickle",
        "pipeline_consistency",
        "fit_idempotent",
        "fit_check_is_fitted",
        "dict_unchanged",
        "methods_sample_order_invariance",
        "methods_subset_invariance",
        "sample_weights_list",
        "sample_weights_not_overwritten",
        "readonly_memmap_input",
    ],
)
def test_the_checks_that_feed_numbers(task, check):
    class OnNumbers(type(case(task, 5)[0])):
        """scikit-learn makes no matrix for an estimator that says it takes texts."""

        def __sklearn_tags__(self):
            tags = super().__sklearn_tags__()
            tags.input_tags.two_d_array = True
            return tags

        def __reduce__(self):
            return type(self).__base__, (), self.__getstate__()

        def _learn(self, X, y, *others, **more):
            y = np.asarray(y) > 0 if task == "multi-label" else y  # they give it any integers
            return super()._learn(X, y, *others, **more)

        def score(self, X, y):
            return super().score(X, np.asarray(y) > 0 if task == "multi-label" else y)

    getattr(estimator_checks, f"check_{check}")(CLASS_NAMES[task], OnNumbers(dim=16))


@every_task
def test_model_selection(task):
    model, texts, y = case(task, 600)
    assert cross_val_score(model, texts, y, cv=2, error_score="raise").min() > 0.6
    pipeline = make_pipeline(FunctionTransformer(lambda X: X["line"]), model)
    grid = {f"{pipeline.steps[1][0]}__dim": [16, 64]}
    search = GridSearchCV(pipeline, grid, cv=2, error_score="raise")
    assert search.fit(pandas.DataFrame({"line": texts}), y).best_score_ > 0.6
    assert cross_val_predict(model, pandas.Series(texts), y, cv=2).shape == y.shape


@every_task
def test_every_form_of_input_gives_the_same_model(task):
    model, texts, y = case(task, 60)
    expected = outputs(model.fit(texts, y), texts)
    frame = pandas.DataFrame({"line": texts}, index=range(60, 0, -1))
    for X in (frame, frame["line"], frame.to_numpy(), np.array(texts), pandas.DataFrame(texts)):
        assert outputs(model.fit(X, y.tolist()), X) == expected
    assert outputs(clone(model).set_params(seed=1).fit(texts, y), texts) != expected
    assert outputs(pickle.loads(pickle.dumps(model)), texts) == expected


@every_task
def test_weights_and_partial_fit(task):
    model, texts, y = case(task, 60)
    without = outputs(model.fit(texts[:40], y[:40]), texts)
    assert outputs(model.fit(texts, y, sample_weight=[1] * 40 + [0] * 20), texts) == without
    assert outputs(model.fit(texts[:40], y[:40], np.arange(40) + 1), texts) != without
    whole = clone(model).partial_fit(texts, y)
    parts = clone(model).partial_fit(texts[:2], y[:2]).partial_fit(texts[2:], y[2:])
    assert outputs(parts, texts) == outputs(whole, texts)


@every_task
def test_a_saved_model_keeps_the_columns_that_it_found(task, tmp_path):
    model, texts, y = case(task, 60)
    with pytest.raises(NotFittedError):
        model.save(tmp_path / "m.sfm")
    frame = pandas.DataFrame({"line": texts, "size": [None, 2.5] * 30, "v": [[1, 2]] * 60})
    model.fit(frame, y).save(tmp_path / "m.sfm")
    river = getattr(stream_sfm, CLASS_NAMES[task]).load(tmp_path / "m.sfm")
    assert (river.on, river.numbers, river.vectors) == ("line", ["size"], ["v"])
    assert outputs(type(model).load(tmp_path / "m.sfm"), frame) == outputs(model, frame)


def test_fit_shuffles_sorted_records_and_names_rows_as_given():
    model, texts, y = case("classification", 900)
    order = np.argsort(y[:600])
    assert model.fit(np.array(texts)[order], y[order]).score(texts[600:], y[600:]) > 0.9
    with pytest.raises(ValueError, match="row 7: the text"):
        model.fit([*texts[:7], None], y[:8])
    with pytest.raises(ValueError, match="not a bag of words"):
        make_pipeline(CountVectorizer(), model).fit(texts, y)


def test_probabilities_follow_the_sorted_classes():
    model = ours.StringClassifier().partial_fit(["b", "a"] * 9, [5, 3] * 9, classes=[3, 4, 5])
    assert model.classes_.tolist() == [3, 4, 5]
    low, unseen, high = model.predict_proba(["b"])[0]
    assert (unseen, high > low, low + high) == (0, True, pytest.approx(1))


def test_tags_keep_the_order_of_their_table():
    model, texts = ours.StringMultiLabelClassifier(), ["steak", "dough"] * 9
    table = pandas.DataFrame({"meat": [1, 0] * 9, "fish": 0, "bread": [0, 1] * 9})
    for y in (sparse.csr_array(table), table):
        assert model.fit(texts, y).predict(texts).tolist() == table.to_numpy().tolist()
    assert model.classes_.tolist() == ["meat", "fish", "bread"]
    assert cross_val_score(model, texts * 2, [{"meat"}, {"bread"}] * 18, cv=2).min() == 1


@pytest.mark.parametrize("labels", [[1, "a"], [-1, 2**63 + 1], [False, True]], ids=str)
def test_classes_come_back_as_given(labels):
    predicted = ours.StringClassifier().fit(["a", "b"] * 9, labels * 9).predict(["a", "b"])
    assert list(map(repr, predicted.tolist())) == list(map(repr, labels))
