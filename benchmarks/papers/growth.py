"""Time and memory of SFMEDM and SFMCGK as D grows, beside a stored Cauchy matrix.

A cell has the time to map, the time to train LIBLINEAR at C = 1, and the map's peak memory beyond
its input and output. For all of Music and D from 128 to 16,384, Table VI of Tabei et al. has 11,
47, 193, 729 and 1,430 s for SFMEDM, and 26, 104, 415, 1,688 and 3,366 s for SFMCGK. Those include
training, on a Xeon E5-2680.
"""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.svm import LinearSVC

from benchmarks.papers.baselines import stored_fourier
from benchmarks.papers.kernel_error import DIMS, median_distance
from benchmarks.papers.measure import cost
from benchmarks.papers.strings import NAMES, STREAMS, load
from benchmarks.tables import print_titled
from stream_sfm.embed.counts import Counts
from stream_sfm.embed.vectors import row_blocks
from stream_sfm.maps.fourier import fourier_features
from stream_sfm.maps.pipeline import EMBEDDINGS
from stream_sfm.support.compiled import Array

RECORDS = 2000
_LARGEST_MATRIX_MB = 2000


def _sfm_cell(rows: Counts, positive: Array, dim: int, beta: float) -> str:
    features, seconds, megabytes = cost(partial(fourier_features, rows, dim, beta, 0))
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        training = cost(partial(LinearSVC(dual=True, tol=0.1).fit, features, positive)).seconds
    return f"{seconds:.2f} + {training:.2f} s, {megabytes - features.nbytes / 1e6:.2f} MB"


def _stored_cell(rows: Counts, dim: int, beta: float) -> str:
    needed = len(np.unique(rows.fingerprints)) * (dim // 2) * 4 / 1e6
    if needed > _LARGEST_MATRIX_MB:
        return f"not run: needs {needed:,.0f} MB"
    features, seconds, megabytes = cost(partial(stored_fourier, rows, dim, beta, 0))
    return f"{seconds:.2f} s, {megabytes - features.nbytes / 1e6:,.0f} MB"


def _rows() -> Iterator[list[str]]:
    for stream in STREAMS:
        texts, positive = load(stream, RECORDS)
        for embed, name in NAMES.items():
            rows = EMBEDDINGS[embed]()._embed(texts)
            sample = next(iter(row_blocks(rows, 100)))
            beta = median_distance(sample)
            fourier_features(sample, 2, beta, 0)  # compiles
            yield [stream, name, *(_sfm_cell(rows, positive, dim, beta) for dim in DIMS)]
            yield [stream, name.removeprefix("S"), *(_stored_cell(rows, d, beta) for d in DIMS)]


def report() -> None:
    print_titled(
        f"CPU seconds to map {RECORDS:,} vectors (+ to train LIBLINEAR on them, C = 1), "
        "and the map's peak memory beyond its input and output",
        ["stream", "method", *(f"D = {dim:,}" for dim in DIMS)],
        _rows(),
    )
