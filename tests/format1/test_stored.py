"""What format 1 stored, from synthetic data. Every later release must pass these as they are."""

import json
from pathlib import Path

import msgpack
import numpy as np
import pytest

import stream_sfm
from stream_sfm.engine.engine import Engine
from stream_sfm.engine.join import LabelJoin
from stream_sfm.kafka.sharing.state_folder import StateFolder
from stream_sfm.records.block import Block
from tests.kafka.sharing.samples import model_from_pieces

HERE = Path(__file__).parent
EXPECTED = json.loads((HERE / "expected.json").read_text())


def assert_predicts(predict, name):
    for text, proba in zip(EXPECTED["texts"], EXPECTED[name], strict=True):
        assert predict(text) == pytest.approx(proba, abs=1e-4)


def test_the_model_file_predicts_and_goes_on_learning():
    model = stream_sfm.StringClassifier.load(HERE / "model.sfm")
    assert (model.records_learned, model.on) == (70, "line")
    assert_predicts(model.predict_proba_one, "model")
    model.learn_many(EXPECTED["texts"], EXPECTED["labels"])
    assert_predicts(model.predict_proba_one, "model after learning")


def test_the_checkpoint_has_its_model_offsets_and_waiting_records():
    shared, cursor = StateFolder(HERE / "state").load()
    assert (cursor.offset, shared.offsets(0)) == (3, {"logs:id": 70})
    assert_predicts(shared.model.predict_one, "checkpoint")
    join = LabelJoin()
    join.restore(0, msgpack.unpackb(shared.progress[0].waiting))
    Engine(shared.model, join=join).process(Block([69], [None], ["ok"], times=[70]))
    assert (join.waiting_records, shared.model.records_learned) == (2, 68)


def test_the_model_topic_folds_to_its_model():
    shared = model_from_pieces(msgpack.unpackb((HERE / "model-topic.msgpack").read_bytes()))
    assert (shared.model.records_learned, shared.offsets(1)) == (72, {"logs:id": 5})
    assert_predicts(shared.model.predict_one, "model topic")


@pytest.mark.parametrize("name", ["ESP", "CGK"])
def test_labels(name):
    counts = getattr(stream_sfm, name)().transform_one(EXPECTED["short text"])
    assert counts == dict(EXPECTED[name])


@pytest.mark.parametrize(("name", "settings", "values"), EXPECTED["maps"])
def test_feature_values(name, settings, values):
    vector = dict(EXPECTED["ESP"]) | {"a key": 0.5}
    features = getattr(stream_sfm, name)(**settings).transform_one(vector)
    found = [features.get(column, 0) for column in range(settings["dim"])]
    np.testing.assert_allclose(found, values, rtol=1e-4, atol=1e-4)
