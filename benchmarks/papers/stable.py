"""The error of stable sketches on the difference between two strings' ESP vectors."""

import itertools
from collections.abc import Iterator

import numpy as np

from benchmarks.data import read_stream
from benchmarks.tables import print_titled
from stream_sfm import ESP, StableSketch
from stream_sfm.support.compiled import Array

PAIRS = 200
HAMMING_P = 0.02


def relative_errors(vectors: list[dict[int, float]], p: float) -> Array:
    """For each vector and the next, with a new seed for each pair."""
    errors = []
    for seed, (x, y) in enumerate(itertools.pairwise(vectors)):
        a, b = StableSketch(p=p, seed=seed), StableSketch(p=p, seed=seed)
        a.update(x)
        b.update(y)
        difference = [x.get(key, 0) - y.get(key, 0) for key in x | y]
        if p == HAMMING_P:
            errors.append((a - b).hamming_norm() / np.count_nonzero(difference) - 1)
        else:
            errors.append(a.distance(b) / np.linalg.norm(difference, p) - 1)
    return np.abs(errors)


def _rows() -> Iterator[list[str]]:
    vectors = list(map(ESP().transform_one, read_stream("reviews_music")[0][: PAIRS + 1]))
    for p in (2, 1, 0.5, HAMMING_P):
        median, high = np.quantile(relative_errors(vectors, p), [0.5, 0.9])
        name = f"Hamming, p = {p}" if p == HAMMING_P else f"L{p}"
        yield [name, f"{median:.1%}", f"{high:.1%}"]


def report() -> None:
    print_titled(
        f"Relative error of sketches of 1,024 values, on {PAIRS} pairs of Music reviews",
        ["distance", "median", "90th percentile"],
        _rows(),
    )
