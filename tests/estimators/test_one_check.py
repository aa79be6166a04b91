"""Python's values meet the checks of files and topics."""

from decimal import Decimal

import pytest

from stream_sfm import StreamSFMError, StringClassifier, StringMultiLabelClassifier, StringRegressor
from stream_sfm.records.canonical import canonical
from stream_sfm.records.fields import Fields
from stream_sfm.records.shape import Shape
from stream_sfm.records.validator import Validator
from stream_sfm.tasks.registry import TASKS

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def validated(role, value, shape=None):
    faults = {}
    block = Validator(shape).block({"text": ["a"], role: [value]}, 1, faults)
    return block, faults.get(0)


@pytest.mark.parametrize("label", [1.5, 2.0, True, "x" * 1000, b"spam", Decimal("1.50")], ids=type)
def test_a_label_is_the_same_class_as_in_a_file(label, tmp_path):
    (from_file,) = validated("label", label)[0].labels
    model = StringClassifier()
    model.learn_one("a", label)
    model.save(tmp_path / "m.sfm")
    model = StringClassifier.load(tmp_path / "m.sfm")
    model.learn_one("a", from_file)
    assert list(map(canonical, model.classes)) == [from_file]
    assert model.predict_one("a") == (from_file if isinstance(label, bytes | Decimal) else label)


@pytest.mark.parametrize("label", ["", " ", "x" * 5000, "\ud800"], ids=len)
@pytest.mark.parametrize("estimator", [StringClassifier, StringMultiLabelClassifier])
def test_a_label_that_files_do_not_take_is_still_learned_with_a_warning(estimator, label):
    block, fault = validated("label", label)
    assert block.labels == [None]
    y = label if estimator is StringClassifier else {label}
    for learn in (lambda m: m.learn_one("a", y), lambda m: m.learn_many(["a"], [y])):
        model = estimator()
        with pytest.warns(UserWarning, match=f"in a file or a topic .*{fault or 'no label'}"):
            learn(model)
        learn(model)
        assert (model.classes, model.records_learned) == ([label], 2)


def test_measurements_as_classes_get_the_warning_that_they_do_in_a_file():
    with pytest.warns(UserWarning, match="look like measurements: StringRegressor"):
        StringClassifier().learn_many(list("abcdefghijkl"), [n + 0.5 for n in range(12)])


@pytest.mark.parametrize("value", [Decimal("2.5"), True, 3, -1, 1e200, float("inf"), {}], ids=repr)
@pytest.mark.parametrize("role", ["weight", "label", "numbers size", "text shop"])
def test_numbers_are_taken_or_refused_alike(role, value):
    shape = Shape(Fields(("title", "shop"), ("size",)), TASKS["regression"])
    fault = validated(role, value, shape)[1]
    given = {"weight": 1, "label": 1, "numbers size": 1, "text shop": "a", role: value}
    x = {"title": "a", "shop": given["text shop"], "size": given["numbers size"]}
    model = StringRegressor(on=["title", "shop"], numbers="size")
    if fault is None:
        model.learn_one(x, given["label"], given["weight"])
        assert model.records_learned == 1
    else:
        with pytest.raises(StreamSFMError, match=fault.partition(" must")[0]):
            model.learn_one(x, given["label"], given["weight"])
