"""What format 3 stored, from synthetic data. Every later release must pass these as they are."""

import json
from pathlib import Path

import msgpack
import pytest

import stream_sfm
from stream_sfm.engine.engine import Engine
from stream_sfm.engine.join import LabelJoin
from stream_sfm.kafka.sharing.history import read_index_entry
from stream_sfm.kafka.sharing.pieces import EntryAssembler
from stream_sfm.kafka.sharing.shared_model import read_update, restore_waiting
from stream_sfm.kafka.sharing.state_folder import StateFolder
from stream_sfm.model.storage import model_file
from stream_sfm.records.block import Block
from stream_sfm.support.chunks import Chunks
from tests.format2.test_stored import assert_gives
from tests.kafka.sharing.samples import model_from_pieces

HERE = Path(__file__).parent
EXPECTED = json.loads((HERE / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED["models"])
def test_a_model_file_predicts_and_goes_on_learning(name):
    case = EXPECTED["models"][name]
    path = HERE / f"{name}.sfm"
    assert path.read_bytes()[8:12] == (3).to_bytes(4, "little")
    model = getattr(stream_sfm, case["estimator"]).load(path)
    assert {key: getattr(model, key) for key in case["facts"]} == case["facts"]
    assert {key: model.guard_state[key] for key in case["guard"]} == case["guard"]
    assert_gives(model, case["records"], case["outputs"])
    for record, label in zip(case["records"], case["labels"], strict=True):
        model.learn_one(record, label)
    assert_gives(model, case["records"], case["after learning"])


def test_a_model_that_began_in_format_2_keeps_its_features():
    assert model_file.load(HERE / "begun-in-format-2.sfm").feature_set == 2
    assert model_file.load(HERE / "classes.sfm").feature_set == 3


def test_a_model_remembers_its_input():
    assert model_file.load(HERE / "remembered-input.sfm").input_layout.stored() == {
        "label": ("team",),
        "id": "ticket",
        "weight": "cost",
        "envelope": "none",
        "tag_separator": ";",
        "missing_label": ("?",),
        "absent_label": ("no",),
        "first_label": True,
        "label_pattern": r"^(\w+)",
        "label_from": "folder",
        "decimal_mark": "comma",
        "decimal_marks": ("numbers price: comma",),
        "text_place": "@key",
        "exact_names": ("team",),
        "columns": ("ticket", "body"),
        "tag_order": ("b", 1),
    }


def test_a_model_is_not_sure_below_its_min_probability():
    model = stream_sfm.StringClassifier.load(HERE / "remembered-input.sfm")
    doubtful, sure = EXPECTED["models"]["remembered-input"]["records"]
    assert model.predict_one(doubtful) is None
    assert model.predict_one(sure) == EXPECTED["predictions"][1]


def test_an_episode_keeps_its_evidence_and_ends_when_the_labels_agree_again():
    """The classes c0 and c1 have been swapped. A text's first word gives its class."""
    model = model_file.load(HERE / "episode.sfm")
    expected = EXPECTED["episode"]
    assert sorted(model.suspect_classes) == ["c0", "c1"]
    assert len(model.guard.on_appeal) == expected["on appeal"]
    assert model.guard.inquiry.labels == expected["inquiry"]
    assert model.class_counts == expected["class counts"]
    before = model.records_learned
    texts = ["disk hot", "link down", "fan full", "user! gone"]
    labels = ["c0", "c1", "c2", "c3"]
    model.run(texts * 100, labels * 100)
    assert (model.in_episode, model.episodes, model.records_learned) == (False, 1, before + 400)
    assert [model.classes[k] for k in model.run(texts).outputs.argmax(axis=1)] == labels


def assert_predicts(model, name):
    records, probas = EXPECTED[name]
    assert model.records_learned == records
    for text, proba in zip(EXPECTED["texts"], probas, strict=True):
        assert model.predict_one(text) == pytest.approx(proba, abs=1e-3)


def assert_has_the_groups_names_and_settings(model):
    layout = model.input_layout
    assert (model.fields.texts, layout.label, layout.id) == (("body",), ("team",), "ticket")
    assert (model.settings.memory_mb, model.settings.min_probability) == (1, 0.7)


def assert_a_waiting_record_gets_its_label(shared):
    join = LabelJoin()
    before = shared.model.records_learned
    restore_waiting(join, 0, shared.progress[0], "stored")
    assert (join.waiting_records, join.waiting_labels) == (3, 1)
    assert join.dump(0)["label_source"] == "late"
    outcome = Engine(shared.model, join=join).process(Block([12], [None], ["ok"], times=[13]))
    assert (*outcome.labelled.records, shared.model.records_learned) == ("late", before + 1)


def test_the_checkpoint_has_its_model_offsets_and_waiting_records():
    shared, cursor = StateFolder(HERE / "state").load()
    assert (cursor.offset, cursor.snapshot_offset, cursor.backlog) == (9, 7, 5)
    assert (shared.offsets(0), shared.generation) == ({"logs:id": 15}, 3)
    assert_predicts(shared.model, "relearned")
    assert_has_the_groups_names_and_settings(shared.model)
    assert_a_waiting_record_gets_its_label(shared)


def test_the_model_topic_gives_its_model_after_each_kind_of_entry():
    pieces = []
    after = {}
    for name, more in msgpack.unpackb((HERE / "model-topic.msgpack").read_bytes()).items():
        pieces += more
        after[name] = model_from_pieces(pieces)
        assert_predicts(after[name].model, name)
    assert_has_the_groups_names_and_settings(after["settings and names"].model)
    assert after["after the restore"].offsets(1) == {"logs:id": 8}
    from_summary = model_from_pieces(pieces, start=len(pieces) - len(more))
    for shared in (after["relearned"], from_summary):
        assert (shared.offsets(1), shared.generation) == ({"logs:id": 5}, 3)  # set back
        assert_a_waiting_record_gets_its_label(shared)


def test_the_history_holds_its_model_and_how_far_that_had_read():
    index, stored, progress = (
        EntryAssembler("history").add(0, piece)
        for (piece,) in msgpack.unpackb((HERE / "history.msgpack").read_bytes())
    )
    kept = read_index_entry(index, "history")
    assert (kept.id, kept.reason, kept.records_learned) == (1, "before episode", 9)
    assert (kept.entry_id, kept.progress_id) == (stored.id, progress.id)
    assert (kept.episode, kept.recent_loss) == (1, 0.5)
    assert_predicts(model_file.read(Chunks(stored.chunks), "history"), "snapshot")
    ends = read_update(Chunks(progress.chunks), "history").ends
    join = LabelJoin()
    restore_waiting(join, 0, ends[0], "history")
    assert (ends[0].offsets, join.waiting_records) == ({"logs:id": 12}, 3)
