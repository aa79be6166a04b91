"""The baselines and the solver must be right, or the comparisons mean nothing."""

import functools
import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import roc_auc_score
from sklearn.svm import LinearSVC

from benchmarks.papers import alignment, svm
from benchmarks.papers.baselines import mismatch_kernel, random_maclaurin, stk17
from benchmarks.papers.generators import algorithm_2
from stream_sfm.embed.vectors import from_dicts
from stream_sfm.maps.fourier import fourier_features
from tests.maps.rows import random_word

texts = st.lists(st.text("abc", max_size=5), min_size=1, max_size=4)


@functools.cache
def edit_distance(x, y):
    if not x or not y:
        return len(x + y)
    replaced = edit_distance(x[1:], y[1:]) + (x[0] != y[0])
    return min(replaced, edit_distance(x[1:], y) + 1, edit_distance(x, y[1:]) + 1)


@functools.cache
def global_alignment(x, y):
    if not x or not y:
        return x == y
    rest = sum(global_alignment(x[i:], y[j:]) for i, j in ((1, 1), (0, 1), (1, 0)))
    return rest * (1 if x[0] == y[0] else alignment.GLOBAL_MISMATCH)


def local_alignment(x, y):
    """Every way to pair some places of x with as many of y, one by one."""
    total = 0
    for size in range(min(len(x), len(y)) + 1):
        choices = (itertools.combinations(range(len(each)), size) for each in (x, y))
        for own, other in itertools.product(*choices):
            pairs = zip(own, other, strict=True)
            weights = [alignment.MATCH if x[i] == y[j] else alignment.MISMATCH for i, j in pairs]
            gaps = [b - a - 1 for places in (own, other) for a, b in itertools.pairwise(places)]
            weights += [alignment.GAP_OPEN * alignment.GAP_EXTEND ** (n - 1) for n in gaps if n]
            total += math.prod(weights)
    return total


@pytest.mark.parametrize("plain", [edit_distance, global_alignment, local_alignment])
@given(texts, texts)
def test_alignments(plain, left, right):
    found = alignment.align_all(getattr(alignment, plain.__name__), left, right)
    np.testing.assert_allclose(found, [[plain(x, y) for y in right] for x in left])


def test_a_list_is_aligned_with_itself_by_halves():
    strings = [
        "".join(word[: 1 + i % 4]) for i, word in enumerate(itertools.product("abc", repeat=4))
    ]
    found = alignment.align_all(alignment.edit_distance, strings, strings)
    assert found.tolist() == [[edit_distance(x, y) for y in strings] for x in strings]


@pytest.mark.parametrize(("k", "m"), [(3, 0), (3, 1), (5, 1), (4, 2), (3, 2)])
def test_mismatch_kernel(k, m):
    strings = ["abcabdd", "ddcabca", "aaaaaa", "ab"]

    def count(text, word):
        pieces = (text[start : start + k] for start in range(len(text) - k + 1))
        return sum(sum(map(str.__ne__, piece, word)) <= m for piece in pieces)

    words = list(itertools.product("abcd", repeat=k))
    features = np.array([[count(text, word) for word in words] for text in strings])
    assert np.array_equal(mismatch_kernel(strings, k, m), features @ features.T)
    assert np.array_equal(stk17(strings, k, m, samples=10), features @ features.T)  # all subsets


def test_stk17_is_unbiased_and_improves_with_its_samples():
    strings = ["".join(row) for row in np.random.default_rng(0).choice(list("acgt"), (4, 40))]
    exact = mismatch_kernel(strings, 6, 1)
    few, many = (np.array([stk17(strings, 6, 1, n, seed) for seed in range(80)]) for n in (2, 10))
    assert 0 < np.abs(many - exact).mean() < np.abs(few - exact).mean() / 3
    standard_error = few.std(axis=0) / math.sqrt(len(few))
    assert (np.abs(few.mean(axis=0) - exact) <= 4 * standard_error).all()


@pytest.mark.parametrize(("constant", "h01"), [(0, False), (1.5, False), (1.5, True)])
def test_random_maclaurin_is_unbiased(constant, h01):
    X = np.array([[0.6, 0.8], [1, 0]])
    z = random_maclaurin(X, 400_000, 3, constant, 0, h01)
    np.testing.assert_allclose(z @ z.T, (X @ X.T + constant) ** 3, rtol=0.05)


def test_the_svm_is_liblinears():
    chance = np.random.default_rng(0)
    X = chance.normal(0.3, 0.3, (150, 10))
    positive = X[:, 0] + chance.normal(0, 0.2, 150) > 0.5
    costs = np.outer([0.1, 10], np.arange(150) < 100)
    models = (LinearSVC(C=C, intercept_scaling=100, tol=1e-8) for C in (0.1, 10))
    expected = [model.fit(X[:100], positive[:100]).decision_function(X) for model in models]
    for products in (svm.linear(X), svm.precomputed(X @ X.T)):
        np.testing.assert_allclose(svm.svm_scores(products, positive, costs), expected, atol=0.03)


def test_auc_is_scikit_learns():
    positive, scores = np.arange(50) < 9, np.random.default_rng(0).integers(0, 5, (2, 50))
    assert svm.auc(positive, scores) == pytest.approx([roc_auc_score(positive, s) for s in scores])


def test_cross_validation_does_not_see_the_test_labels():
    positive = np.arange(300) % 2 == 0
    noise = np.random.default_rng(0).normal(size=(300, 400))
    assert svm.best_auc(svm.linear(noise), positive) < 0.62
    assert svm.best_auc(svm.linear(noise + positive[:, None]), positive) > 0.99


def test_algorithm_2_as_printed_gives_the_features_of_sfm():
    rows, out = from_dicts([{0: 2, 2: 1}, {1: 3}]), np.empty((2, 64))
    arrays = np.array([[random_word(5, j, index) for j in range(3)] for index in (0, 1)], np.uint64)
    algorithm_2(rows, arrays[0], arrays[1], 30.0, out)
    np.testing.assert_allclose(fourier_features(rows, 64, 30.0, 5), out, atol=1e-3)
