import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.feature_extraction import DictVectorizer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.svm import LinearSVC
from sklearn.utils import estimator_checks
from sklearn.utils.validation import check_is_fitted

import stream_sfm
from stream_sfm import sklearn as ours
from stream_sfm.maps.base import dense
from stream_sfm.support.synthetic import log_stream

MAPS = ["SFM", "CountSketch", "TensorSketch", "CWS", "StableProjection"]
EMBEDDINGS = [ours.ESP(), ours.ESP(height=2, tfidf=True), ours.CGK(seed=3)]
TEXTS, LABELS = log_stream(200)
CHECKS_WITHOUT_DATA = [
    "estimator_cloneable",
    "estimator_repr",
    "valid_tag_types",
    "mixin_order",
    "no_attributes_set_in_init",
    "parameters_default_constructible",
    "get_params_invariance",
    "set_params",
    "do_not_raise_errors_in_init_or_set_params",
]


@pytest.mark.parametrize("name", MAPS)
def test_a_map_passes_the_estimator_checks(name):
    results = estimator_checks.check_estimator(getattr(ours, name)(dim=16), on_skip=None)
    left_out = {each["check_name"] for each in results if each["status"] != "passed"}
    assert len(results) > 30
    assert left_out <= {"check_array_api_input"}  # it needs a switch in the environment


# `check_estimator` feeds numbers only, so it leaves out nearly all checks for what takes texts.
# Those that need no data are called here by name, and the next test restates the rest on texts.
@pytest.mark.parametrize("embedding", EMBEDDINGS, ids=repr)
@pytest.mark.parametrize("check", CHECKS_WITHOUT_DATA)
def test_an_embedding_passes_the_checks_that_need_no_data(embedding, check):
    getattr(estimator_checks, f"check_{check}")(type(embedding).__name__, embedding)


@pytest.mark.parametrize("embedding", EMBEDDINGS, ids=repr)
def test_an_embedding_keeps_the_contract_of_a_transformer(embedding):
    texts, fitted = [*TEXTS[:20], ""], clone(embedding)
    assert fitted.fit(texts, LABELS[:21]) is fitted
    assert fitted.get_params() == embedding.get_params()
    assert all(key[0] == "_" or key[-1] == "_" for key in vars(fitted).keys() - vars(embedding))
    check_is_fitted(fitted)
    expected = list(fitted.transform(texts))
    assert [bool(vector) for vector in expected] == [True] * 20 + [False]
    assert texts == [*TEXTS[:20], ""]
    assert list(fitted.transform(texts[::-1])) == expected[::-1]
    assert [fitted.transform([text])[0] for text in texts] == expected
    assert list(pickle.loads(pickle.dumps(fitted)).transform(texts)) == expected
    assert list(fitted.fit(TEXTS[50:]).fit(texts).transform(texts)) == expected
    assert list(make_pipeline(clone(fitted)).fit_transform(texts)) == expected
    with pytest.raises(ValueError, match="row 1: the text must be"):
        fitted.transform(["a", float("nan")])


@pytest.mark.parametrize("embedding", [ours.ESP(height=-1), ours.CGK(seed="x")], ids=repr)
def test_an_embeddings_settings_are_checked_by_fit(embedding):
    with pytest.raises(ValueError, match=r"height|seed"):
        embedding.fit(TEXTS)


@pytest.mark.parametrize("embed", ["ESP", "CGK"])
@pytest.mark.parametrize("name", MAPS)
def test_features_are_those_of_river(embed, name):
    pipeline = make_pipeline(getattr(ours, embed)(), getattr(ours, name)(dim=32, seed=4))
    river = getattr(stream_sfm, embed)() | getattr(stream_sfm, name)(dim=32, seed=4)
    expected = [[river.transform_one(text).get(i, 0) for i in range(32)] for text in TEXTS[:2]]
    assert dense(clone(pipeline).fit(TEXTS).transform(TEXTS[:2])).tolist() == expected


@pytest.mark.parametrize("name", MAPS)
def test_dicts_and_matrices_give_the_same_features(name):
    matrix = np.array([[0, 2, 1], [0, 0, 0], [5, 0, 0.5]])
    dicts = [dict(enumerate(row)) for row in matrix]
    expected = dense(getattr(ours, name)(dim=16).fit_transform(matrix))
    for X in (sparse.csc_matrix(matrix), pd.DataFrame(matrix), dicts, pd.Series(dicts)):
        assert np.array_equal(dense(getattr(ours, name)(dim=16).fit_transform(X)), expected)


@pytest.mark.parametrize(
    "last", [ours.CWS(), ours.CountSketch(2**16), DictVectorizer(sparse=False)], ids=str
)
def test_a_grid_search_learns(last):
    pipeline = make_pipeline(ours.ESP(), last, LinearSVC(tol=0.01))
    search = GridSearchCV(pipeline, {"esp__tfidf": [False, True]}, cv=2, error_score="raise")
    assert search.fit(TEXTS, LABELS).best_score_ > 0.7  # the commonest class has 0.6


def test_texts_may_come_in_any_column():
    expected = list(ours.ESP().transform(TEXTS[:3]))
    frame = pd.DataFrame({"text": TEXTS[:3]}, index=[7, 8, 9])
    for X in (frame, frame["text"], np.array(TEXTS[:3]), iter(TEXTS[:3])):
        assert list(ours.ESP().fit_transform(X)) == expected


def test_tfidf_is_learned_afresh_by_each_fit():
    esp = ours.ESP(tfidf=True)
    with pytest.raises(NotFittedError):
        esp.transform(TEXTS)
    first = list(esp.fit(TEXTS[:5]).transform(TEXTS[:2]))
    assert list(esp.fit(TEXTS).transform(TEXTS[:2])) != first
    assert list(pickle.loads(pickle.dumps(esp.fit(TEXTS[:5]))).transform(TEXTS[:2])) == first


def test_pandas_output_names_the_columns():
    pipeline = make_pipeline(ours.ESP(), ours.SFM(dim=2)).set_output(transform="pandas")
    assert list(pipeline.fit_transform(TEXTS[:3]).columns) == ["sfm0", "sfm1"]
    assert list(pipeline.get_feature_names_out()) == ["sfm0", "sfm1"]


@pytest.mark.parametrize(
    ("steps", "X", "message"),
    [
        ([ours.ESP()], TEXTS, "follow it with a map"),
        ([ours.SFM()], TEXTS, "put ESP or CGK first"),
        ([ours.ESP(), ours.SFM()], "one text", "a list of texts"),
        ([ours.ESP(), ours.SFM()], ["a", None], "row 1: the text must be"),
        ([ours.ESP(), ours.SFM()], pd.DataFrame({"a": ["x"], "b": ["y"]}), "one column"),
        ([ours.ESP(), ours.SFM(dim=3)], TEXTS, "dim must be even"),
        ([ours.CWS()], [{"a": -1}], "non-negative"),
    ],
)
def test_mistakes_are_explained(steps, X, message):
    with pytest.raises(ValueError, match=message):
        make_pipeline(*steps, LinearSVC()).fit(X, LABELS)
