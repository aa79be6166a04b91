import itertools
import random

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from stream_sfm.embed.cgk import _STEP, _WALK, cgk_counts
from stream_sfm.embed.vectors import Vectors
from tests.maps.rows import extend, random_word


def plain_walk(string, seed):
    emitted, pointer = [], 0
    while pointer < len(string):
        fingerprint = extend(extend(int(_STEP), len(emitted)), ord(string[pointer]))
        emitted.append(string[pointer])
        pointer += random_word(seed, fingerprint, int(_WALK)) >> 63
    return emitted


def distance(a, b, seed):
    x, y = Vectors(cgk_counts([a, b], seed))
    return sum(abs(x.get(fingerprint, 0) - y.get(fingerprint, 0)) for fingerprint in x | y)


texts = st.text("ab", max_size=30) | st.text(max_size=30)


@given(texts, texts, st.integers(0, 2**64 - 1))
def test_l1_distance_is_the_hamming_distance_of_the_padded_walks(a, b, seed):
    padded = itertools.zip_longest(plain_walk(a, seed), plain_walk(b, seed))
    assert distance(a, b, seed) == sum(x != y for x, y in padded)


def test_a_vector_does_not_depend_on_its_neighbours():
    assert Vectors(cgk_counts(["", "other", "same"], 1))[2] == Vectors(cgk_counts(["same"], 1))[0]
    assert len(Vectors(cgk_counts([], 1))) == 0


def test_walks_meet_again_after_an_edit():
    text = "".join(random.Random(0).choices("ACGT", k=1000))
    distances = [distance(text, text[:100] + text[101:], seed) for seed in range(50)]
    assert 1 <= np.median(distances) <= 12
