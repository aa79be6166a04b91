"""SFM's two generators beside Algorithm 2 of Tabei et al., compiled as printed."""

import math
from functools import partial

import numpy as np

from benchmarks.data import read_stream
from benchmarks.papers.measure import best_seconds
from benchmarks.tables import print_titled
from stream_sfm.embed.counts import Counts, esp_counts
from stream_sfm.maps.fourier import fourier_features
from stream_sfm.maps.pool import pool_features
from stream_sfm.support.compiled import Array, kernel

RECORDS, BETA = 200, 1000.0


@kernel
def algorithm_2(rows: Counts, array1: Array, array2: Array, beta: float, out: Array) -> None:
    """Fingerprints index the two arrays. Zeros are skipped, as in any implementation."""
    dim = out.shape[1]
    for row in range(len(out)):
        for i in range(1, dim // 2 + 1):
            s = 0.0
            for entry in range(rows.offsets[row], rows.offsets[row + 1]):
                j = rows.fingerprints[entry]
                u = ((array1[j] + array2[j] * np.uint64(i)) >> np.uint64(32)) / 0xFFFFFFFF
                s += rows.values[entry] * (math.tan(math.pi * (u - 0.5)) / beta)
            out[row, 2 * i - 2] = math.sqrt(2 / dim) * math.sin(s)
            out[row, 2 * i - 1] = math.sqrt(2 / dim) * math.cos(s)


def _row(rows: Counts, dim: int) -> list[str]:
    distinct, indices = np.unique(rows.fingerprints, return_inverse=True)
    arrays = np.random.default_rng(0).integers(0, 1 << 64, (2, len(distinct)), np.uint64)
    out = np.empty((len(rows.offsets) - 1, dim))
    numbered = rows._replace(fingerprints=indices.astype(np.uint64))
    printed = best_seconds(partial(algorithm_2, numbered, arrays[0], arrays[1], BETA, out), 2)
    ours = [
        best_seconds(partial(generator, rows, dim, BETA, 0), 20)
        for generator in (fourier_features, pool_features)
    ]
    pairs = len(rows.fingerprints) * dim // 2
    times = (f"{1e9 * seconds / pairs:.3g}" for seconds in (printed, *ours))
    return [f"{dim:,}", *times, *(f"{printed / seconds:.0f}" for seconds in ours)]


def report() -> None:
    rows = esp_counts(read_stream("reviews_music")[0][:RECORDS])
    print_titled(
        f"Nanoseconds of CPU for one fingerprint and frequency, on {RECORDS} Music reviews",
        ["D", "as printed", "paper's generator", "pool", "times as fast", "pool, times as fast"],
        (_row(rows, dim) for dim in (512, 1024, 2048, 8192)),
    )
