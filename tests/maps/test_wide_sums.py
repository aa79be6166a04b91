from fractions import Fraction

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from stream_sfm.embed.vectors import from_dicts
from stream_sfm.maps.stable import StableMap, draw_variates, new_variates
from stream_sfm.maps.wide_sums import WideSums

values = st.floats(allow_nan=False, allow_infinity=False, width=32)


@given(st.dictionaries(st.integers(0, 99), values, max_size=6), st.sampled_from([0.001, 0.02, 0.9]))
def test_sums_are_those_of_exact_fractions(vector, p):
    sums, variates, expected = WideSums(StableMap(5, p=p)), new_variates(5), [0] * 5
    sums.update(from_dicts([vector]))
    for fingerprint, value in vector.items():
        draw_variates(np.uint64(0), np.uint64(fingerprint), p, variates)
        for i, (mantissa, exponent) in enumerate(zip(*variates, strict=True)):
            scale = Fraction(2) ** (int(exponent) + sums._bias + 31)
            expected[i] += Fraction(value) * int(mantissa * 2**23) * scale
    assert sums._integers() == expected
