"""Release 0.1 stored these from synthetic texts, with more classes than now stand in a row."""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import stream_sfm
from stream_sfm.model.merging.merge import apply_changes, merge_models
from stream_sfm.model.model import Model
from stream_sfm.model.storage import model_file
from stream_sfm.support.synthetic import log_stream

HERE = Path(__file__).parent
EXPECTED = json.loads((HERE / "many-classes.json").read_text())


def assert_predicts(model, name):
    for text, proba in zip(EXPECTED["texts"], EXPECTED[name], strict=True):
        assert model.predict_one(text) == pytest.approx(proba, abs=1e-5)


def test_a_model_of_many_classes_and_changes_that_restart_it():
    model = model_file.from_bytes(model_file.to_bytes(model_file.load(HERE / "many-classes.sfm")))
    assert_predicts(model, "model")
    apply_changes(model, (HERE / "restart.changes").read_bytes(), "changes")
    assert_predicts(model, "after the changes")
    assert (model.records_learned, model.restarts) == (16, 1)
    model.run(["a new text"] * 20, ["another"] * 20)
    assert model.predict_one("a new text")["another"] > 0.5


@pytest.mark.parametrize("records", [20, 400])
def test_an_old_model_merges_with_a_new_one_and_the_larger_keeps_its_sfm_head(records):
    old = model_file.load(HERE / "model.sfm")
    new = Model(replace(old.settings, beta=old.current_beta), old.fields)
    new.run(*log_stream(records))
    lead = max(old, new, key=lambda model: model.records_learned)
    for pair in ([old, new], [new, old]):
        merged = model_file.from_bytes(model_file.to_bytes(merge_models(pair, "ab")))
        assert (merged.feature_set, merged.records_learned) == (lead.feature_set, 70 + records)
        ours, its = (model.guard.trusted.weights for model in (merged, lead))
        rows = [merged.numbers[label] for label in lead.classes]
        np.testing.assert_allclose(ours.dense[0, rows], its.dense[0, : len(rows)], atol=1e-6)
        np.testing.assert_allclose(ours.dense_moments, its.dense_moments, atol=1e-6)


def old_pickle(module, name, state):
    """As release 0.1 pickled an object: the class by its module then, and the object's state."""
    built = f"c{module}\n{name}\n".encode() + pickle.EMPTY_TUPLE + pickle.NEWOBJ
    return built + pickle.dumps(state, 3)[2:-1] + pickle.BUILD + pickle.STOP


def test_old_pickles_of_the_public_classes_still_load():
    state = {"on": "line", "heads": ("sfm", "nodes", "counts", "position"), "loss": "logistic"}
    state |= {"dim": 64, "beta": None, "seed": 0, "memory_mb": 256, "max_length": 1000}
    state |= {"max_classes": 1000, "_model": (HERE / "model.sfm").read_bytes()}
    model = pickle.loads(old_pickle("stream_sfm.learn.classifier", "StringClassifier", state))
    loaded = stream_sfm.StringClassifier.load(HERE / "model.sfm")
    assert model.predict_proba_one({"line": "a"}) == loaded.predict_proba_one("a")
    assert model.clone().on == "line"
    state = {"text": "a", "start": 0, "end": 1, "push": 0.5}
    assert pickle.loads(old_pickle("stream_sfm.learn.explain", "Part", state)).field is None
