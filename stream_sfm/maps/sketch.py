"""A stable sketch of one vector that changes over time (Cormode et al.)."""

import copy
from typing import Any, Self

import numpy as np

from stream_sfm.embed.counts import Counts
from stream_sfm.embed.vectors import Vector, from_dicts, total
from stream_sfm.errors import StreamSFMError
from stream_sfm.maps.stable import StableMap, log_median
from stream_sfm.maps.wide_sums import WideSums
from stream_sfm.support.compiled import Array

_LARGEST_HAMMING_P = 0.1


class FloatSums:
    """The projections in float64, which is enough for p of 1 or more."""

    def __init__(self, projection: StableMap) -> None:
        self._projection = projection
        self._sums = np.zeros(projection.dim)

    def update(self, rows: Counts) -> None:
        """Add the projections of all rows."""
        self._sums += self._projection._project(rows).sum(axis=0)

    def add(self, other: "FloatSums", sign: int) -> None:
        """Add another's sums, or with a `sign` of -1 subtract them."""
        self._sums += sign * other._sums

    def log_magnitudes(self) -> Array:
        """The natural logarithm of each sum's absolute value."""
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(np.abs(self._sums)))


class StableSketch:
    """`dim` numbers from which a vector's Lp norm can be estimated.

    Updates may have either sign and come in any order. Sketches with the same settings add and
    subtract as their vectors do.

    Parameters
    ----------
    dim
        How many numbers are kept. The error falls with its square root.
    p
        The norm, from 0.001 to 2.
    seed
        Decides the projections, which are never stored.

    >>> a, b = StableSketch(), StableSketch()
    >>> a.update({"x": 12, "y": 40})
    >>> a.update({"x": -2})
    >>> b.update({"x": 10, "y": 30})
    >>> round(a.distance(b))
    10
    """

    def __init__(self, dim: int = 1024, *, p: float = 1.0, seed: int = 0) -> None:
        self._projection = StableMap(dim, p=p, seed=seed)
        sums_class = WideSums if p < 1 else FloatSums
        self._sums: Any = sums_class(self._projection)

    def __repr__(self) -> str:
        dim, p, seed = self._settings
        return f"StableSketch(dim={dim}, p={p}, seed={seed})"

    @property
    def _settings(self) -> tuple[int, float, int]:
        return self._projection.dim, self._projection.p, self._projection.seed

    def update(self, x: Vector) -> None:
        """Add the amounts in `x`, a dict of numbers, to the vector."""
        self._sums.update(from_dicts([x]))

    def _update_rows(self, rows: Counts) -> None:
        """Add every row. A fingerprint costs `dim` variates however often it occurs."""
        self._sums.update(total(rows))

    def __add__(self, other: Self) -> Self:
        return self._combined(other, 1) if isinstance(other, StableSketch) else NotImplemented

    def __sub__(self, other: Self) -> Self:
        return self._combined(other, -1) if isinstance(other, StableSketch) else NotImplemented

    def _combined(self, other: Self, sign: int) -> Self:
        if other._settings != self._settings:
            raise StreamSFMError(f"{self!r} and {other!r} differ, so they cannot be combined")
        result = copy.deepcopy(self)
        result._sums.add(other._sums, sign)
        return result

    def norm(self) -> float:
        """The median estimate of the Lp norm."""
        return self._norm_to_the(1)

    def distance(self, other: Self) -> float:
        """The median estimate of the Lp distance to `other`, a sketch with the same settings."""
        return (self - other).norm()

    def hamming_norm(self) -> float:
        """The number of non-zero entries, estimated as the sum of abs(entry)^p. Use p = 0.02.

        >>> sketch = StableSketch(p=0.02)
        >>> sketch.update({"x": 1, "y": 1, "z": 2})
        >>> round(sketch.hamming_norm())
        3
        """
        if self._projection.p > _LARGEST_HAMMING_P:
            raise StreamSFMError(
                f"the Hamming norm needs p of at most {_LARGEST_HAMMING_P}, "
                f"not {self._projection.p}"
            )
        return self._norm_to_the(self._projection.p)

    def _norm_to_the(self, power: float) -> float:
        log_norm = np.median(self._sums.log_magnitudes()) - log_median(float(self._projection.p))
        with np.errstate(over="ignore"):
            return float(np.exp(power * log_norm))
