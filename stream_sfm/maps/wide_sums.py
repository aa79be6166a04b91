"""Stable projections summed without rounding, as wide integers.

For small p one variate can be 2^1000 times another. In floating point, an entry that is added and
then taken away would wipe out all that was smaller, and so would the difference of two sketches.
"""

import math
from collections.abc import Iterable

import numpy as np

from stream_sfm.embed.counts import Counts
from stream_sfm.embed.hashing import Word
from stream_sfm.maps.stable import StableMap, Variates, draw_variates, new_variates
from stream_sfm.support.compiled import Array, inline, kernel

_LIMB = (1 << 32) - 1
_VALUE_BITS = 31
_MANTISSA_BITS = 23
_VALUE_RANGE = 150  # the binary exponents of float32, either way
_SPARE_LIMBS = 4  # for the width of a term, and for the sum to grow


class WideSums:
    """A two's-complement integer for each projection, in little-endian limbs of 32 bits."""

    def __init__(self, projection: StableMap) -> None:
        self._projection = projection
        # Variates beyond these exponents are far too rare to move a median, and are clipped.
        self._bias = math.ceil(8 / projection.p) + 40 + _VALUE_RANGE
        bits = self._bias + math.ceil(48 / projection.p) + _VALUE_RANGE
        self._limbs = np.zeros((projection.dim, bits // 32 + _SPARE_LIMBS), "<u4")

    def update(self, rows: Counts) -> None:
        """Add the projections of all rows."""
        seed = np.uint64(self._projection.seed)
        p = float(self._projection.p)
        _add_entries(rows, seed, p, self._bias, new_variates(len(self._limbs)), self._limbs)

    def add(self, other: "WideSums", sign: int) -> None:
        """Add another's sums, or with a `sign` of -1 subtract them."""
        pairs = zip(self._limbs, self._integers(), other._integers(), strict=True)
        for limbs, own, theirs in pairs:
            wrapped = (own + sign * theirs) % (1 << 8 * limbs.nbytes)
            limbs[:] = np.frombuffer(wrapped.to_bytes(limbs.nbytes, "little"), "<u4")

    def log_magnitudes(self) -> Array:
        """The natural logarithm of each sum's absolute value."""
        logs = [math.log(abs(number)) if number else -math.inf for number in self._integers()]
        fraction_bits = self._bias + _VALUE_BITS + _MANTISSA_BITS
        return np.array(logs, np.float64) - fraction_bits * math.log(2)

    def _integers(self) -> Iterable[int]:
        return [int.from_bytes(limbs.tobytes(), "little", signed=True) for limbs in self._limbs]


@kernel
def _add_entries(
    rows: Counts, seed: Word, p: float, bias: int, variates: Variates, limbs: Array
) -> None:
    """Add each entry's value times its variates to the wide integers. `variates` is scratch."""
    highest = 32 * (limbs.shape[1] - _SPARE_LIMBS)
    for j in range(len(rows.fingerprints)):
        draw_variates(seed, rows.fingerprints[j], p, variates)
        fraction, exponent = math.frexp(rows.values[j])
        value = np.int64(fraction * 2.0**_VALUE_BITS)
        for i in range(len(limbs)):
            term = value * np.int64(variates.mantissas[i] * np.float32(2.0**_MANTISSA_BITS))
            place = min(max(bias + exponent + variates.exponents[i], 0), highest)
            _add_shifted(limbs[i], term, place)


@inline
def _add_shifted(limbs: Array, term: Word, place: int) -> None:
    """Add term * 2^place, for a term of up to 56 bits."""
    index = place >> 5
    shift = place & 31
    low = limbs[index] + ((term & _LIMB) << shift)
    limbs[index] = low & _LIMB
    carry = (low >> 32) + ((term >> 32) << shift)
    while carry != 0 and index + 1 < len(limbs):
        index += 1
        carry += limbs[index]
        limbs[index] = carry & _LIMB
        carry >>= 32
