import datetime
import decimal
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from stream_sfm.embed.vectors import (
    Vectors,
    fingerprint_of,
    from_dicts,
    row_blocks,
    sorted_rows,
    to_counts,
    total,
    unit_rows,
)
from stream_sfm.errors import RecordError

dicts = st.lists(st.dictionaries(st.integers(0, 2**64 - 1), st.integers(-9, 9), max_size=5))


def test_equal_keys_have_one_fingerprint_and_others_differ():
    groups = [
        [1, 1.0, True, np.uint8(1), np.float32(1), np.True_],
        ["1", np.str_("1")],
        [b"1"],
        [-1, -1.0],
        [2**64 - 1],
        [2**64],
        [1.5],
        [None],
        [("a", 1), ("a", 1.0)],
        ["('a', 1)"],
        [frozenset("ab"), frozenset("ba")],
        ["\ud800"],
    ]
    fingerprints = [{fingerprint_of(key) for key in group} for group in groups]
    assert [len(found) for found in fingerprints] == [1] * len(groups)
    assert len(set.union(*fingerprints)) == len(groups)


def test_a_key_without_a_stable_spelling_is_refused():
    for key in (object(), datetime.date(2020, 1, 1)):
        with pytest.raises(RecordError, match="name must be"):
            fingerprint_of(key)


@pytest.mark.parametrize(
    ("value", "wanted"),
    [
        (math.nan, "a finite number"),
        (-math.inf, "a finite number"),
        (1e39, "within float32"),
        (10**400, "a finite number"),
        ("3", "a finite number"),
        (None, "a finite number"),
        ([1], "a finite number"),
        (-1, "non-negative"),
    ],
)
def test_a_bad_value_is_named(value, wanted):
    with pytest.raises(RecordError, match=f"row 2, feature 'b' must be {wanted}"):
        to_counts([{"a": 1}, {}, {"b": value}], nonnegative=True)


def test_any_kind_of_number_is_a_value():
    given = {0: True, 1: np.int8(2), 2: decimal.Decimal("0.5"), 3: -4}
    assert Vectors(from_dicts([given]))[0] == {0: 1, 1: 2, 2: 0.5, 3: -4}


@pytest.mark.parametrize("kind", [list, np.array, sparse.csr_matrix, sparse.coo_array])
def test_a_column_is_the_key_of_the_same_number(kind):
    assert list(Vectors(to_counts(kind([[0, 2], [0, 0], [-1, 3]])))) == [{1: 2}, {}, {0: -1, 1: 3}]
    with pytest.raises(RecordError, match="row 1, column 0 must be a finite number"):
        to_counts(kind([[0, 2], [math.inf, 0]]))


def test_repeated_entries_of_a_matrix_add_up_and_it_stays_as_it_was():
    matrix = sparse.csr_array(([1.0, 2.0], [3, 3], [0, 2]), shape=(1, 4))
    assert Vectors(to_counts(matrix))[0] == {3: 3}
    assert matrix.data.tolist() == [1, 2]


@pytest.mark.parametrize("wrong", [["text"], [1, 2], [[1], [1, 2]], {"a": 1}, [{}, 3]])
def test_other_input_is_refused(wrong):
    with pytest.raises(RecordError, match="expected"):
        to_counts(wrong)


@given(dicts, st.integers(1, 4))
def test_row_operations(vectors, size):
    rows = from_dicts(vectors)
    assert [row for block in row_blocks(rows, size) for row in Vectors(block)] == vectors
    assert Vectors(rows)[::-1] == vectors[::-1]
    in_order = [list(row.items()) for row in Vectors(sorted_rows(rows))]
    assert in_order == [sorted(vector.items()) for vector in vectors]
    sums = {key: sum(each.get(key, 0) for each in vectors) for vector in vectors for key in vector}
    assert Vectors(total(rows))[0] == sums
    lengths = [math.hypot(*row.values()) for row in Vectors(unit_rows(rows, 2))]
    assert lengths == pytest.approx([float(any(vector.values())) for vector in vectors])
