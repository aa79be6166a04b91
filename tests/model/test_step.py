import numpy as np
import pytest

from benchmarks.data import numbered
from stream_sfm.model.model import Model
from stream_sfm.model.settings import Settings
from stream_sfm.support.synthetic import log_stream
from tests.model.plain import PlainModel


@pytest.mark.parametrize("loss", ["logistic", "hinge"])
@pytest.mark.parametrize("classes", [2, 7, 20, 40])  # inline, then full and listed blocks
def test_the_compiled_model_equals_its_twin(loss, classes):
    texts, _ = log_stream(90)
    texts[20] = ""
    texts[-6:] = [*texts[:3], *(text + "!" for text in texts[3:6])]  # repeated, and familiar
    targets = [row // 2 % classes for row in range(len(texts))]
    weights = [(0.01, 0.5, 1, 2.5)[i % 4] for i in range(len(texts))]
    model = Model(Settings(loss=loss, guard="off", dim=62, beta=200.0))
    found = model.run(texts, targets, weights).outputs

    twin, expected = PlainModel(classes, 62, 200.0, loss == "hinge"), np.zeros_like(found)
    for row, record in enumerate(zip(texts, targets, weights, strict=True)):
        expected[row, : twin.known] = twin.predict(texts[row])
        twin.learn(*record)
    np.testing.assert_allclose(found, expected, atol=2e-4)


@pytest.mark.slow
def test_a_mature_model_equals_its_twin():
    texts, labels = log_stream(1100)
    texts = [text[-30:].strip() for text in texts]
    targets = numbered(labels).tolist()
    found = Model(Settings(guard="off", dim=62, beta=200.0)).run(texts, targets).outputs

    twin, expected = PlainModel(4, 62, 200.0, False), np.zeros_like(found)
    for row, text in enumerate(texts):
        expected[row, : twin.known] = twin.predict(text)
        twin.learn(text, targets[row], 1)
    np.testing.assert_allclose(found, expected, atol=2e-3)


def test_a_foreseen_label_adds_no_substring_unless_the_run_is_thorough():
    model = Model()
    model.run([f"{word} {row}" for row in range(300) for word in ("left", "right")], [0, 1] * 300)
    sizes = []
    for label, thorough in ((0, False), (0, True), (1, False)):
        twin = model.with_settings({"guard": "off"})
        twin.run(["left 7 qz"], [label], thorough=thorough)
        sizes.append(twin.dictionary_size - model.dictionary_size)
    foreseen, thorough, surprising = sizes
    assert 0 < foreseen < thorough == surprising


def test_one_class_alone_is_never_foreseen():
    texts = [f"line {row * 7919}" for row in range(700)]
    usual, thorough = Model(), Model()
    usual.run(texts, [0] * 700)
    thorough.run(texts, [0] * 700, thorough=True)
    assert usual.dictionary_size == thorough.dictionary_size


@pytest.mark.parametrize("task", ["classification", "multi-label", "regression"])
def test_threads_that_share_unlabelled_stretches_change_nothing(task):
    texts, classes = log_stream(1500)
    texts[700] = "a long one " * 3000
    labels = {
        "classification": classes,
        "multi-label": [[one] for one in classes],
        "regression": [float(len(one)) for one in classes],
    }[task]
    labels = [None if 40 <= row % 500 < 400 else label for row, label in enumerate(labels)]
    alone, shared = (Model(Settings(task=task)).run(texts, labels, threads=n) for n in (1, 3))
    for one, other in zip(alone, shared, strict=True):
        np.testing.assert_array_equal(one, other)


@pytest.mark.parametrize("head", ["sfm", "nodes", "position"])
def test_a_head_goes_on_learning_from_records_that_all_weigh_little(head):
    model, weights = Model(Settings(heads=head, guard="off")), [1e-3] * 600
    model.run(["left", "right"] * 300, [0, 1] * 300, weights)
    before = model.predict_one("upside down")[1], model.predict_one("inside out")[1]
    model.run(["upside down", "inside out"] * 300, [1, 0] * 300, weights)
    after = model.predict_one("upside down")[1], model.predict_one("inside out")[1]
    assert after[0] - after[1] > before[0] - before[1] + 0.1
