"""The kernels that the maps approximate, computed exactly. All follow from sums of minima."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from stream_sfm.embed.counts import Counts, esp_counts
from stream_sfm.embed.embeddings import (
    CgkEmbedding,
    Embedding,
    EspEmbedding,
    checked_string,
    checked_strings,
)
from stream_sfm.embed.symbols import Text
from stream_sfm.embed.vectors import entry_rows, row_sums, to_counts, total, unit_rows
from stream_sfm.support.checks import check_beta, check_choice
from stream_sfm.support.compiled import Array, kernel

# How each of Li's kernels rescales the vectors first.
_RESCALINGS: dict[str, Callable[[Counts], Counts]] = {
    "min-max": lambda rows: rows,
    "normalized-min-max": lambda rows: unit_rows(rows, 1),
    "intersection": lambda rows: unit_rows(rows, 1),
    "resemblance": lambda rows: rows._replace(values=np.sign(rows.values)),
}


def esp_distance(a: Text, b: Text) -> int:
    """The L1 distance between two strings' ESP vectors: about their edit distance with moves.

    Parameters
    ----------
    a, b
        Strings or bytes.

    >>> esp_distance("ABABABBAB", "ABABABBAB"), esp_distance("ab", "ba")
    (0, 2)
    """
    rows = esp_counts([checked_string(a), checked_string(b)])
    rows.values[rows.offsets[1] :] *= -1
    return int(np.abs(total(rows).values).sum())


def exact_kernel(
    X: Any, Y: Any = None, *, kernel: str = "esp", beta: float = 100.0, seed: int = 0
) -> Array:
    """The kernel between each item of `X` and each of `Y`, as a matrix.

    Parameters
    ----------
    X
        Texts for the kernels "esp" and "cgk". For the others, dicts or a dense or sparse matrix,
        with no negative value.
    Y
        Of the same kind. None means `X`.
    kernel
        "esp" and "cgk" give exp(-L1 / beta) between the embeddings. "min-max",
        "normalized-min-max", "intersection" and "resemblance" give 0 for a vector of zeros.
    beta
        The width of "esp" and "cgk".
    seed
        Decides the walk of "cgk".

    >>> exact_kernel([{"a": 1, "b": 3}], [{"b": 2, "c": 1}], kernel="min-max")
    array([[0.4]])
    """
    embeddings: dict[str, Embedding] = {"esp": EspEmbedding(), "cgk": CgkEmbedding(seed=seed)}
    check_choice("kernel", kernel, [*embeddings, *_RESCALINGS])
    check_beta(beta)
    sides = [X] if Y is None else [X, Y]
    if kernel in embeddings:
        rows = [embeddings[kernel]._embed(checked_strings(side)) for side in sides]
        distances = l1_distances(rows[0], rows[-1])
        distances /= -beta
        return np.asarray(np.exp(distances, out=distances))
    rows = [_RESCALINGS[kernel](to_counts(side, nonnegative=True)) for side in sides]
    minima = _sums_of_minima(rows[0], rows[-1])
    if kernel != "intersection":
        right_sums = row_sums(rows[-1])
        for line, left_sum in zip(minima, row_sums(rows[0]), strict=True):
            maxima = left_sum + right_sums - line
            np.divide(line, maxima, out=line, where=line > 0)
    return minima


def l1_distances(left: Counts, right: Counts) -> Array:
    """The L1 distance between each left and each right row. No value may be negative."""
    distances = _sums_of_minima(left, right)
    distances *= -2
    distances += row_sums(left)[:, None]
    distances += row_sums(right)
    return distances


class _InvertedIndex(NamedTuple):
    """One side's entries by fingerprint, and which of them each entry of the other meets."""

    rows: Array
    values: Array
    starts: Array
    ends: Array


def _sums_of_minima(left: Counts, right: Counts) -> Array:
    """For each left and each right row, the sum over fingerprints of the smaller value."""
    order = right.fingerprints.argsort(kind="stable")
    fingerprints = right.fingerprints[order]
    index = _InvertedIndex(
        rows=entry_rows(right)[order].astype(np.uint32),
        values=right.values[order],
        starts=fingerprints.searchsorted(left.fingerprints, "left"),
        ends=fingerprints.searchsorted(left.fingerprints, "right"),
    )
    out = np.zeros((len(left.offsets) - 1, len(right.offsets) - 1))
    _add_minima(left, index, out)
    return out


@kernel
def _add_minima(left: Counts, index: _InvertedIndex, out: Array) -> None:
    for row in range(len(out)):
        sums = out[row]
        for j in range(left.offsets[row], left.offsets[row + 1]):
            value = left.values[j]
            matches = slice(index.starts[j], index.ends[j])
            others = index.rows[matches]
            values = index.values[matches]
            for k in range(len(others)):
                sums[others[k]] += min(value, values[k])
