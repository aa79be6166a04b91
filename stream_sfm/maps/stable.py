"""Projections on p-stable variates (Indyk; Cormode et al.), regenerated from the seed.

Each projection of x is distributed as the Lp norm of x times one variate. The variates are Cauchy
for p = 1, standard normal for p = 2, and otherwise from Chambers, Mallows and Stuck's formula.
"""

import functools
import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from stream_sfm.embed.counts import Counts
from stream_sfm.embed.hashing import GOLDEN, Word, mix, random_word
from stream_sfm.maps.base import FeatureMap, Features
from stream_sfm.maps.elementary import (
    Float,
    cauchy_quantile,
    centred_uniform,
    logarithm,
    normal_quantile,
    sine_cosine,
)
from stream_sfm.support.checks import check_number
from stream_sfm.support.compiled import Array, inline, kernel
from stream_sfm.support.compiled.intrinsics import polynomial

# The Taylor series of 2^x, highest power first.
_POWER_OF_TWO = tuple(np.float32(math.log(2) ** n / math.factorial(n)) for n in range(6, -1, -1))
# Two Fibonacci numbers in a row, which spread points evenly over a square.
_LATTICE_STRIDE = 121_393
_LATTICE_POINTS = 196_418


class Variates(NamedTuple):
    """Stable variates, each as mantissa * 2^exponent, since for small p no float has the range."""

    mantissas: Array  # float32, of either sign
    exponents: Array  # int32


def new_variates(dim: int) -> Variates:
    return Variates(np.empty(dim, np.float32), np.empty(dim, np.int32))


@dataclass(eq=False, repr=False, kw_only=True)
class StableMap(FeatureMap):
    """Projections on p-stable variates. `StableProjection` describes the settings."""

    p: float = 1.0

    def _check(self) -> None:
        super()._check()
        check_number("p", self.p, 0.001, 2)

    def _project(self, rows: Counts) -> Array:
        """The projections of each row, in float64."""
        out = np.zeros((len(rows.offsets) - 1, self.dim))
        if self.p in (1, 2):
            _add_quantiles(rows, np.uint64(self.seed), bool(self.p == 2), out)
        else:
            _add_variates(rows, np.uint64(self.seed), float(self.p), new_variates(self.dim), out)
        return out

    def _map(self, rows: Counts) -> Features:
        return self._project(rows).astype(np.float32)


@functools.lru_cache(maxsize=16)
def log_median(p: float) -> float:
    """ln of the median of |variate|, from the formula on a Fibonacci lattice."""
    if p == 1:
        return 0.0
    if p == 2:
        return math.log(NormalDist().inv_cdf(0.75))
    steps = np.arange(_LATTICE_POINTS)
    angle = (steps + 0.5) / _LATTICE_POINTS * math.pi / 2
    uniform = (steps * _LATTICE_STRIDE % _LATTICE_POINTS + 0.5) / _LATTICE_POINTS
    waiting = -np.log(uniform)
    tail = (1 - p) * np.log(np.cos((1 - p) * angle) / waiting) - np.log(np.cos(angle))
    return float(np.median(np.log(np.sin(p * angle)) + tail / p))


@kernel
def _add_quantiles(rows: Counts, seed: Word, normal: bool, out: Array) -> None:
    """Add the projections for p = 2 if `normal`, and else for p = 1."""
    for row in range(len(out)):
        sums = out[row]
        for j in range(rows.offsets[row], rows.offsets[row + 1]):
            state = random_word(seed, rows.fingerprints[j], 0)
            value = rows.values[j]
            if normal:
                for i in range(len(sums)):
                    state += GOLDEN
                    sums[i] += value * normal_quantile(centred_uniform(mix(state)))
            else:
                for i in range(len(sums)):
                    state += GOLDEN
                    sums[i] += value * cauchy_quantile(centred_uniform(mix(state)))


@kernel
def _add_variates(rows: Counts, seed: Word, p: float, variates: Variates, out: Array) -> None:
    """Add the projections for any p. `variates` is scratch."""
    for row in range(len(out)):
        sums = out[row]
        for j in range(rows.offsets[row], rows.offsets[row + 1]):
            draw_variates(seed, rows.fingerprints[j], p, variates)
            value = rows.values[j]
            for i in range(len(sums)):
                biased = min(max(variates.exponents[i] + 1023, 0), 2046)
                power_of_two = np.int64(biased << 52).view(np.float64)
                sums[i] += value * variates.mantissas[i] * power_of_two


@kernel
def draw_variates(seed: Word, fingerprint: Word, p: float, out: Variates) -> None:
    """Write a fingerprint's variates, by Chambers, Mallows and Stuck's formula in logarithms."""
    state = random_word(seed, fingerprint, 0)
    half = np.float32(0.5)
    power = np.float32(p)
    rest = np.float32(1 - p)
    root = np.float32(1 / p)
    for i in range(len(out.mantissas)):
        state += GOLDEN
        word = mix(state)
        x = centred_uniform(word)  # the angle is pi x
        size = abs(x)
        tail = rest * logarithm(_sine(half - abs(rest * size)) / _exponential(word))
        tail -= logarithm(_sine(half - size))
        log2 = (logarithm(_sine(power * size)) + root * tail) * np.float32(1 / math.log(2))
        exponent = np.rint(log2)
        mantissa = polynomial(_POWER_OF_TWO, log2 - exponent)
        out.mantissas[i] = mantissa if x > 0 else -mantissa
        out.exponents[i] = np.int32(exponent)


@inline
def _sine(x: Float) -> Float:
    """sin(pi x) for 0 < x < 1, accurate next to both zeros."""
    return sine_cosine(np.float32(0.5) * min(x, np.float32(1) - x))[0]


@inline
def _exponential(word: Word) -> Float:
    """An exponential variate from a word's low 31 bits.

    Small ones make the large stable variates, so they keep full precision.
    """
    bits = np.float32(np.int32(word & np.uint64(0x7FFFFFFF)))
    u = (bits + np.float32(0.5)) * np.float32(2.0**-31)
    large = -logarithm(max(np.float32(1) - u, np.float32(2.0**-25)))
    return u + np.float32(0.5) * u * u if u < np.float32(2.0**-9) else large
