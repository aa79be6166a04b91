import itertools
import math

import numpy as np
import pytest

from stream_sfm.embed.vectors import to_counts
from stream_sfm.errors import RecordError
from stream_sfm.maps.tensor import _CONSTANT, CountMap, TensorMap
from tests.maps.rows import MASK, mapped, mix, random_word

X = {0: 1.0, 5: -2.0, 44: 0.5, 2**64 - 1: 1.5}
Y = {0: 2.0, 5: -1.0, 7: 1.0, 2**64 - 1: 1.0}


def bucket_and_sign(seed, index, dim, fingerprint):
    key, *words = (random_word(seed, index, i) for i in range(dim + 1))
    shuffle = sorted(range(dim), key=words.__getitem__)
    shift = (mix(key ^ fingerprint // dim) >> 32) * dim >> 32
    return (shuffle[fingerprint % dim] + shift) % dim, (-1) ** (mix(key ^ MASK ^ fingerprint) >> 63)


def plain_sketch(vector, dim, degree, seed):
    """The Count Sketch of the tensor power, entry by entry."""
    out = np.zeros(dim)
    for fingerprints in itertools.product(vector, repeat=degree):
        buckets, signs = zip(
            *(
                bucket_and_sign(seed, index, dim, fingerprint)
                for index, fingerprint in enumerate(fingerprints)
            ),
            strict=True,
        )
        out[sum(buckets) % dim] += math.prod(signs) * math.prod(map(vector.get, fingerprints))
    return out


@pytest.mark.parametrize(
    ("dim", "degree", "constant"), [(1, 2, 0), (7, 1, 0), (16, 3, 4), (9, 2, 1)]
)
def test_tensor_sketch_is_the_count_sketch_of_the_tensor_power(dim, degree, constant):
    expected = plain_sketch(X | {int(_CONSTANT): math.sqrt(constant)}, dim, degree, 3)
    found = mapped(TensorMap(dim, seed=3, degree=degree, constant=constant), X)[0]
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("dim", [1, 3, 64])
def test_count_sketch_matches_its_plain_twin(dim):
    found = mapped(CountMap(dim, seed=5), {}, X)
    assert found.tolist() == [[0] * dim, plain_sketch(X, dim, 1, 5).tolist()]


def test_the_first_columns_of_a_matrix_never_collide():
    sketch = CountMap(50)._features(to_counts(np.eye(50))).toarray()
    assert np.array_equal(sketch @ sketch.T, np.eye(50))


@pytest.mark.parametrize(("degree", "constant"), [(2, 0), (3, 1), (4, 2.5)])
def test_the_estimate_is_unbiased(degree, constant):
    maps = (TensorMap(32, seed=seed, degree=degree, constant=constant) for seed in range(600))
    estimates = [np.dot(*mapped(each, X, Y)) for each in maps]
    assert np.mean(estimates) == pytest.approx((5.5 + constant) ** degree, rel=0.06)


def test_normalize_ignores_scale():
    small, large = mapped(TensorMap(16, normalize=True), {1: 0.6, 2: 0.8}, {1: 6e30, 2: 8e30})
    np.testing.assert_allclose([small, large], mapped(TensorMap(16), *[{1: 0.6, 2: 0.8}] * 2))


def test_rows_do_not_depend_on_their_block():
    matrix = np.random.default_rng(0).normal(size=(70, 9))
    whole = TensorMap(1000)._features(to_counts(matrix))
    assert np.array_equal(whole, [TensorMap(1000)._features(to_counts([row]))[0] for row in matrix])


def test_overflow_is_an_error():
    with pytest.raises(RecordError, match="too large for float32"):
        mapped(TensorMap(16, degree=3), {1: 1e20})
