import numba
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from stream_sfm.support.compiled.lanes import LANES, lanes_at, neighbours, put_lanes


@numba.njit
def operate(data, out):
    a, b = lanes_at(data, 0), lanes_at(data, 1)
    results = (a + b, a - 3, a * b, a & b, a | 200, a ^ b, a == b, a < b)
    for i in range(len(results)):
        put_lanes(out[i], 0, results[i])
    put_lanes(out[-2], 0, neighbours(a, 2))
    put_lanes(out[-1], 0, neighbours(a, -1))


@given(st.binary(min_size=LANES + 1, max_size=LANES + 1))
def test_lanes_compute_as_numpy_does(raw):
    data = np.frombuffer(raw, np.uint8)
    a, b = data[:-1], data[1:]
    operate(data, out := np.zeros((10, LANES), np.uint8))
    expected = [a + b, a - 3, a * b, a & b, a | 200, a ^ b, 255 * (a == b), 255 * (a < b)]
    np.testing.assert_array_equal(out, [*expected, [*a[2:], 0, 0], [0, *a[:-1]]])
