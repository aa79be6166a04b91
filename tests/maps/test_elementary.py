import math

import numpy as np
import pytest
from scipy.special import ndtri

from stream_sfm.maps import elementary

HALF_BIN = 2.0**-25
UNIFORMS = np.float32([*np.linspace(-0.499, 0.499, 200), HALF_BIN - 0.5, 0.5 - HALF_BIN, HALF_BIN])


def test_uniforms_stay_inside_their_interval():
    ends = [elementary.centred_uniform(np.uint64(word)) for word in (0, 1 << 63, (1 << 64) - 1)]
    assert ends == [HALF_BIN - 0.5, HALF_BIN, 0.5 - HALF_BIN]


@pytest.mark.parametrize(
    ("compiled", "exact", "points"),
    [
        (elementary.cauchy_quantile, lambda x: math.tan(math.pi * x), UNIFORMS),
        (elementary.normal_quantile, lambda x: ndtri(x + 0.5), UNIFORMS),
        (elementary.logarithm, math.log, np.geomspace(1e-30, 1e30, 500, dtype=np.float32)),
    ],
)
def test_functions_equal_the_librarys(compiled, exact, points):
    expected = [exact(float(x)) for x in points]
    np.testing.assert_allclose([compiled(x) for x in points], expected, rtol=2e-6)


def test_sine_and_cosine_equal_the_librarys():
    turns = np.linspace(-300, 300, 997, dtype=np.float32)
    angles = math.tau * turns.astype(float)
    found = [elementary.sine_cosine(x) for x in turns]
    np.testing.assert_allclose(found, np.column_stack([np.sin(angles), np.cos(angles)]), atol=2e-6)
