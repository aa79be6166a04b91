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
from sklearn.utils.estimator_checks import check_estimator

import stream_sfm
from stream_sfm import sklearn as ours
from stream_sfm.maps.base import dense
from stream_sfm.support.synthetic import log_stream

MAPS = ["SFM", "CountSketch", "TensorSketch", "CWS", "StableProjection"]
TEXTS, LABELS = log_stream(200)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("name", ours.__all__)
def test_estimator_checks(name):
    check_estimator(getattr(ours, name)(**({"dim": 16} if name in MAPS else {})))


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
