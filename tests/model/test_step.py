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
    targets = [row // 2 % classes for row in range(len(texts))]
    weights = [0.5 + i % 3 for i in range(len(texts))]
    model = Model(Settings(loss=loss, guard="off", dim=62, beta=200.0))
    found = model.run(texts, targets, weights).proba

    twin, expected = PlainModel(classes, 62, 200.0, loss == "hinge"), np.zeros_like(found)
    for row, record in enumerate(zip(texts, targets, weights, strict=True)):
        expected[row, : twin.known] = twin.predict(texts[row])
        twin.learn(*record)
    np.testing.assert_allclose(found, expected, atol=2e-4)
