import pickle
import random

import numpy as np
import pytest

from stream_sfm import ESP, StableSketch, StreamSFMError, esp_distance
from stream_sfm.embed.counts import esp_counts


def sketch_of(*updates, **settings):
    sketch = StableSketch(**settings)
    for update in updates:
        sketch.update(update)
    return sketch


def random_vector(seed, size=60):
    chance = random.Random(seed)
    return {key: chance.choice([-1, 1]) * chance.randint(1, 9) for key in range(size)}


@pytest.mark.parametrize(("p", "allowed"), [(0.5, 0.1), (1, 0.05), (1.5, 0.05), (2, 0.05)])
def test_median_relative_error(p, allowed):
    vector = random_vector(0)
    exact = np.linalg.norm(list(vector.values()), p)
    errors = [abs(sketch_of(vector, p=p, seed=seed).norm() / exact - 1) for seed in range(60)]
    assert np.median(errors) <= allowed


@pytest.mark.parametrize("p", [0.001, 0.02])
def test_the_hamming_distance_survives_much_that_is_shared(p):
    shared = {f"shared {i}": 0.1 * i for i in range(500)}
    a, b = sketch_of(shared, random_vector(0, 10), p=p), sketch_of(shared, p=p)
    assert (a - b).hamming_norm() == pytest.approx(10, rel=0.15)
    assert b.hamming_norm() == pytest.approx(499, rel=0.2)


@pytest.mark.parametrize("p", [0.02, 0.5, 1, 1.3, 2])
def test_updates_of_either_sign_in_any_order(p):
    updates = [{"a": 12}, {"b": 1e3}, {"a": 7}, {"c": -3}, {"b": -1e3}, {"a": -5}]
    expected = sketch_of({"a": 14, "c": -3}, p=p).norm()
    for order in (updates, updates[::-1]):
        assert sketch_of(*order, p=p).norm() == pytest.approx(expected, rel=1e-9)
    first, second = sketch_of(*updates[:3], p=p), sketch_of(*updates[3:], p=p)
    before = first.norm()
    assert (first + second).norm() == pytest.approx(expected, rel=1e-9)
    assert first.norm() == before
    assert first.distance(pickle.loads(pickle.dumps(first))) == 0


def test_sketches_of_esp_vectors_estimate_the_esp_distance():
    text = "".join(random.Random(0).choices("ACGT", k=3000))
    moved = text[1000:2000] + text[:1000] + text[2000:]
    a, b = (sketch_of(ESP().transform_one(each)) for each in (text, moved))
    assert a.distance(b) == pytest.approx(esp_distance(text, moved), rel=0.15)


def test_a_block_of_rows_is_the_sum_of_its_rows():
    texts, sketch = ["one two", "", "two three"], StableSketch()
    sketch._update_rows(esp_counts(texts))
    assert sketch.distance(sketch_of(*map(ESP().transform_one, texts))) < 1e-9 < sketch.norm()


@pytest.mark.parametrize("other", [{"dim": 8}, {"p": 2}, {"seed": 1}])
def test_different_sketches_do_not_combine(other):
    with pytest.raises(StreamSFMError, match="cannot be combined"):
        StableSketch() + StableSketch(**other)


def test_a_bad_update_changes_nothing():
    sketch = StableSketch()
    with pytest.raises(StreamSFMError, match="'b' must be a finite number"):
        sketch.update({"a": 1, "b": float("nan")})
    assert sketch.norm() == 0


def test_the_hamming_norm_needs_a_small_p():
    with pytest.raises(StreamSFMError, match="needs p of at most"):
        StableSketch().hamming_norm()
