import pickle

import numpy as np
import pandas
import pytest
from river import compose, evaluate, metrics

from stream_sfm import StreamSFMError, StringClassifier
from stream_sfm.support.synthetic import log_stream

TEXTS, LABELS = log_stream(600)


@pytest.mark.parametrize(
    ("model", "wrap"),
    [
        (StringClassifier(), str),
        (StringClassifier(), str.encode),
        (StringClassifier(), lambda text: {"text": text, "id": 4}),
        (StringClassifier(), lambda text: {"line": text}),
        (StringClassifier(on="line"), lambda text: {"line": text, "text": "other"}),
        (compose.Select("line") | StringClassifier(), lambda text: {"line": text, "id": 4}),
    ],
)
def test_every_form_of_record_gives_the_same_model(model, wrap):
    records = zip(map(wrap, TEXTS), LABELS, strict=True)
    assert evaluate.progressive_val_score(records, model, metrics.Accuracy()).get() > 0.9
    plain = StringClassifier()
    plain.learn_many(pandas.DataFrame({"text": TEXTS}), pandas.Series(LABELS))
    assert model.predict_proba_one(wrap(TEXTS[0])) == plain.predict_proba_one(TEXTS[0])


def test_labels_come_back_as_given_also_from_a_file(tmp_path):
    model, labels = StringClassifier(on="line", seed=3), ["seven", 7, False, "\ud800", -(2**63)]
    with pytest.warns(UserWarning, match="surrogate"):
        model.learn_many(TEXTS[:5], labels)
    model.learn_one(TEXTS[5], np.int64(7))
    model.save(tmp_path / "m.sfm")
    for copy in (StringClassifier.load(tmp_path / "m.sfm"), pickle.loads(pickle.dumps(model))):
        assert list(map(repr, copy.predict_proba_one("x"))) == list(map(repr, labels))
        assert copy.predict_proba_one("x") == model.predict_proba_one("x")
        assert copy._get_params() == model._get_params()


def test_predicting_changes_nothing():
    model = StringClassifier()
    assert (model.predict_proba_one("x"), model.predict_one("x")) == ({}, None)
    assert model.predict_many(["x", "y"]).tolist() == [None, None]
    model.learn_many(TEXTS[:30], LABELS[:30])
    before = pickle.dumps(model)
    model.predict_proba_many(TEXTS)
    model.explain("y" * 5000)
    assert pickle.dumps(model) == before


def test_mistakes_are_named():
    with pytest.raises(StreamSFMError, match="no field 'line', only: a, b"):
        StringClassifier(on="line").predict_one({"a": "x", "b": "y"})
    with pytest.raises(StreamSFMError, match="a label must be"):
        StringClassifier().learn_one("x", None)
    with pytest.raises(StreamSFMError, match="many records"):
        StringClassifier().learn_many("xy", [0, 1])
