import numpy as np
import pytest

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
    found = model.run(texts, targets, weights).proba

    twin, expected = PlainModel(classes, 62, 200.0, loss == "hinge"), np.zeros_like(found)
    for row, record in enumerate(zip(texts, targets, weights, strict=True)):
        expected[row, : twin.known] = twin.predict(texts[row])
        twin.learn(*record)
    np.testing.assert_allclose(found, expected, atol=2e-4)


@pytest.mark.parametrize("head", ["sfm", "nodes", "position"])
def test_a_head_goes_on_learning_from_records_that_all_weigh_little(head):
    model, weights = Model(Settings(heads=head, guard="off")), [1e-3] * 600
    model.run(["left", "right"] * 300, [0, 1] * 300, weights)
    before = model.predict_one("upside down")[1], model.predict_one("inside out")[1]
    model.run(["upside down", "inside out"] * 300, [1, 0] * 300, weights)
    after = model.predict_one("upside down")[1], model.predict_one("inside out")[1]
    assert after[0] - after[1] > before[0] - before[1] + 0.1
