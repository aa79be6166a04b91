import json
import math
import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.special import ndtri

from stream_sfm.embed.counts import Counts, esp_counts
from stream_sfm.maps.fourier import fourier_features
from stream_sfm.maps.pool import POOL_SIZE, make_pool, pool_features
from tests.embed.plain import WORD, random_word

VECTOR = {7: 2.0, 1 << 63: 1.0, 12345: -3.5, 0: 1.0, 99: 0.25}


def rows(*vectors):
    return Counts(
        np.cumsum([0, *map(len, vectors)]),
        np.array([fingerprint for vector in vectors for fingerprint in vector], np.uint64),
        np.array([value for vector in vectors for value in vector.values()], float),
    )


def waves(phases):
    return np.column_stack([np.sin(phases), np.cos(phases)]).ravel() / math.sqrt(len(phases))


def algorithm_2(vector, dim, beta, seed, gaussian, t):
    def frequency(fingerprint, i):
        word = sum(random_word(seed, fingerprint, j) * i**j for j in range(t)) & WORD
        u = ((word >> 40) + 0.5) / 2**24
        return ndtri(u) * math.sqrt(2 / beta) if gaussian else math.tan(math.pi * (u - 0.5)) / beta

    indices = range(1, dim // 2 + 1)
    return waves(
        [sum(x * frequency(fingerprint, i) for fingerprint, x in vector.items()) for i in indices]
    )


@pytest.mark.parametrize("gaussian", [False, True])
@pytest.mark.parametrize(("dim", "t"), [(2, 2), (150, 2), (256, 3), (70, 16)])
def test_features_equal_the_algorithm_as_printed(gaussian, dim, t):
    found = fourier_features(rows(VECTOR, {}), dim, 20.0, 5, gaussian, t)
    expected = [algorithm_2(vector, dim, 20.0, 5, gaussian, t) for vector in (VECTOR, {})]
    np.testing.assert_allclose(found, expected, atol=2e-5)


def test_pool_features_equal_their_twin():
    pool, phases = make_pool(5, 150), np.zeros(75)
    quantiles = np.tan(np.pi * ((np.arange(POOL_SIZE) + 0.5) / POOL_SIZE - 0.5))
    order = []
    for i in range(POOL_SIZE):
        order.append(i)
        other = random_word(5, 0, i) % (i + 1)
        order[i], order[other] = order[other], order[i]
    np.testing.assert_allclose(pool[:POOL_SIZE], quantiles[order], rtol=2e-6)
    for fingerprint, value in VECTOR.items():
        word = random_word(5, fingerprint, 0)
        window = np.roll(quantiles[order], -(word % POOL_SIZE))[:75]
        phases += (-value if word >> 63 else value) * window / 20
    np.testing.assert_allclose(
        pool_features(rows(VECTOR), 150, 20.0, 5)[0], waves(phases), atol=2e-5
    )


@pytest.mark.parametrize(
    ("features", "distance"),
    [
        (fourier_features, 6),
        (pool_features, 6),
        (lambda *given: fourier_features(*given, independence=4), 6),
        (lambda *given: fourier_features(*given, gaussian=True), 14),
    ],
)
def test_inner_products_estimate_the_kernel(features, distance):
    a, b = features(rows({1: 3.0, 2: 1.0}, {2: 2.0, 3: 2.0}), 1 << 15, 10.0, 0)
    assert a @ b == pytest.approx(math.exp(-distance / 10), abs=0.015)


def test_another_process_without_avx_gives_the_same_features():
    script = (
        "from stream_sfm.embed.counts import esp_counts\n"
        "from stream_sfm.maps.fourier import fourier_features\n"
        "print(fourier_features(esp_counts(['to be or not to be']), 256, 50.0, 1).tolist())"
    )
    baseline = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    output = subprocess.check_output([sys.executable, "-c", script], env=baseline)
    here = fourier_features(esp_counts(["to be or not to be"]), 256, 50.0, 1)
    np.testing.assert_allclose(json.loads(output), here, atol=1e-5)
