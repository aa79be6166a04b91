import random

import numpy as np
import pytest
from scipy.special import expit

from stream_sfm.errors import RecordError
from stream_sfm.model.objectives.link import learn_link, new_link, stretch_at
from tests.model.streams import new_model


def taught(labels):
    model = new_model("multi-label")
    model.run(["the same"] * len(labels), labels)
    return model


def test_no_tags_is_a_label_and_none_is_not():
    assert taught([{"a"}] * 5 + [None] * 200).predict_one("the same")["a"] > 0.8
    assert taught([{"a"}] * 5 + [[]] * 200).predict_one("the same")["a"] < 0.1
    assert taught([[], None, []]).records_learned == 2


def test_each_tag_is_calibrated_and_an_unknown_one_teaches_nothing():
    chance = random.Random(0)
    labels = [
        {"often": chance.random() < 0.8, "seldom": chance.random() < 0.2, "never": False}
        | {"sure": chance.choice([True, None, float("nan")])}
        for _ in range(2000)
    ]
    expected = {"often": 0.8, "seldom": 0.2, "never": 0, "sure": 1}
    assert taught(labels).predict_one("the same") == pytest.approx(expected, abs=0.08)


@pytest.mark.parametrize("label", ["meat", 3, {"meat": "yes"}, [["meat"]]])
def test_what_is_no_set_of_tags_is_refused(label):
    with pytest.raises(RecordError):
        taught([label])


def test_the_link_learns_the_true_curve_and_keeps_rising():
    chance, link = np.random.default_rng(0), new_link()
    for score in chance.uniform(-6, 14, 20_000):
        learn_link(link, score, float(chance.random() < expit(min(score, score / 4))), 1.0)
    scores = np.linspace(-6, 14, 81)
    found = [
        slope * score + crossing
        for score in scores
        for slope, crossing in [stretch_at(link, score)]
    ]
    assert (np.diff(found) > 0).all()
    np.testing.assert_allclose(expit(found), expit(np.minimum(scores, scores / 4)), atol=0.08)
