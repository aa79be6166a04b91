import math

import numpy as np
import pytest
from scipy import stats

from stream_sfm.maps.stable import StableMap, draw_variates, log_median, new_variates
from tests.maps.rows import fingerprint_words, mapped


def plain_variates(seed, fingerprint, p, count):
    """Signs and natural logarithms of the magnitudes."""
    words = np.array(fingerprint_words(seed, fingerprint, count), np.uint64)
    u = ((words >> 40) + 0.5) / 2**24
    if p == 2:
        return np.sign(u - 0.5), np.log(np.abs(stats.norm.ppf(u)))
    angle, waiting = math.pi * (u - 0.5), -np.log1p(-(words % 2**31 + 0.5) / 2**31)
    logs = np.log(np.abs(np.sin(p * angle))) - np.log(np.cos(angle)) / p
    return np.sign(angle), logs + (1 - p) / p * np.log(np.cos((1 - p) * angle) / waiting)


@pytest.mark.parametrize("p", [0.001, 0.02, 0.5, 1.5, 1.999])
def test_variates_match_their_plain_twin(p):
    out = new_variates(2000)
    draw_variates(np.uint64(1), np.uint64(7), p, out)
    signs, logs = plain_variates(1, 7, p, 2000)
    assert np.array_equal(np.sign(out.mantissas), signs)
    found = np.log(np.abs(out.mantissas)) + out.exponents * math.log(2)
    np.testing.assert_allclose(found, logs, atol=2e-4 / p)


@pytest.mark.parametrize("p", [0.5, 1, 1.5, 2])
def test_projections_match_their_plain_twin(p):
    vector, expected = {3: 2.0, 8: -0.5}, np.zeros(37)
    for fingerprint, value in vector.items():
        signs, logs = plain_variates(4, fingerprint, p, 37)
        expected += value * signs * np.exp(logs)
    found = mapped(StableMap(37, p=p, seed=4), {}, vector)
    np.testing.assert_allclose(found, [np.zeros(37), expected], rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("p", [0.5, 0.9, 1, 1.5])
def test_the_median_is_scipys(p):
    assert math.exp(log_median(p)) == pytest.approx(stats.levy_stable.ppf(0.75, p, 0), rel=2e-3)


def test_the_median_nears_its_limit_for_small_p():
    assert math.exp(0.001 * log_median(0.001)) == pytest.approx(1 / math.log(2), rel=2e-3)
