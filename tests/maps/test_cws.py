import math

import numpy as np
import pytest

from stream_sfm import CWS
from tests.maps.rows import extend, fingerprint_words, mapped, mix, random_word

X = {1: 3.0, 2: 0.25, 3: 40.0, 4: 0.0, 5: 7.0}
Y = {1: 9.0, 3: 20.0, 5: 7.0, 6: 4.0}
MIN_MAX = 30 / 60.25


def plain_samples(vector, count, seed):
    """Algorithm 1 of Li as printed."""

    def candidate(fingerprint, word):
        u = [((w >> s) % 2**21 + 0.5) / 2**21 for w in (word, mix(word)) for s in (0, 21, 42)]
        r, c, beta = -math.log(u[0] * u[1]), -math.log(u[3] * u[4]), u[2]
        t = math.floor(math.log(vector[fingerprint]) / r + beta)
        return c / (math.exp(r * (t - beta)) * math.exp(r)), fingerprint, t

    drawn = [
        [candidate(fingerprint, word) for word in fingerprint_words(seed, fingerprint, count)]
        for fingerprint, value in vector.items()
        if value
    ]
    return [min(rivals)[1:] for rivals in zip(*drawn, strict=True)]


def test_samples_match_their_plain_twin():
    assert CWS(2 * 101, bits=1, seed=9).sample_one(X) == plain_samples(X, 101, 9)


@pytest.mark.parametrize("full", [False, True])
def test_each_sample_sets_one_of_its_own_columns(full):
    columns = [
        8 * i + (random_word(2, extend(fingerprint, level * full), i) >> 61)
        for i, (fingerprint, level) in enumerate(plain_samples(X, 25, 2))
    ]
    found = CWS(205, bits=3, seed=2, full=full).transform_one(X)
    assert found == pytest.approx(dict.fromkeys(columns, 0.2))


def test_collisions_have_the_binomial_mean_and_variance():
    cws = CWS(2 * 64 * 1000, bits=1)
    hits = [a == b for a, b in zip(cws.sample_one(X), cws.sample_one(Y), strict=True)]
    estimates = np.reshape(hits, (1000, 64)).mean(axis=1)
    assert estimates.mean() == pytest.approx(MIN_MAX, abs=0.006)
    assert estimates.var() == pytest.approx(MIN_MAX * (1 - MIN_MAX) / 64, rel=0.15)


def test_inner_products_estimate_the_kernel_plus_chance():
    a, b = mapped(CWS(4 * 50_000, bits=2, full=True), X, Y)
    assert a @ b == pytest.approx(MIN_MAX + (1 - MIN_MAX) / 4, abs=0.006)


def test_zeros_draw_nothing():
    assert CWS().sample_one({"a": 0}) == []
    assert np.count_nonzero(mapped(CWS(), {}, X, {1: 0}, Y), axis=1).tolist() == [0, 256, 0, 256]


def test_extreme_values_are_sampled():
    assert {key for key, _ in CWS().sample_one({"tiny": 1e-300})} == {"tiny"}
    assert {key for key, _ in CWS().sample_one({"tiny": 1e-300, "huge": 3e38})} == {"huge"}


def test_normalize_ignores_scale():
    cws = CWS(normalize=True, full=True)
    assert cws.transform_one(X) == cws.transform_one({key: 8 * X[key] for key in X})


@pytest.mark.parametrize(("dim", "samples"), [(64, 16), (1024, 256), (8192, 256), (2**20, 4096)])
def test_default_bits(dim, samples):
    assert len(CWS(dim).transform_one(X)) == samples
