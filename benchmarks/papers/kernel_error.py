"""Tables IV and V of Tabei et al., and the same error where the kernel is far from zero.

The paper's tables are at beta = 1. There the kernel is almost zero, and any random unit vectors
pass; at the median distance a wrong map fails. The paper's 1.332 for CGK's stored matrix at
D = 2,048 appears to be its standard deviation, transposed.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from benchmarks.data import read_stream
from benchmarks.papers.baselines import stored_fourier
from benchmarks.tables import print_titled
from stream_sfm.embed.counts import Counts
from stream_sfm.maps.exact import l1_distances
from stream_sfm.maps.fourier import fourier_features
from stream_sfm.maps.pipeline import EMBEDDINGS
from stream_sfm.maps.pool import pool_features
from stream_sfm.support.compiled import Array

DIMS = (128, 512, 2048, 8192, 16_384)
# The Music columns, times 100: SFM, then the stored matrix.
PUBLISHED = {
    "esp": ((7.058, 3.526, 1.762, 0.879, 0.621), (7.059, 3.526, 1.762, 0.881, 0.623)),
    "cgk": ((7.059, 3.526, 1.763, 0.881, 0.632), (7.059, 3.527, 1.332, 0.881, 0.632)),
}

Generator = Callable[[Counts, int, float, int], Array]
GENERATORS: tuple[Generator, ...] = (fourier_features, pool_features, stored_fourier)


def mean_errors(
    generator: Generator, rows: Counts, beta: float, seeds: int, dims: Sequence[int] = DIMS
) -> Array:
    """The paper's mean error over all pairs, times 100: a row for each seed, a column for each D.

    The first D features are those of dimension D but for their scale, so one run serves all D.
    """
    exact = np.exp(-l1_distances(rows, rows) / beta)
    pairs, errors = np.triu_indices(len(exact)), np.empty((seeds, len(dims)))
    for seed in range(seeds):
        features = generator(rows, max(dims), beta, seed)
        for column, dim in enumerate(dims):
            estimate = features[:, :dim] @ features[:, :dim].T * (max(dims) / dim)
            errors[seed, column] = 100 * np.abs(estimate - exact)[pairs].mean()
    return errors


def median_distance(rows: Counts) -> float:
    distances = l1_distances(rows, rows)
    return float(np.median(distances[np.triu_indices(len(distances), 1)]))


def music(embed: str, records: int) -> Counts:
    return EMBEDDINGS[embed]()._embed(read_stream("reviews_music")[0][:records])


def _published_rows(records: int) -> Iterator[list[object]]:
    for embed, (sfm, stored) in PUBLISHED.items():
        rows = music(embed, records)
        own, pool, matrix = (mean_errors(each, rows, 1.0, 1)[0] for each in GENERATORS)
        for dim, *errors in zip(DIMS, own, sfm, pool, matrix, stored, strict=True):
            yield [embed.upper(), f"{dim:,}", *(f"{error:.3f}" for error in errors)]


def _median_rows(rows: Counts, beta: float, seeds: int) -> Iterator[list[object]]:
    found = [mean_errors(each, rows, beta, seeds) for each in GENERATORS]
    for column, dim in enumerate(DIMS):
        errors = [each[:, column] for each in found]
        cells = [f"{e.mean():.3f} ± {e.std(ddof=1) / seeds**0.5:.3f}" for e in errors]
        yield [f"{dim:,}", *cells, *(f"{e.mean() / errors[2].mean():.2f}" for e in errors[:2])]


def report() -> None:
    print_titled(
        "Kernel error x 100 at beta = 1, first 600 records of Music",
        ["embedding", "D", "SFM", "published", "pool", "stored matrix", "published"],
        _published_rows(600),
    )
    rows = music("esp", 100)
    beta = median_distance(rows)
    print_titled(
        f"Kernel error x 100 at beta = {beta:g}, ESP of the first 100 records, 40 seeds",
        ["D", "SFM", "pool", "stored matrix", "SFM / stored", "pool / stored"],
        _median_rows(rows, beta, 40),
    )
