"""Consistent weighted sampling beside the exact kernels (Li, Table 1 and Section 4).

Accuracy is at C = 10, where Li reports the best C. The exact kernel is trained by LIBSVM, and the
features by LIBLINEAR. The 0-bit scheme overestimates the kernel where the same features have very
different weights, as between a review and its first few words.
"""

from collections.abc import Iterator

import numpy as np
from sklearn.svm import SVC, LinearSVC

from benchmarks.data import DATA, existing, read_stream
from benchmarks.tables import print_titled
from stream_sfm import CWS, ESP, exact_kernel
from stream_sfm import sklearn as batch
from stream_sfm.support.compiled import Array

SAMPLES, BITS = 4096, 8
# The training records of each set, and the published accuracy of the exact min-max kernel.
SETS = {"letter": (16_000, 96.2), "pendigits": (7494, 97.9), "optdigits": (3823, 97.7)}
COST = 10.0


def load(name: str) -> tuple[Array, Array]:
    path = existing(DATA / "numeric" / f"{name}.csv.gz")
    table = np.loadtxt(path, str, delimiter=",", skiprows=1)
    return table[:, 1:].astype(np.float64), table[:, 0]


def exact_accuracy(X: Array, y: Array, split: int) -> float:
    gram = exact_kernel(X, X[:split], kernel="min-max")
    model = SVC(C=COST, kernel="precomputed").fit(gram[:split], y[:split])
    return float(100 * model.score(gram[split:], y[split:]))


def hashed_accuracy(X: Array, y: Array, split: int) -> float:
    cws = batch.CWS(SAMPLES << BITS, bits=BITS)
    model = LinearSVC(C=COST, dual=True, tol=0.1, random_state=0)
    model.fit(cws.fit_transform(X[:split]), y[:split])
    return float(100 * model.score(cws.transform(X[split:]), y[split:]))


def _accuracy_rows() -> Iterator[list[object]]:
    for name, (split, published) in SETS.items():
        X, y = load(name)
        exact, hashed = exact_accuracy(X, y, split), hashed_accuracy(X, y, split)
        yield [name, published, f"{exact:.2f}", f"{hashed:.2f}"]


def _variance_rows(count: int, repeats: int) -> Iterator[list[str]]:
    text = max(read_stream("reviews_music")[0][:20], key=len)
    whole, cws = ESP().transform_one(text), CWS(2 * count * repeats, bits=1)
    own = np.array(cws.sample_one(whole), np.uint64)
    for share in (0.1, 0.5, 0.9):
        part = ESP().transform_one(text[: int(share * len(text))])
        kernel = exact_kernel([whole], [part], kernel="min-max").item()
        same = own == np.array(cws.sample_one(part), np.uint64)
        for scheme, hits in (("full", same.all(axis=1)), ("0-bit", same[:, 0])):
            estimates = hits.reshape(repeats, count).mean(axis=1)
            ratio = estimates.var(ddof=1) / (kernel * (1 - kernel) / count)
            yield [f"{kernel:.3f}", scheme, f"{estimates.mean():.3f}", f"{ratio:.2f}"]


def report() -> None:
    print_titled(
        "CWS on the ESP vectors of a review and of its beginnings: 2,000 estimates from k = 64",
        ["K", "scheme", "mean estimate", "variance / (K(1 - K) / k)"],
        _variance_rows(64, 2000),
    )
    print_titled(
        f"Test accuracy, %, at C = {COST:g}",
        ["set", "published min-max", "exact min-max", f"0-bit CWS, {SAMPLES:,} x {BITS} bits"],
        _accuracy_rows(),
    )
