"""Pickles that releases 0.1 and 0.2 made of each estimator and transformer. Never regenerate them.

A file maps a class's name to its pickle, and to what that release answered. The data is synthetic.
"""

import pickle
from pathlib import Path

import msgpack
import pytest

import stream_sfm
from stream_sfm import sklearn as for_sklearn

STORED = {
    (release, name): stored
    for release in ("0.1", "0.2")
    for name, stored in msgpack.unpackb(
        Path(__file__).with_name(f"release-{release}.msgpack").read_bytes()
    ).items()
}
ESTIMATORS = [key for key in STORED if "String" in key[1]]
LABELS = {"Classifier": "a", "Regressor": 2.0, "MultiLabelClassifier": {"rain"}}


def loaded(release, name):
    pickled, expected = STORED[release, name]
    thing = pickle.loads(pickled)
    module = for_sklearn if name.startswith("sklearn.") else stream_sfm
    assert type(thing) is getattr(module, name.removeprefix("sklearn."))
    return thing, pytest.approx(expected, rel=1e-4)


def answer(model):
    if hasattr(model, "predict"):
        return getattr(model, "predict_proba", model.predict)(["wet day"])[0].tolist()
    found = getattr(model, "predict_proba_one", model.predict_one)({"line": "wet day"})
    if isinstance(model, stream_sfm.StringMultiLabelClassifier):
        return {tag: proba[True] for tag, proba in found.items()}
    return found


@pytest.mark.parametrize(("release", "name"), ESTIMATORS)
def test_an_estimator_predicts_as_it_did_and_goes_on_learning(release, name):
    model, expected = loaded(release, name)
    assert answer(model) == expected
    assert answer(pickle.loads(pickle.dumps(model))) == expected
    label = LABELS[name.partition("String")[2]]
    if name.startswith("sklearn."):
        model = model.partial_fit(["wet day"], [label]).model_
    else:
        model.learn_one({"line": "wet day"}, label)
    assert (model.records_learned, model.clone().seed) == (9, 3)


def test_the_order_of_a_table_of_tags_passes_from_an_old_pickle_to_a_file(tmp_path):
    model, expected = loaded("0.2", "sklearn.StringMultiLabelClassifier")
    model.save(tmp_path / "m.sfm")
    again = type(model).load(tmp_path / "m.sfm")
    assert (again.classes_.tolist(), answer(again)) == (["rain", "dark", "heat"], expected)


@pytest.mark.parametrize(("release", "name"), [key for key in STORED if key not in ESTIMATORS])
def test_a_transformer_gives_the_features_that_it_did(release, name):
    transformer, expected = loaded(release, name)
    is_embedding = name.endswith(("ESP", "CGK"))
    x = "wet" if is_embedding else {"a": 1, "b": 2}
    if not name.startswith("sklearn."):
        features = transformer.transform_one(x).values()
    elif is_embedding:
        features = transformer.transform([x])[0].values()
    else:
        matrix = transformer.transform([x])
        features = matrix.data if hasattr(matrix, "toarray") else matrix[0]
    assert sum(value**3 for value in features) == expected
