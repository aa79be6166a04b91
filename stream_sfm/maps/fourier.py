"""Space-efficient feature maps: Algorithms 1 and 2 of Tabei et al.

Frequency i of a fingerprint is a quantile of u = (a0 + a1 i + ... ) / 2^64, a polynomial with t
coefficients. The paper keeps those in arrays; here they come from the seed and the fingerprint.
The loop over frequencies is innermost, which is what lets it vectorise.
"""

import math
from typing import NamedTuple

import numpy as np

from stream_sfm.embed.counts import Counts
from stream_sfm.embed.hashing import Word, random_word
from stream_sfm.maps.elementary import (
    Float,
    cauchy_quantile,
    centred_uniform,
    normal_quantile,
    sine_cosine,
)
from stream_sfm.support.compiled import Array, inline, kernel


class Spectrum(NamedTuple):
    """The distribution that the frequencies are drawn from."""

    seed: Word
    independence: int  # the paper's t
    gaussian: bool
    turns: float  # from a sum of unscaled frequencies to an angle in turns


def fourier_features(
    rows: Counts, dim: int, beta: float, seed: int, gaussian: bool = False, independence: int = 2
) -> Array:
    """float32 rows whose inner products estimate exp(-L1 / beta), or exp(-L2^2 / beta)."""
    scale = math.sqrt(2 / beta) if gaussian else 1 / beta
    spectrum = Spectrum(np.uint64(seed), independence, gaussian, scale / math.tau)
    out = np.empty((len(rows.offsets) - 1, dim), np.float32)
    phases = np.empty(dim // 2, np.float32)
    words = np.empty(dim // 2, np.uint64)
    _fill_features(rows, spectrum, phases, words, out)
    return out


@kernel
def _fill_features(
    rows: Counts, spectrum: Spectrum, phases: Array, words: Array, out: Array
) -> None:
    for row in range(len(out)):
        phases[:] = 0
        for j in range(rows.offsets[row], rows.offsets[row + 1]):
            fingerprint = rows.fingerprints[j]
            value = np.float32(rows.values[j])
            if spectrum.independence == 2 and not spectrum.gaussian:
                _add_pairwise_cauchy(spectrum.seed, fingerprint, value, phases)
            else:
                _add_any(spectrum, fingerprint, value, words, phases)
        to_waves(phases, spectrum.turns, out[row])


@inline
def _add_pairwise_cauchy(seed: Word, fingerprint: Word, value: Float, phases: Array) -> None:
    """Add one entry to the phases in the default case, where the polynomial is a line."""
    word = random_word(seed, fingerprint, 0)
    step = random_word(seed, fingerprint, 1)
    for i in range(len(phases)):
        word += step
        phases[i] += value * cauchy_quantile(centred_uniform(word))


@inline
def _add_any(
    spectrum: Spectrum, fingerprint: Word, value: Float, words: Array, phases: Array
) -> None:
    """Add one entry to the phases, for any spectrum. `words` is scratch for Horner's rule."""
    words[:] = 0
    for power in range(spectrum.independence - 1, -1, -1):
        coefficient = random_word(spectrum.seed, fingerprint, power)
        for i in range(len(words)):
            words[i] = words[i] * np.uint64(i + 1) + coefficient
    if spectrum.gaussian:
        for i in range(len(words)):
            phases[i] += value * normal_quantile(centred_uniform(words[i]))
    else:
        for i in range(len(words)):
            phases[i] += value * cauchy_quantile(centred_uniform(words[i]))


@inline
def to_waves(phases: Array, turns: float, out: Array) -> None:
    """Write a sine and a cosine for each phase, together of unit length."""
    amplitude = np.float32(1 / math.sqrt(len(phases)))
    for i in range(len(phases)):
        sine, cosine = sine_cosine(phases[i] * np.float32(turns))
        out[2 * i] = amplitude * sine
        out[2 * i + 1] = amplitude * cosine
