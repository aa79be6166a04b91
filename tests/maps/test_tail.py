import math

import numpy as np
import pytest

from stream_sfm.maps.tail import TAIL_SIZE, make_tail, new_phases, tail_phases
from tests.embed import plain


def plain_phases(seed, beta, fingerprints, values, count):
    tail, blocks = make_tail(seed)[:TAIL_SIZE].astype(float), math.ceil(count / 32)
    taken = math.ceil(blocks * max(1 / 16, min(4 / beta, 1)))
    phases = np.zeros((blocks, 32))
    for fingerprint, value in zip(fingerprints, values, strict=True):
        word = plain.mix(int(fingerprint) ^ plain.random_word(seed, 1, 0))
        first, sign = (word >> 32) * blocks >> 32, 1 if word >> 31 & 1 else -1
        for i in range(taken):
            window = np.roll(tail, -((word + 32 * i) % TAIL_SIZE))[:32]
            phases[(first + i) % blocks] += sign * value * blocks / taken * window
    return phases.ravel()[:count]


def compiled_phases(seed, beta, fingerprints, values, count):
    phases = new_phases(count)
    tail_phases(make_tail(seed), np.uint64(seed), beta, fingerprints, values, phases)
    return phases


@pytest.mark.parametrize("beta", [1.0, 12.0, 512.0])
@pytest.mark.parametrize("count", [2, 64, 515])
@pytest.mark.parametrize("size", [0, 1, 37])
def test_it_equals_its_twin(size, count, beta):
    chance = np.random.default_rng(0)
    given = 5, beta, chance.integers(0, 1 << 64, size, np.uint64), chance.random(size, "f4"), count
    np.testing.assert_allclose(compiled_phases(*given), plain_phases(*given), rtol=1e-3, atol=0.01)


@pytest.mark.parametrize("beta", [8.0, 64.0, 1024.0])
@pytest.mark.parametrize("distance", [0.25, 1, 2])
def test_the_waves_estimate_the_laplacian_kernel(beta, distance):
    size = int(distance * beta)
    gap = np.arange(size, dtype=np.uint64), np.ones(size, np.float32)
    waves = [np.cos(compiled_phases(seed, beta, *gap, 512) / beta).mean() for seed in range(40)]
    assert np.mean(waves) == pytest.approx(math.exp(-distance), abs=0.035)
