import json
import math
from decimal import Decimal

import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_sfm.errors import RecordError
from stream_sfm.records.numbers import read_number, read_vector

MISSING = [None, math.nan, np.float32("nan"), pandas.NA, "", " ", b"", "NaN", "NULL", "\\N"]


@pytest.mark.parametrize("value", MISSING, ids=repr)
def test_missing_values(value):
    assert (read_number(value), read_vector(value)) == (None, None)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_every_spelling_gives_the_same_number(number):
    spellings = [number, repr(number), f" {number} ".encode(), Decimal(number), np.float64(number)]
    assert {read_number(value) for value in spellings} == {number}


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False, width=32), max_size=5))
def test_every_spelling_gives_the_same_vector(items):
    joined = [between.join(map(repr, items)) for between in (" ", ",", "; ")]
    for value in [items, tuple(items), np.array(items), json.dumps(items), *joined]:
        vector = read_vector(value)
        assert vector.tolist() == items if items else vector is None


def test_what_is_no_number_is_named():
    for value in ["3,5", "cheap", "1_0", "inf", math.inf, 10**5000, [1], {}, 1j]:
        with pytest.raises(RecordError, match="the field 'price' must be a finite number, not "):
            read_number(value, "the field 'price'")


def test_what_is_no_vector_is_named():
    odd = [3, "a b", "[1, 2", "1,,2", [[1], [2]], [1, [2]], {1: 2}, {1}, [1j], [10**5000]]
    for value in [*odd, [1, None], [math.nan], [1e39], "[0.1 ... 0.2]", [0] * 70_000]:
        with pytest.raises(RecordError, match=r"^the vector (must|has)"):
            read_vector(value)
