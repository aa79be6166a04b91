"""What only tags, numbers or fields have."""

import numpy as np
import pandas
import pytest
from river import evaluate, metrics

from stream_sfm import StreamSFMError, StringClassifier, StringMultiLabelClassifier, StringRegressor
from tests.model.streams import stream


def test_every_form_of_tags_gives_the_same_model():
    texts, sets = stream("multi-label", 100)
    sets[0] = set().union(*sets)  # so that all forms know each tag from the start
    sets[1] = set()
    dicts = [{tag: tag in y for tag in sets[0]} for y in sets]
    table = pandas.DataFrame(dicts)
    found = []
    for y in (sets, list(map(list, sets)), dicts, table, table.astype("Int64")):
        model = StringMultiLabelClassifier()
        model.learn_many(texts, y)
        found.append(model.predict_proba_one(texts[2]))
    assert all(each == found[0] for each in found)
    assert all(each[True] + each[False] == pytest.approx(1) for each in found[0].values())
    assert model.predict_proba_many(texts)["ok"][2] == found[0]["ok"][True]


def test_what_is_no_set_of_tags_is_refused():
    model = StringMultiLabelClassifier()
    for y in ("meat", [0, 1, 0], {"meat": 0.7}):
        with pytest.raises(StreamSFMError, match="tag"):
            model.learn_one("x", y)
    with pytest.raises(StreamSFMError, match="row 1: the tag 'a' is 2"):
        model.learn_many(["x", "y"], pandas.DataFrame({"a": [1, 2]}))


def test_a_regression_in_rivers_evaluation_and_its_interval():
    model, (texts, targets) = StringRegressor(), stream("regression", 1000)
    assert model.predict_interval_one("x") is None
    assert model.predict_interval_many(["x"]).isna().all(axis=None)
    model.learn_one(texts[0], targets[0])
    records = zip(texts[1:700], targets[1:700], strict=True)
    assert evaluate.progressive_val_score(records, model, metrics.R2()).get() > 0.5
    low, high = model.predict_interval_many(texts[700:]).to_numpy().T
    assert 0.75 < np.mean((low <= targets[700:]) & (targets[700:] <= high)) < 0.99
    assert model.predict_interval_one(texts[700]) == (low[0], high[0])


@pytest.mark.parametrize("on", [None, []])
def test_a_number_decides(on):
    model, prices = StringClassifier(on=on, numbers="price"), [3, 4000, "2.5", 3900.0] * 30
    model.learn_many([{"text": "a", "price": price} for price in prices], ["low", "high"] * 60)
    assert [model.predict_one({"text": "a", "price": p}) for p in (3.1, 4100)] == ["low", "high"]
    assert model.on == ("text" if on is None else [])


def test_a_category_is_the_same_however_pandas_keeps_it():
    read = StringClassifier(on=["title", "shop"])._reader.read
    assert len({read({"shop": shop}) for shop in (7, 7.0, "7", np.int64(7))}) == 1
    assert len({read({"title": "a", "shop": x}) for x in (None, np.nan, pandas.NA, "")}) == 1


@pytest.mark.parametrize("fields", [{"on": 3}, {"on": []}, {"numbers": [1]}, {"on": {"a", "b"}}])
def test_wrong_names_of_fields_are_refused(fields):
    with pytest.raises(StreamSFMError, match=f"^{next(iter(fields))} "):
        StringClassifier(**fields)
