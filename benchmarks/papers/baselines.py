"""The other methods that the papers compare with."""

import itertools
import math
import random
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from stream_sfm.embed.counts import Counts
from stream_sfm.embed.symbols import to_symbols
from stream_sfm.support.compiled import Array

Places = tuple[int, ...]


def count_matrix(rows: Counts) -> Any:
    """A CSR matrix with a column for each distinct fingerprint."""
    distinct, columns = np.unique(rows.fingerprints, return_inverse=True)
    shape = (len(rows.offsets) - 1, len(distinct))
    return sparse.csr_matrix((rows.values.astype(np.float32), columns, rows.offsets), shape)


def stored_fourier(rows: Counts, dim: int, beta: float, seed: int) -> Array:
    """Rahimi and Recht's features, from a stored matrix of independent Cauchy variates."""
    counts = count_matrix(rows)
    matrix = np.random.default_rng(seed).random((counts.shape[1], dim // 2), np.float32)
    matrix -= np.float32(0.5)
    matrix *= np.float32(math.pi)
    return waves(counts @ np.tan(matrix, out=matrix) / np.float32(beta))


def waves(angles: Array) -> Array:
    """Sines and cosines in SFM's order, of unit length together."""
    pairs = np.stack([np.sin(angles), np.cos(angles)], axis=-1)
    pairs /= math.sqrt(angles.shape[1])
    return pairs.reshape(len(angles), -1)


def random_maclaurin(
    X: Any, dim: int, degree: int, constant: float, seed: int, exact_low_terms: bool = False
) -> Array:
    """Kar and Karnick's features for (x . y + constant)^degree.

    A column estimates the term of order n with chance 2^-(n + 1). With `exact_low_terms` (H0/1)
    orders 0 and 1 get exact columns of their own, and the `dim` random ones start at order 2.
    """
    chance, lowest = np.random.default_rng(seed), 2 * exact_low_terms
    terms = [math.comb(degree, n) * constant ** (degree - n) for n in range(degree + 1)]
    tosses, out = chance.geometric(0.5, dim), np.zeros((X.shape[0], dim))
    for order in range(lowest, degree + 1):
        columns = np.flatnonzero(tosses == order - lowest + 1)
        out[:, columns] = math.sqrt(terms[order] * 2 ** (order - lowest + 1) / dim)
        for _ in range(order):
            out[:, columns] *= X @ chance.choice([-1.0, 1.0], (X.shape[1], len(columns)))
    if not exact_low_terms:
        return out
    linear = math.sqrt(terms[1]) * sparse.csr_matrix(X).toarray()
    return np.hstack([np.full((len(out), 1), math.sqrt(terms[0])), linear, out])


def mismatch_kernel(texts: Sequence[str], k: int, m: int) -> Array:
    """Leslie et al.'s kernel: the k-mers within m changes of a k-mer of each string."""
    return _from_subsets(texts, k, m, lambda size: list(itertools.combinations(range(k), size)))


def stk17(texts: Sequence[str], k: int, m: int, samples: int, seed: int = 0) -> Array:
    """Farhan et al.'s unbiased estimate of it, from up to `samples` subsets of each size."""
    chance = random.Random(seed)

    def drawn(size: int) -> list[Places]:
        subsets: set[Places] = set()
        while len(subsets) < min(samples, math.comb(k, size)):
            subsets.add(tuple(sorted(chance.sample(range(k), size))))
        return sorted(subsets)

    return _from_subsets(texts, k, m, drawn)


def _from_subsets(
    texts: Sequence[str], k: int, m: int, subsets: Callable[[int], list[Places]]
) -> Array:
    """The kernel follows from how many pairs of k-mers agree on each subset of the k places."""
    codes, offsets = to_symbols(texts)
    letters = np.unique(codes, return_inverse=True)[1]
    alphabet = int(letters.max()) + 1
    each = [np.arange(start, end - k + 1) for start, end in itertools.pairwise(offsets)]
    where = np.concatenate(each)
    starts = Counts(np.cumsum([0, *map(len, each)]), where, np.ones(len(where)))
    pairs: list[Array] = []  # of k-mers that differ in exactly 0, 1, ... places
    for hidden in range(min(2 * m, k) + 1):
        shown = subsets(k - hidden)
        counted = sum(_agreeing_pairs(starts, letters, places) for places in shown)
        agreeing = counted * (math.comb(k, hidden) / len(shown))
        closer = sum(math.comb(k - d, hidden - d) * found for d, found in enumerate(pairs))
        pairs.append(np.asarray(agreeing - closer))
    return np.asarray(sum(_shared(k, m, d, alphabet) * found for d, found in enumerate(pairs)))


def _agreeing_pairs(starts: Counts, letters: Array, places: Places) -> Array:
    keys, base = np.zeros(len(starts.fingerprints), np.int64), letters.max() + 1
    for place in places:
        keys = keys * base + letters[starts.fingerprints + place]
    counts = count_matrix(starts._replace(fingerprints=keys)).astype(np.float64)
    return np.asarray((counts @ counts.T).toarray())


def _shared(k: int, m: int, distance: int, alphabet: int) -> int:
    """How many k-mers are within m changes of both of two that are `distance` apart."""
    return sum(
        math.comb(distance, as_one)
        * math.comb(distance - as_one, as_other)
        * (alphabet - 2) ** (distance - as_one - as_other)
        * math.comb(k - distance, changed)
        * (alphabet - 1) ** changed
        for as_one in range(distance + 1)
        for as_other in range(distance - as_one + 1)
        for changed in range(m + 1 - distance + min(as_one, as_other))
    )
