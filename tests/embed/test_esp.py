import math
import random
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_sfm.embed.counts import esp_counts
from stream_sfm.embed.cuts import first_colour
from stream_sfm.embed.esp import new_tree, parse
from stream_sfm.embed.symbols import as_string, code_points
from stream_sfm.embed.tally import count_fingerprints, new_tally
from tests.embed import plain


def vector(string):
    counts = esp_counts([string])
    return Counter(dict(zip(counts.fingerprints.tolist(), counts.values.tolist(), strict=True)))


def distance(one, other):
    a, b = vector(one), vector(other)
    return (a - b).total() + (b - a).total()


def test_one_round_of_reduction_gives_the_papers_figure_7():
    codes = [np.uint64(ord(symbol) - ord("A")) for symbol in "ABGHCEAF"]
    assert list(map(first_colour, codes, codes[1:])) == [1, 0, 1, 0, 2, 4, 1]


@given(plain.strings, st.sampled_from([0, 1, 2, 64]))
def test_parse_equals_its_twin(string, height):
    tree = new_tree(len(string))
    size = parse(code_points(string), height, tree)
    columns = (column[:size].tolist() for column in (tree.fingerprints, tree.starts, tree.ends))
    assert list(zip(*columns, strict=True)) == plain.parse(string, height)


def test_every_short_string_parses_as_its_twin_does():
    chance = random.Random(0)
    for _ in range(1500):
        string = "".join(chance.choices("abcdefgh"[: chance.randint(1, 8)], k=chance.randrange(70)))
        assert vector(string) == Counter(fingerprint for fingerprint, _, _ in plain.parse(string))


@given(st.lists(st.integers(0, 5) | st.integers(0, plain.WORD), max_size=200))
def test_counting_equals_a_counter(fingerprints):
    tally = new_tally(len(fingerprints))
    size = count_fingerprints(np.array(fingerprints, np.uint64), tally)
    found = zip(tally.firsts[:size], tally.counts[:size], strict=True)
    assert [(fingerprints[first], count) for first, count in found] == list(
        Counter(fingerprints).items()
    )


def test_counting_stays_right_when_the_stamp_starts_again():
    tally, chance = new_tally(50), np.random.default_rng(0)
    tally.stamp[0] = (1 << 32) - 120
    for fingerprints in chance.integers(0, 40, (6, 50), np.uint64):
        size = count_fingerprints(fingerprints, tally)
        found = zip(tally.distinct[:size], tally.counts[:size], strict=True)
        assert dict(found) == Counter(fingerprints)
    assert tally.stamp[0] < 300


@given(st.lists(plain.strings, min_size=1, max_size=4))
def test_a_vector_does_not_depend_on_the_strings_before_it(strings):
    counts = esp_counts(strings)
    assert counts.fingerprints[counts.offsets[-2] :].tolist() == list(vector(strings[-1]))


@pytest.mark.parametrize("letters", [2, 4, 27])
@pytest.mark.parametrize("length", [100, 1000, 10_000])
def test_an_edit_changes_few_nodes(letters, length):
    chance = random.Random(length + letters)
    alphabet = [chr(ord("a") + i) for i in range(letters)]
    insertions, moves = [], []
    for _ in range(40):
        s = "".join(chance.choices(alphabet, k=length))
        a, b, c = sorted(chance.sample(range(length), 3))
        insertions.append(distance(s, s[:b] + chance.choice(alphabet) + s[b:]))
        moves.append(distance(s, s[:a] + s[b:c] + s[a:b] + s[c:]))
    assert np.mean(insertions) <= 4 * math.log2(length)
    assert np.mean(moves) <= 10 * math.log2(length)


@pytest.mark.parametrize("period", ["a", "ab", "abc", "aab", "abcde"])
def test_an_edit_stays_local_in_a_long_run_or_period(period):
    string = period * (300_000 // len(period))
    assert vector(string).total() < 2 * len(string)
    assert distance(string, "x" + string) < 20 * math.log2(len(string))


@given(st.binary(max_size=30))
def test_no_byte_is_lost(data):
    assert as_string(data).encode("utf-8", "surrogateescape") == data
