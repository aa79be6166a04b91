"""Elementary functions in float32 with no library call, so that loops around them vectorise.

The coefficients are Chebyshev interpolants, highest power first, good to about 1e-6.
"""

from typing import Any

import numpy as np

from stream_sfm.embed.hashing import Word
from stream_sfm.support.compiled import inline
from stream_sfm.support.compiled.intrinsics import polynomial

Float = Any  # a float32 in compiled code

_LN_2 = 0.6931471805599453
_LOG2_E = 1.4426950408889634
_ROOT_HALF_BITS = 0x3F3504F3  # the square root of 1/2 as a float32


def _coefficients(text: str) -> tuple[Float, ...]:
    return tuple(map(np.float32, text.split()))


# Each is a polynomial in x squared.
_TANGENT = _coefficients("-0.0299892617 -0.0509036514 -0.134928187 -0.557731243 0.785398138")
_SINE = _coefficients(
    "3.23778009 -14.8995784 42.0258515 -76.7030056 81.6051308 -41.3417004 6.2831853"
)
_COSINE = _coefficients("6.52770596 -25.9668846 60.1674298 -85.4501134 64.9391159 -19.7392045 1")
_LOGARITHM = _coefficients("0.299245211 0.399748457 0.666668154 2")
# A polynomial in sqrt(1 - ln(1 - 4 x^2)) - 2.5.
_NORMAL = _coefficients(
    "3.21555914e-05 -7.28896696e-05 -0.000293123676 0.000854909551 0.000863208177 "
    "-0.00458009189 0.00122270692 0.0139340648 -0.0204986366 -0.0147292255 0.0891170303 "
    "-0.139586344 0.0887659348 2.97123142 6.03243138"
)


@inline
def centred_uniform(word: Word) -> Float:
    """u - 1/2, for u from the word's top 24 bits. It is mid-bin, so never 0 or +-1/2."""
    top = np.int32(np.int32(word >> np.uint64(40)) - np.int32(1 << 23))
    return np.float32(top) * np.float32(2.0**-24) + np.float32(2.0**-25)


@inline
def cauchy_quantile(x: Float) -> Float:
    """tan(pi x) for |x| < 1/2. The poles are divided out, so it stays accurate next to them."""
    poles = (np.float32(0.5) - x) * (np.float32(0.5) + x)
    return x * polynomial(_TANGENT, x * x) / poles


@inline
def normal_quantile(x: Float) -> Float:
    """The standard normal quantile of x + 1/2."""
    tail = logarithm(np.float32(4) * (np.float32(0.5) - x) * (np.float32(0.5) + x))
    return x * polynomial(_NORMAL, np.sqrt(np.float32(1) - tail) - np.float32(2.5))


@inline
def logarithm(x: Float) -> Float:
    """ln x for a positive, normal float32."""
    bits = np.float32(x).view(np.int32)
    exponent = np.int32(np.int32(bits - np.int32(_ROOT_HALF_BITS)) >> np.int32(23))
    mantissa = np.int32(bits - (exponent << np.int32(23))).view(np.float32)  # about 0.7 to 1.4
    ratio = (mantissa - np.float32(1)) / (mantissa + np.float32(1))
    whole = np.float32(exponent) * np.float32(_LN_2)
    return whole + ratio * polynomial(_LOGARITHM, ratio * ratio)


@inline
def exponential(x: float) -> float:
    """e^x in float64, good to 1e-12, for x up to 700. Below -700 it is e^-700."""
    x = max(x, -700.0)
    twos = np.rint(x * _LOG2_E)
    r = x - twos * _LN_2
    tail = 1 / 720 + r * (1 / 5040 + r * (1 / 40320 + r * (1 / 362880 + r * (1 / 3628800))))
    value = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * tail)))))
    biased_exponent = np.int64(np.int32(twos)) + 1023
    power_of_two = np.int64(biased_exponent << 52).view(np.float64)
    return value * power_of_two  # type: ignore[no-any-return]


@inline
def sine_cosine(turns: Float) -> tuple[Float, Float]:
    """The sine and the cosine of the angle 2 pi `turns`."""
    x = turns - np.rint(turns)
    sine = x * polynomial(_SINE, x * x)
    cosine = polynomial(_COSINE, x * x)
    return sine, cosine
