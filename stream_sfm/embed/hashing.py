"""The hash functions behind every fingerprint and random number. Stored models depend on them."""

from typing import Any

import numpy as np

from stream_sfm.support.compiled import Array, inline, kernel

# Names the fingerprints, the parse and the random features together. A stored model that
# names another scheme is refused.
HASH_SCHEME = "esp-splitmix64-1"

GOLDEN = np.uint64(0x9E3779B97F4A7C15)

Word = Any  # an unsigned 64-bit integer in compiled code


@inline
def mix(word: Word) -> Word:
    """SplitMix64's finaliser: one to one, and each input bit moves every output bit."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inline
def extend(fingerprint: Word, item: Word) -> Word:
    """The fingerprint of a sequence, with one more item at its end."""
    return mix(np.uint64(fingerprint) * GOLDEN + np.uint64(item))


@inline
def random_word(seed: Word, fingerprint: Word, index: Word) -> Word:
    """Word number `index` of the random sequence that `fingerprint` has under `seed`."""
    key = mix(mix(np.uint64(seed) + GOLDEN) ^ np.uint64(fingerprint))
    return mix(key + (np.uint64(index) + np.uint64(1)) * GOLDEN)


def random_words(seed: int, fingerprint: int, count: int) -> Array:
    """The first `count` words of the random sequence that `fingerprint` has under `seed`."""
    words = np.empty(count, np.uint64)
    _fill_words(np.uint64(seed), np.uint64(fingerprint), words)
    return words


@kernel
def _fill_words(seed: Word, fingerprint: Word, words: Array) -> None:
    for i in range(len(words)):
        words[i] = random_word(seed, fingerprint, i)
