import itertools
import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_sfm.errors import RecordError, StreamSFMError
from stream_sfm.model.model import Model
from stream_sfm.model.settings import DEFAULT_HEADS, Settings
from stream_sfm.model.storage.model_file import from_bytes, to_bytes
from stream_sfm.support.synthetic import log_stream

TEXTS, LABELS = log_stream(1200)
# Late classes, gaps in the labels, odd texts and, with SMALL, a full dictionary.
HARD_TEXTS = ["", "x" * 40_000, "\ud800😀", *TEXTS[3:]]
HARD_LABELS = [None if i % 7 == 3 else i // 100 if i % 5 == 0 else x for i, x in enumerate(LABELS)]
SMALL = Settings(memory_mb=1)


def served(scores):
    return [(*row[:k], novelty) for row, k, novelty in zip(*scores, strict=True)]


def late_error(model, texts, labels):
    guesses = model.run(texts, labels).outputs.argmax(axis=1)
    return np.mean([model.classes[k] != y for k, y in zip(guesses, labels, strict=True)][-300:])


@settings(max_examples=8)
@given(st.sets(st.integers(0, 80) | st.integers(0, len(TEXTS)), max_size=8), st.integers(1, 3))
def test_blocks_threads_copies_and_saving_change_nothing(cuts, threads):
    whole, model, pieces = Model(SMALL), Model(SMALL), []
    for start, end in itertools.pairwise([0, *sorted(cuts), len(TEXTS)]):
        pieces += served(model.run(HARD_TEXTS[start:end], HARD_LABELS[start:end], None, threads))
        model = from_bytes(to_bytes(model)) if end % 2 else model.copy()
    assert pieces == served(whole.run(HARD_TEXTS, HARD_LABELS))
    assert to_bytes(model) == to_bytes(whole)
    assert whole.nbytes < 1.01 * (1 << 20)


@pytest.mark.parametrize("predict_others", [False, True])
def test_single_records_equal_a_block(predict_others):
    block, single = Model(SMALL), Model(SMALL)
    expected = served(block.run(HARD_TEXTS, HARD_LABELS))
    for text, label, row in zip(HARD_TEXTS, HARD_LABELS, expected, strict=True):
        assert tuple(single.predict_one(text).values()) == row[:-1]
        if predict_others:
            single.predict_one(text[:2000] * 2)
        if label is not None:
            single.learn_one(text, label)
    assert to_bytes(single) == to_bytes(block)


@pytest.mark.parametrize("heads", [*DEFAULT_HEADS, "esp+cws", "esp+tensor", "nodes,cgk+sfm"])
@pytest.mark.parametrize("loss", ["logistic", "hinge"])
def test_each_head_learns_alone(heads, loss):
    limit = 0.25 if heads in ("position", "esp+cws") else 0.1
    assert late_error(Model(Settings(heads=heads, loss=loss)), TEXTS, LABELS) < limit


def test_novelty_is_the_share_of_nodes_never_learned():
    model = Model()
    assert model.run(["ab", "ab", "ac", "xy", ""], ["x", *[None] * 4]).novelty.tolist() == [
        1, 0, 2 / 3, 1, 0,
    ]  # fmt: skip


def test_beta_follows_the_size_of_the_first_records_and_then_stays():
    short, long = Model(), Model()
    short.run(TEXTS[:63], LABELS[:63])
    assert short.beta is None
    short.learn_one(TEXTS[63], "ok")
    long.run(["".join(TEXTS[i : i + 20]) for i in range(64)], LABELS[:64])
    assert long.beta >= 4 * (beta := short.beta)
    short.run(["".join(TEXTS[:50])] * 100, LABELS[:100])
    assert short.beta == beta


def test_weights_tip_a_conflict_and_zero_means_not_at_all():
    model = Model()
    model.run(["same"] * 60, ["a", "b", "c"] * 20, [1, 9, 0] * 20)
    assert model.class_counts == {"a": 20, "b": 20}
    assert model.predict_one("same")["b"] == pytest.approx(0.9, abs=0.07)


def test_extreme_weights_leave_a_model_that_predicts_and_loads():
    model, chance = Model(), random.Random(0)
    proba = model.run(TEXTS, LABELS, [chance.choice([1e-40, 1, 1e9]) for _ in TEXTS]).outputs
    np.testing.assert_allclose(proba[1:].sum(axis=1), 1)
    assert from_bytes(to_bytes(model)).records_learned == len(TEXTS)


@pytest.mark.parametrize(
    ("texts", "labels", "weights", "cause"),
    [
        (["a", "b" * 101], [0, 1], None, "101 symbols, more than max_length"),
        (["a", 3], [0, 1], None, "string or bytes, not int"),
        (["a", "b", "c"], [0, 1, 2], None, "max_classes .2.; are the labels"),
        (["a", "b"], [0, float("nan")], None, "a label must be"),
        (["a", "b"], [0, [1]], None, "a label must be"),
        (["a", "b"], [0, 1 << 70], None, "64 bits"),
        (["a", "b"], [0, 1], [1, -1], "a weight must be"),
        (["a", "b"], [0, 1], [1, float("nan")], "a weight must be"),
        (["a", "b"], [0], None, "2 texts but 1 labels"),
    ],
)
def test_a_bad_record_is_refused_before_anything_changes(texts, labels, weights, cause):
    model = Model(Settings(max_length=100, max_classes=2))
    before = to_bytes(model)
    with pytest.raises(RecordError, match=cause):
        model.run(texts, labels, weights)
    assert to_bytes(model) == before


@pytest.mark.parametrize(
    "given", [{"dim": 7}, {"heads": "sfm,x"}, {"heads": []}, {"beta": 0}, {"loss": 1}, {"seed": -1}]
)
def test_a_bad_setting_is_named(given):
    with pytest.raises(StreamSFMError, match=f"^{next(iter(given))}"):
        Settings(**given)


def test_threads_can_share_a_model():
    model = Model(SMALL)

    def learn(part):
        for text, label in zip(TEXTS[part::4], LABELS[part::4], strict=True):
            model.predict_one(text)
            model.learn_one(text, label)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(learn, range(4)))
    assert model.records_learned == len(TEXTS)
    assert late_error(model, *log_stream(300, seed=1)) < 0.05
