"""Tensor Sketch on Adult (Pham and Pagh, Table 1).

Rows have unit length, D is 200, and LIBLINEAR has C = 1. H0/1 has 124 exact columns besides its
200, and needs a constant.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from sklearn.datasets import load_svmlight_file
from sklearn.kernel_approximation import PolynomialCountSketch
from sklearn.preprocessing import normalize
from sklearn.svm import LinearSVC

from benchmarks.data import DATA, existing
from benchmarks.papers.baselines import random_maclaurin
from benchmarks.tables import print_titled
from stream_sfm.sklearn import TensorSketch
from stream_sfm.support.compiled import Array

DIM = 200
TRAINING_RECORDS = 32_561

Method = Callable[[Any, int, float, int], Array]


def ours(X: Any, degree: int, constant: float, seed: int) -> Array:
    sketch = TensorSketch(DIM, degree=degree, constant=constant, seed=seed)
    return np.asarray(sketch.fit_transform(X))


def scikit_learns(X: Any, degree: int, constant: float, seed: int) -> Array:
    settings = {"n_components": DIM, "degree": degree, "coef0": constant, "random_state": seed}
    return np.asarray(PolynomialCountSketch(**settings).fit_transform(X))


def maclaurin(X: Any, degree: int, constant: float, seed: int, h01: bool = False) -> Array:
    return random_maclaurin(X, DIM, degree, constant, seed, h01)


METHODS: dict[str, Method] = {
    "TensorSketch": ours,
    "PolynomialCountSketch": scikit_learns,
    "Random Maclaurin": maclaurin,
    "Random Maclaurin, H0/1": partial(maclaurin, h01=True),
}
# By degree and constant, in the order of METHODS.
PUBLISHED = {
    (2, 0): ("84.33", "", "77.85"),
    (2, 1): ("84.51", "", "84.42", ""),
}


def load_adult() -> tuple[Array, Array]:
    """Training rows and then test rows, of unit length."""
    paths = (str(existing(DATA / "numeric" / name)) for name in ("a9a.gz", "a9a.t.gz"))
    parts = [load_svmlight_file(path, n_features=123) for path in paths]
    rows = np.vstack([X.toarray() for X, _ in parts])
    return normalize(rows), np.concatenate([y for _, y in parts])


def accuracy(features: Array, y: Array) -> float:
    model = LinearSVC(dual=False, tol=1e-3).fit(features[:TRAINING_RECORDS], y[:TRAINING_RECORDS])
    return float(100 * model.score(features[TRAINING_RECORDS:], y[TRAINING_RECORDS:]))


def kernel_errors(method: Method, X: Array, degree: int, constant: float, seeds: int) -> Array:
    """For each seed, the total absolute error over the kernel's total."""
    exact = (X @ X.T + constant) ** degree
    sketches = (method(X, degree, constant, seed) for seed in range(seeds))
    return np.array([np.abs(z @ z.T - exact).sum() / exact.sum() for z in sketches])


def _rows() -> Iterator[list[object]]:
    X, y = load_adult()
    for (degree, constant), figures in PUBLISHED.items():
        for (name, method), published in zip(METHODS.items(), figures, strict=False):
            scores = [accuracy(method(X, degree, constant, seed), y) for seed in range(5)]
            errors = kernel_errors(method, X[:300], degree, constant, 200)
            error = f"{errors.mean():.3f} ± {errors.std(ddof=1) / len(errors) ** 0.5:.3f}"
            yield [degree, constant, name, f"{np.mean(scores):.2f}", published, error]


def report() -> None:
    print_titled(
        f"Adult, D = {DIM}: test accuracy (5 seeds, C = 1), kernel error (300 rows, 200 seeds)",
        ["degree", "constant", "method", "accuracy, %", "published", "relative kernel error"],
        _rows(),
    )
