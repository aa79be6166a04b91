import numpy as np
import pytest

from stream_sfm.errors import RecordError
from tests.model.streams import mistakes, new_model, stream

TEXTS, TARGETS = stream("regression", 3000)


def predictions(targets):
    return new_model("regression").run(TEXTS[: len(targets)], list(targets)).outputs


@pytest.mark.parametrize(("scale", "offset"), [(1e-30, 0), (1e60, 0), (1, -1e12)])
def test_scale_and_offset_do_not_matter(scale, offset):
    plain, moved = predictions(TARGETS[:500]), predictions(np.array(TARGETS[:500]) * scale + offset)
    np.testing.assert_allclose((moved[1:, 0] - offset) / scale, plain[1:, 0], atol=5)


@pytest.mark.parametrize("row", [0, 1, 10, 100, 900])
def test_an_outlier_does_no_lasting_harm(row):
    spoiled = [*TARGETS[:row], 1e30, *TARGETS[row + 1 : 1500]]
    clean, hit = (predictions(y)[1000:, 0] - TARGETS[1000:1500] for y in (TARGETS[:1500], spoiled))
    assert np.std(hit) < 1.1 * np.std(clean)


def test_the_interval_covers_nine_in_ten():
    _, low, high = predictions(TARGETS)[1500:].T
    assert np.mean((low <= TARGETS[1500:]) & (high >= TARGETS[1500:])) == pytest.approx(
        0.9, abs=0.03
    )


def test_a_constant_start_does_not_freeze_the_scale():
    model = new_model("regression")
    model.run(TEXTS[:2000], [5e6] * 100 + TARGETS[100:2000])
    assert mistakes(model, TEXTS[2000:2300], TARGETS[2000:2300]) < 0.08


def test_there_is_no_prediction_before_a_label():
    model = new_model("regression")
    assert model.predict_one("CCO") == {}
    model.learn_one("CCO", 0)
    assert model.predict_one("CCN") == {"prediction": 0, "low": 0, "high": 0}


@pytest.mark.parametrize("target", ["1.5", float("nan"), float("inf"), [1], 1e200])
def test_a_target_must_be_a_number(target):
    with pytest.raises(RecordError, match="finite number"):
        new_model("regression").run(["a"], [target])
