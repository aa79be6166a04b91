import numpy as np
import pytest

from stream_sfm.maps.pool import make_pool, pool_phases
from stream_sfm.maps.short_pool import STRETCH, make_short_pool, short_pool_phases


@pytest.mark.parametrize("count", [0, 1, 37])
@pytest.mark.parametrize("dim", [6, 128, 1030])
def test_it_projects_as_the_pool_does_with_rounded_frequencies(count, dim):
    chance, seed, short = np.random.default_rng(0), np.uint64(5), make_short_pool(5, dim)
    fingerprints, values = chance.integers(0, 1 << 64, count, np.uint64), chance.random(count, "f4")
    rounded = (short.astype(np.uint32) << 16).view(np.float32)
    np.testing.assert_allclose(rounded, make_pool(5, dim + 2 * STRETCH), rtol=2**-8)
    expected, found = np.empty((2, dim // 2 + STRETCH), np.float32)[:, :-STRETCH]
    pool_phases(rounded, seed, fingerprints, values, expected)
    short_pool_phases(short, seed, fingerprints, values, found)
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-3)
