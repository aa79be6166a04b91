import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from stream_sfm import CGK, ESP, StreamSFMError, esp_distance, exact_kernel

vectors = st.lists(st.lists(st.integers(0, 3), min_size=4, max_size=4), min_size=1, max_size=4)
texts = st.lists(st.text("abc", max_size=20), min_size=1, max_size=3)


def min_max(u, v):
    return np.minimum(u, v).sum() / (np.maximum(u, v).sum() or 1)


def shares(u):
    return np.divide(u, sum(u) or 1)


PLAIN = {
    "min-max": min_max,
    "normalized-min-max": lambda u, v: min_max(shares(u), shares(v)),
    "intersection": lambda u, v: np.minimum(shares(u), shares(v)).sum(),
    "resemblance": lambda u, v: min_max(np.sign(u), np.sign(v)),
}


def l1(x, y):
    return sum(abs(x.get(fingerprint, 0) - y.get(fingerprint, 0)) for fingerprint in x | y)


@pytest.mark.parametrize("kernel", PLAIN)
@given(vectors, vectors)
def test_kernels_on_vectors(kernel, X, Y):
    expected = [[PLAIN[kernel](u, v) for v in Y] for u in X]
    for given_y in (Y, sparse.csr_array(Y), [dict(enumerate(v)) for v in Y]):
        np.testing.assert_allclose(exact_kernel(X, given_y, kernel=kernel), expected)


@pytest.mark.parametrize(("kernel", "embedding"), [("esp", ESP()), ("cgk", CGK(seed=3))])
@given(texts)
def test_kernels_on_strings(kernel, embedding, X):
    embedded = list(map(embedding.transform_one, X))
    expected = [[math.exp(-l1(x, y) / 7) for y in embedded] for x in embedded]
    np.testing.assert_allclose(exact_kernel(X, kernel=kernel, beta=7, seed=3), expected)


@given(st.text(max_size=30), st.binary(max_size=30))
def test_esp_distance(a, b):
    assert esp_distance(a, b) == l1(ESP().transform_one(a), ESP().transform_one(b))


@pytest.mark.parametrize("kernel", PLAIN)
@pytest.mark.parametrize("value", [-1, math.nan, math.inf])
def test_bad_values_are_refused(kernel, value):
    with pytest.raises(StreamSFMError, match="row 0, column 1 must be"):
        exact_kernel([[1, 1]], [[1, value]], kernel=kernel)
