"""Plain Python twins of the hash functions, and small helpers for the maps' tests."""

import numpy as np

from stream_sfm.embed.vectors import from_dicts
from stream_sfm.maps.base import dense

MASK = (1 << 64) - 1
GOLDEN = 0x9E3779B97F4A7C15


def mix(word):
    word &= MASK
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 & MASK
    word = (word ^ word >> 27) * 0x94D049BB133111EB & MASK
    return word ^ word >> 31


def extend(fingerprint, item):
    return mix(fingerprint * GOLDEN + item)


def random_word(seed, fingerprint, index):
    return mix(mix(mix(seed + GOLDEN) ^ fingerprint) + (index + 1) * GOLDEN)


def fingerprint_words(seed, fingerprint, count):
    """The words that CWS and the stable variates draw for a fingerprint."""
    return [mix(random_word(seed, fingerprint, 0) + (i + 1) * GOLDEN) for i in range(count)]


def mapped(feature_map, *vectors):
    return dense(feature_map._features(from_dicts(vectors))).astype(np.float64)
