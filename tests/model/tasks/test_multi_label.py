import random

import pytest

from stream_sfm.errors import RecordError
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
