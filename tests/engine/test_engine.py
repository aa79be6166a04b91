import json
import math

import pytest

from stream_sfm.engine.engine import Engine
from stream_sfm.engine.join import LabelJoin
from stream_sfm.errors import StreamSFMError
from stream_sfm.tasks.classification import label_proba, was_known
from tests.engine.tally import Tally, block, pairs


def messages(outcome, **extra):
    return [json.loads(message) for message in outcome.predictions.messages(extra)]


def test_each_record_is_predicted_before_it_is_learned():
    outcome = Engine(Tally()).process(block((1, "x", "a"), ("k", "y", "b"), (None, "z", None)))
    assert messages(outcome, model_version=4) == [
        {"id": id_, "prediction": best, "proba": proba, "novelty": 0, "model_version": 4}
        for id_, best, proba in [
            (1, None, {}),
            ("k", "a", {"a": 1}),
            (None, "a", {"a": 0.5, "b": 0.5}),
        ]
    ]
    assert pairs(outcome) == [("x", "a", {}, 0), ("y", "b", {"a": 1}, 0)]
    assert outcome.labelled.losses.tolist() == [math.log(2)] * 2
    assert outcome.predictions.lines().count(b"\n") == 3


def test_any_id_can_be_written():
    ids = [2**70, "\ud800", 'a"\n']
    outcome = Engine(Tally()).process(block(*[(id_, "x", None) for id_ in ids]))
    assert [message["id"] for message in messages(outcome)] == ids


def test_any_class_and_extra_field_can_be_written():
    names = ["%b", '",%', "\ud800"]
    engine = Engine(Tally())
    engine.model.counts.update(names)
    (message,) = messages(engine.process(block((0, "x", None))), note="100%")
    assert (message["proba"], message["note"]) == (dict.fromkeys(names, 1 / 3), "100%")


def test_spellings_of_a_label_are_one_class():
    engine = Engine(Tally())
    engine.process(block(*[(0, "x", label) for label in (1, 1.0, "1", "1.0", True, "true")]))
    assert engine.model.counts == {"1": 4, "true": 2}


def test_a_model_from_python_keeps_its_own_spelling():
    engine = Engine(Tally())
    engine.model.counts.update([0, 1, 1])
    assert messages(engine.process(block((0, "x", "0"))))[0]["prediction"] == "1"
    assert engine.model.counts == {0: 2, 1: 2}


@pytest.mark.parametrize("join", [None, LabelJoin()])
@pytest.mark.parametrize(
    ("own", "label"),
    [
        (True, "True"),
        (False, "FALSE"),
        ("True", "true"),
        (1, "1"),
        ("cafe\u0301", "café"),
        ("1e+3", "1000"),
        (" padded ", "padded"),
    ],
)
def test_a_label_finds_its_class_even_at_the_limit(own, label, join):
    engine = Engine(Tally(max_classes=2), join=join)
    engine.model.counts.update(["other", own])
    outcome = engine.process(block((0, "x", label), (1, "y", None)))
    assert list(engine.model.counts.items()) == [("other", 1), (own, 2)]
    assert (outcome.labelled.truth.tolist(), outcome.refused) == ([1], {})


def test_a_new_class_keeps_its_first_spelling_and_two_old_spellings_stay_apart():
    engine = Engine(Tally())
    engine.model.counts.update(["True", "true"])
    engine.process(block(*[(0, "x", label) for label in ("False", False, "true", "True", "true")]))
    assert engine.model.counts == {"True": 2, "true": 3, "False": 2}


def test_top_keeps_the_likeliest_classes_in_order():
    outcome = Engine(Tally(), top=2).process(block(*[(0, "x", label) for label in "abccbba"]))
    found = [list(message["proba"].items()) for message in messages(outcome)]
    assert found[:2] == [[], [("a", 1)]]
    assert found[4:] == [
        [("c", 2 / 4), ("a", 1 / 4)],
        [("b", 2 / 5), ("c", 2 / 5)],
        [("b", 3 / 6), ("c", 2 / 6)],
    ]
    assert label_proba(outcome.labelled)[-1] == 1 / 6


@pytest.mark.parametrize("join", [None, LabelJoin()])
def test_refused_rows_leave_no_trace(join):
    engine = Engine(Tally(max_length=3, max_classes=2), join=join)
    rows = [
        (0, "long", "z"),
        (1, "x", "a"),
        (2, None, None),
        (None, None, "z"),
        (4, "longer", "a"),
        (5, "y", "b"),
        (6, "x", "z"),
        (7, "z", "a"),
    ]
    outcome = engine.process(block(*rows))
    assert list(outcome.refused) == [0, 2, 3, 4, 6]
    assert "max_classes" in outcome.refused[6]
    assert list(outcome.predictions.rows) == [1, 5, 7]
    assert engine.model.learned == [("x", "a"), ("y", "b"), ("z", "a")]


def test_a_model_whose_classes_differ_only_in_spelling_is_refused():
    engine = Engine(Tally())
    engine.model.counts.update([1, "a", "1"])
    with pytest.raises(StreamSFMError, match=r"\[1, '1'\]"):
        engine.process(block((0, "x", "a")))


def test_a_frozen_model_is_scored_and_learns_nothing():
    engine = Engine(Tally(), learn=False)
    engine.model.counts.update("ab")
    outcome = engine.process(block((0, "x", "b"), (1, "y", "new")))
    assert outcome.labelled.classes == ["a", "b", "new"]
    assert was_known(outcome.labelled).tolist() == [True, False]
    assert engine.model.learned == []


def test_a_share_of_the_labels_is_learned_and_all_are_scored():
    rows = [(n, str(n), "ab"[n % 2]) for n in range(1000)]
    whole, halves = Engine(Tally(), learn=0.2), Engine(Tally(), learn=0.2)
    assert len(whole.process(block(*rows)).labelled) == 1000
    halves.process(block(*rows[:333]))
    halves.process(block(*rows[333:]))
    assert 160 < len(whole.model.learned) < 240
    assert halves.model.learned == whole.model.learned


@pytest.mark.parametrize("join", [None, LabelJoin()])
def test_an_empty_block(join):
    outcome = Engine(Tally(), join=join).process(block())
    assert (outcome.predictions.lines(), len(outcome.labelled.losses)) == (b"", 0)
