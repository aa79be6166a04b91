"""What format 2 stored, from synthetic data. Every later release must pass these as they are."""

import json
from pathlib import Path

import msgpack
import pytest

import stream_sfm
from stream_sfm.engine.engine import Engine
from stream_sfm.engine.join import LabelJoin
from stream_sfm.kafka.sharing.history import read_index_entry
from stream_sfm.kafka.sharing.pieces import EntryAssembler
from stream_sfm.kafka.sharing.shared_model import restore_waiting
from stream_sfm.kafka.sharing.state_folder import StateFolder
from stream_sfm.model.storage import model_file
from stream_sfm.records.block import Block
from stream_sfm.support.chunks import Chunks
from tests.kafka.sharing.samples import model_from_pieces

HERE = Path(__file__).parent
EXPECTED = json.loads((HERE / "expected.json").read_text())


def outputs(model, record):
    if isinstance(model, stream_sfm.StringRegressor):
        return [model.predict_one(record), *model.predict_interval_one(record)]
    proba = model.predict_proba_one(record)
    return [p[True] if isinstance(p, dict) else p for p in map(proba.get, model.classes)]


def assert_gives(model, records, expected):
    for record, numbers in zip(records, expected, strict=True):
        assert outputs(model, record) == pytest.approx(numbers, abs=1e-3)


@pytest.mark.parametrize("name", EXPECTED["models"])
def test_a_model_file_predicts_and_goes_on_learning(name):
    case = EXPECTED["models"][name]
    model = getattr(stream_sfm, case["estimator"]).load(HERE / f"{name}.sfm")
    assert {key: getattr(model, key) for key in case["facts"]} == case["facts"]
    assert {key: model.guard_state[key] for key in case["guard"]} == case["guard"]
    assert_gives(model, case["records"], case["outputs"])
    for record, label in zip(case["records"], case["labels"], strict=True):
        model.learn_one(record, label)
    assert_gives(model, case["records"], case["after learning"])


def assert_predicts(model, name):
    records, probas = EXPECTED[name]
    assert model.records_learned == records
    for text, proba in zip(EXPECTED["texts"], probas, strict=True):
        assert model.predict_one(text) == pytest.approx(proba, abs=1e-3)


def assert_a_waiting_record_gets_its_label(shared):
    join, before = LabelJoin(), shared.model.records_learned
    restore_waiting(join, 0, shared.progress[0], "stored")
    assert (join.waiting_records, join.waiting_labels) == (3, 1)
    outcome = Engine(shared.model, join=join).process(Block([12], [None], ["ok"], times=[13]))
    assert (*outcome.labelled.records, shared.model.records_learned) == ("late", before + 1)


def test_the_checkpoint_has_its_model_offsets_and_waiting_records():
    shared, cursor = StateFolder(HERE / "state").load()
    assert (cursor.offset, shared.offsets(0), shared.generation) == (9, {"logs:id": 15}, 2)
    assert_predicts(shared.model, "restore")
    assert_a_waiting_record_gets_its_label(shared)


def test_the_model_topic_gives_its_model_after_each_kind_of_entry():
    pieces = []
    for name, more in msgpack.unpackb((HERE / "model-topic.msgpack").read_bytes()).items():
        pieces += more
        assert_predicts(model_from_pieces(pieces).model, name)
    shared = model_from_pieces(pieces, start=len(pieces) - len(more))
    assert (shared.offsets(1), shared.generation) == ({"logs:id": 5}, 2)
    assert_a_waiting_record_gets_its_label(shared)


def test_the_history_lists_and_holds_its_model():
    index, stored = (
        EntryAssembler("history").add(0, piece)
        for (piece,) in msgpack.unpackb((HERE / "history.msgpack").read_bytes())
    )
    kept = read_index_entry(index, "history")
    assert (kept.id, kept.reason, kept.records_learned) == (1, "before episode", 9)
    assert (kept.entry_id, kept.episode, kept.recent_loss) == (stored.id, 1, 0.5)
    assert_predicts(model_file.read(Chunks(stored.chunks), "history"), "snapshot")
