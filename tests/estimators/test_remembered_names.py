"""An estimator remembers the names that came with its tables."""

import pickle

import numpy as np
import pandas
import pytest
from sklearn.base import is_classifier
from sklearn.model_selection import cross_val_score

import stream_sfm
from stream_sfm import StreamSFMError
from stream_sfm.sklearn import StringMultiLabelClassifier, StringRegressor

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TEXTS = ["wet day", "stormy day", "hot day", "wet and stormy"] * 10
TAGS = pandas.DataFrame(
    {"rain": [1, 0, 0, 1] * 10, "wind": [0, 1, 0, 1] * 10, "heat": [0, 0, 1, 0] * 10}
)
GOODS = pandas.DataFrame({"size": [1, 2, 3, 4] * 10, "title": TEXTS, "note": "hot hot day"})
PRICES = pandas.Series(np.tile([5, 20, 90, 40], 10) + np.arange(40) / 100, name="price")


def copies(model, tmp_path):
    model.save(tmp_path / "m.sfm")
    return [model, type(model).load(tmp_path / "m.sfm"), pickle.loads(pickle.dumps(model))]


def test_tags_keep_the_order_of_their_first_table(tmp_path):
    for model in copies(StringMultiLabelClassifier().fit(TEXTS, TAGS), tmp_path):
        for y in ([{"rain"}], TAGS.iloc[:1, ::-1], TAGS.to_numpy()[:1], [[1, 0, 0]]):
            assert model.partial_fit(["wet day"], y).classes_.tolist() == list(TAGS)
        assert model.predict(TEXTS).tolist() == TAGS.to_numpy().tolist()
        assert model.score(TEXTS, TAGS.to_numpy()) == 1
        assert list(model.model_.predict_many(TEXTS)) == list(TAGS)
        assert model.partial_fit(["grey"], [{"fog"}]).classes_.tolist() == [*TAGS, "fog"]


def test_a_matrix_of_tags_stands_for_the_columns_that_are_predicted():
    model = StringMultiLabelClassifier().fit(["wet", "hot"], [{"rain"}, {"heat"}])
    model.partial_fit(["icy"] * 20, np.array([[0, 1]] * 20))
    assert model.model_.predict_one("icy") == {"heat": False, "rain": True}
    with pytest.raises(StreamSFMError, match=r"3 columns and no names for them, but .* 2 tags"):
        model.partial_fit(["icy"], [[0, 1, 0]])


@pytest.mark.parametrize("row", [list, np.array, lambda cells: np.array(cells, bool)])
def test_a_series_of_rows_of_flags_is_a_table(row):
    rows = [row(cells) for cells in TAGS.to_numpy().tolist()]
    model = StringMultiLabelClassifier().fit(TEXTS, pandas.Series(rows))
    assert model.predict(TEXTS).tolist() == TAGS.to_numpy().tolist()
    with pytest.raises(StreamSFMError, match="row 0: give the tags themselves"):
        model.fit(TEXTS[:2], [rows[0], rows[1][:2]])


@pytest.mark.parametrize("scoring", ["average_precision", "roc_auc", "f1_macro", "accuracy"])
def test_two_tags_are_not_scored_as_two_classes(scoring):
    model, table = StringMultiLabelClassifier(), TAGS[["rain", "wind"]]
    assert is_classifier(model)
    for y in (table, table.to_numpy()):
        assert min(cross_val_score(model, TEXTS, y, cv=2, scoring=scoring)) == 1


def test_a_model_of_a_series_reads_that_column_of_a_frame(tmp_path):
    for model in copies(StringRegressor().fit(GOODS.title, PRICES), tmp_path):
        assert model.predict(GOODS).tolist() == model.predict(TEXTS).tolist()
    river = stream_sfm.StringRegressor()
    river.learn_many(GOODS.title, PRICES)
    for model in copies(river, tmp_path):
        assert model.predict_many(GOODS).tolist() == model.predict_many(TEXTS).tolist()
    assert river.on is pickle.loads(pickle.dumps(river)).on is None


def test_a_model_of_bare_texts_does_not_join_the_columns_of_a_frame():
    model = StringRegressor().fit(TEXTS, PRICES)
    assert model.predict(GOODS[["title"]]).tolist() == model.predict(TEXTS).tolist()
    with pytest.raises(StreamSFMError, match="no field 'text', only: size, title, note"):
        model.predict(GOODS)


@pytest.mark.parametrize("fields", [{}, {"on": "title"}, {"on": "note", "numbers": "size"}])
def test_a_matrix_has_the_columns_of_the_frame(fields, tmp_path):
    for model in copies(StringRegressor(**fields).fit(GOODS, PRICES), tmp_path):
        assert model.predict(GOODS.to_numpy()).tolist() == model.predict(GOODS).tolist()


def test_a_matrix_that_could_have_either_order_gets_a_warning():
    frame = GOODS[["title", "note"]]
    model = StringRegressor(on=["note", "title"]).fit(frame, PRICES)
    with pytest.warns(UserWarning, match="the table that the model learned: title, note"):
        assert model.predict(frame.to_numpy()).tolist() == model.predict(frame).tolist()


def test_a_column_of_dates_is_left_out_with_a_warning():
    frame = GOODS.assign(when=pandas.date_range("2024-01-01", periods=len(GOODS)))
    with pytest.warns(UserWarning, match="not read: 'when'.* on="):
        model = StringRegressor().fit(frame, PRICES)
    expected = StringRegressor().fit(GOODS, PRICES).predict(GOODS)
    assert model.predict(frame).tolist() == expected.tolist()


@pytest.mark.parametrize("missing", [None, np.nan, pandas.NA])
def test_a_missing_text_names_the_cure(missing):
    model = StringRegressor().fit(TEXTS, PRICES)
    with pytest.raises(StreamSFMError, match=r"row 1: .* is missing .*fillna"):
        model.predict(pandas.Series(["a", missing], dtype=object))
