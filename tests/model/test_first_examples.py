"""A model that has met few records, or the same ones again. The data is synthetic."""

import math
import random
from itertools import permutations

import numpy as np
import pytest

from stream_sfm.model.merging.merge import merge_models
from stream_sfm.model.model import Model
from stream_sfm.model.settings import Settings
from stream_sfm.model.storage import model_file
from stream_sfm.records.fields import Fields
from stream_sfm.support.synthetic import log_stream
from tests.model.streams import KINDS, mistakes, new_model, stream


def words(chance, count):
    return ["".join(chance.choices("abcdefghijklmnop", k=5)) for _ in range(count)]


def topics(classes, examples, seed=0):
    """Class by class. A text has three of its class's eight words, and three of anyone's."""
    vocabulary = random.Random(0)
    own = [words(vocabulary, 8) for _ in range(classes)]
    common = words(vocabulary, 20)
    chance = random.Random(seed)
    labels = [k for k in range(classes) for _ in range(examples)]
    return [" ".join(chance.sample(own[k], 3) + chance.sample(common, 3)) for k in labels], labels


@pytest.mark.parametrize("classes", [2, 7, 60])
@pytest.mark.parametrize("examples", [1, 2, 10])
def test_examples_listed_class_by_class_are_all_predicted_right(classes, examples):
    model = Model()
    model.run(*topics(classes, examples))
    assert mistakes(model, *topics(classes, examples)) == 0


def test_a_long_file_sorted_by_class_favours_no_class():
    model = Model()
    model.run(*topics(6, 300))
    assert mistakes(model, *topics(6, 50, seed=1)) < 0.02
    assert model.episodes == 0


def test_one_example_of_each_set_of_tags_is_predicted_right():
    texts, labels = topics(12, 1)
    tags = [{f"own {k}", f"group {k % 3}"} for k in labels]
    model = new_model("multi-label")
    model.run(texts, tags)
    assert mistakes(model, texts, tags) == 0


def test_a_class_that_comes_late_is_usable_after_five_examples():
    texts, labels = topics(8, 400)
    earlier = random.Random(0).sample(range(7 * 400), 7 * 400)
    model = Model()
    model.run([texts[row] for row in earlier], [labels[row] for row in earlier])
    model.run(texts[-5:], labels[-5:])
    assert mistakes(model, texts[-400:-5], labels[-400:-5]) < 0.1
    assert mistakes(model, *topics(7, 50, seed=1)) < 0.08


@pytest.mark.parametrize("task", ["classification", "multi-label"])
def test_repeats_of_random_labels_make_a_model_no_surer_of_new_texts(task):
    chance = random.Random(0)
    texts = [" ".join(words(chance, 4)) for _ in range(700)]
    labels = [chance.choice("ab") for _ in range(500)]
    model = Model(Settings(task=task))
    model.run(texts[:500] * 4, (labels if task == "classification" else list(map(set, labels))) * 4)
    assert abs(model.run(texts[500:]).outputs - 0.5).mean() < 0.1
    assert abs(model.run(texts[:500]).outputs - 0.5).mean() > 0.4


@pytest.mark.parametrize("task", ["classification", "multi-label"])
def test_a_rare_class_is_known_again_though_only_the_common_one_has_repeated(task):
    chance = random.Random(0)
    common = [f"quiet {word}" for word in words(chance, 50)]
    rare = [f"claim {word}" for word in words(chance, 25)]
    texts = [text for one in rare for text in (*chance.choices(common, k=200), one)]
    labels = ["rare" if text in rare else "common" for text in texts]
    model = Model(Settings(task=task))
    model.run(texts, labels if task == "classification" else [{label} for label in labels])
    assert min(model.predict_one(text)["rare"] for text in rare) > 0.5


def test_repeats_do_not_narrow_the_interval_for_new_texts():
    chance = random.Random(0)
    texts = [" ".join(words(chance, 4)) for _ in range(1000)]
    targets = np.array([chance.gauss(0, 1) for _ in texts])
    model = new_model("regression")
    model.run(texts[:500] * 5, targets[:500].tolist() * 5)
    _, low, high = model.run(texts[500:]).outputs.T
    assert np.mean((low <= targets[500:]) & (targets[500:] <= high)) > 0.83


@pytest.mark.parametrize("kind", KINDS)
def test_rehearsing_teaches_the_heads_and_counts_nothing(kind):
    texts, labels = stream(kind, 200)
    model = new_model(kind)
    model.run(texts, labels)
    before = model.copy()
    model.rehearse(texts, labels)
    old, new = before.guard.trusted.weights, model.guard.trusted.weights
    for part in ("classes", "totals", "blend", "lessons", "task"):
        np.testing.assert_array_equal(getattr(new, part), getattr(old, part))
    assert model.dictionary_size == before.dictionary_size
    assert not np.array_equal(model.run(texts).outputs, before.run(texts).outputs)
    assert mistakes(model, texts, labels) <= mistakes(before, texts, labels)


def test_a_model_of_an_earlier_release_merges_with_a_new_one():
    texts, labels = log_stream(1500)
    old = Model(Settings(beta=256.0), feature_set=2)
    old.run(texts[:400], labels[:400])
    new = Model(Settings(beta=256.0))
    new.run(texts[400:1000], labels[400:1000])
    for last in (1000, 1300):  # the new model is the larger, and then the old
        merged = model_file.from_bytes(model_file.to_bytes(merge_models([old, new], "ab")))
        assert mistakes(merged, texts[1300:], labels[1300:]) < 0.06
        old.run(texts[last:1300], labels[last:1300])


@pytest.mark.parametrize(("middle", "spread"), [(2010, 10), (40.7, 0.2), (-1e-4, 1e-6)])
def test_a_number_counts_though_it_varies_little_beside_its_size(middle, spread):
    chance = random.Random(0)
    fields = Fields(("text",), ("number",))
    numbers = [middle + chance.uniform(-spread, spread) for _ in range(1200)]
    records = [fields.record(["the same"], [number]) for number in numbers]
    labels = [number > middle for number in numbers]
    model = Model(None, fields)
    model.run(records[:1000], labels[:1000])
    assert mistakes(model, records[1000:], labels[1000:]) < 0.05


def test_a_rare_large_target_that_recurs_is_predicted_in_full():
    chance = random.Random(0)
    rest = words(chance, 10)
    is_claim = [row % 200 == 150 for row in range(5000)]
    texts = [" ".join(["claim" if one else "quiet", *chance.sample(rest, 2)]) for one in is_claim]
    model = new_model("regression")
    model.run(texts, [1000.0 if one else 0.0 for one in is_claim])
    claims = [f"claim {one} {other}" for one, other in permutations(rest, 2)]  # some are repeats
    predicted = model.run(claims).outputs[:, 0]
    assert np.median(predicted) == pytest.approx(1000, 0.1)
    assert predicted == pytest.approx(1000, 0.4)


def test_no_prediction_is_negative_until_a_target_is():
    chance = random.Random(0)
    texts, _ = log_stream(600)
    counts = [float(int(math.exp(chance.gauss(0, 3)))) for _ in texts]
    model = new_model("regression")
    assert model.run(texts, counts).outputs.min() == 0
    assert model.run(texts, [-count for count in counts]).outputs[:, 0].min() < 0
