"""The papers' accuracy claims, at sizes that a test can afford."""

import numpy as np
import pytest

from benchmarks.papers import cws, kernel_error, strings, tensor
from benchmarks.papers.baselines import stored_fourier
from benchmarks.papers.svm import BETAS
from stream_sfm.maps.fourier import fourier_features
from stream_sfm.maps.pipeline import FeaturePipeline
from stream_sfm.support.synthetic import log_stream
from tests.requirements import require


@pytest.fixture
def numeric(data):
    require((data / "numeric").is_dir(), "no UCI sets: see benchmarks/papers/__init__.py")


@pytest.mark.parametrize("embed", ["esp", "cgk"])
def test_tables_iv_and_v(data, embed):
    errors = kernel_error.mean_errors(fourier_features, kernel_error.music(embed, 120), 1.0, 1)
    np.testing.assert_allclose(errors[0], kernel_error.PUBLISHED[embed][0], rtol=0.05)


def test_error_at_the_median_distance_is_that_of_a_stored_matrix(data):
    rows = kernel_error.music("esp", 20)
    beta = kernel_error.median_distance(rows)
    ours, stored = (
        kernel_error.mean_errors(generator, rows, beta, 200, [128, 512]).mean(axis=0)
        for generator in (fourier_features, stored_fourier)
    )
    np.testing.assert_allclose(ours, stored, rtol=0.1)


def test_tensor_sketch_on_adult(numeric):
    X, y = tensor.load_adult()
    assert tensor.accuracy(tensor.ours(X, 2, 0, 0), y) >= 84.2
    ours, *others = (
        tensor.kernel_errors(method, X[:50], 2, 0, 100).mean()
        for method in (tensor.ours, tensor.scikit_learns, tensor.maclaurin)
    )
    assert ours < min(others)


def test_cws_is_within_a_point_of_the_exact_kernel(numeric):
    X, y = (part[:1500] for part in cws.load("optdigits"))
    exact = cws.exact_accuracy(X, y, 500)
    assert exact > 95
    assert cws.hashed_accuracy(X, y, 500) >= exact - 1


def test_features_derived_for_each_beta_are_the_real_ones():
    texts = log_stream(5)[0]
    derived = strings.features_by_beta("esp", texts, 64)
    for beta, features in zip(sorted(BETAS, reverse=True), derived, strict=True):
        np.testing.assert_allclose(
            features, FeaturePipeline(dim=64, beta=beta).features(texts), atol=0.01
        )
