import math
import pickle
import random
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from stream_sfm.embed.dictionary import Dictionary
from stream_sfm.embed.spelling import FORGOTTEN, read_spelling
from stream_sfm.embed.table import pick_entries
from stream_sfm.support.synthetic import log_stream
from tests.embed import plain


def contents(dictionary):
    fingerprints = dictionary.entries().keys[1:, 0]
    return list(
        zip(fingerprints.tolist(), dictionary.frequencies(fingerprints).tolist(), strict=True)
    )


def noise(count, seed=0):
    chance = random.Random(seed)
    return ["".join(chance.choices("abcdefghijklmnopqrstuvwxyz", k=12)) for _ in range(count)]


@given(st.lists(plain.strings, max_size=5))
def test_it_counts_records_and_spells_every_node(strings):
    dictionary = Dictionary(1 << 24)
    dictionary.learn(strings)
    expected = Counter(fingerprint for s in strings for fingerprint in plain.patterns(s)[0])
    assert contents(dictionary) == list(expected.items())
    for string in strings:
        for fingerprint, start, end in plain.parse(string):
            assert dictionary.spell(fingerprint) == string[start:end]
    assert dictionary.spell(1 << 40) is None


def test_forgetting_equals_its_twin():
    dictionary, twin = Dictionary(1 << 16), Counter()
    for string in noise(1000):
        dictionary.learn([string])
        twin.update(plain.patterns(string)[0].keys())
        if len(twin) + 1 > dictionary.crowded_at[0]:
            fingerprints = list(twin)
            for quarter, share in enumerate((0.05, 0.15, 0.45, 0.65)):
                ages = fingerprints[
                    quarter * len(fingerprints) // 4 : (quarter + 1) * len(fingerprints) // 4
                ]
                for fingerprint in sorted(ages, key=twin.get)[: math.ceil(share * len(ages))]:
                    del twin[fingerprint]
    assert contents(dictionary) == list(twin.items())
    assert dictionary.nbytes <= dictionary.budget + 4


def test_a_pattern_that_starts_late_gets_into_a_full_dictionary():
    dictionary = Dictionary(1 << 16)
    dictionary.learn(noise(3000))
    for seed in range(1, 41):
        dictionary.learn([*noise(30, seed), "LATE"])
    root = plain.parse("LATE")[-1][0]
    assert dictionary.frequencies(np.array([root], np.uint64))[0] > 30
    assert dictionary.spell(root) == "LATE"


def test_a_string_larger_than_the_budget_is_learned_in_part():
    dictionary = Dictionary(1 << 14)
    dictionary.learn(["".join(noise(2000))])
    assert 0 < len(dictionary) < dictionary.max_slots


def test_threads_lose_no_count():
    texts, _ = log_stream(800)
    shared, single = Dictionary(1 << 24), Dictionary(1 << 24)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(shared.learn, [texts[i::8] for i in range(8)]))
    single.learn(texts)
    assert sorted(contents(shared)) == sorted(contents(single))
    assert contents(pickle.loads(pickle.dumps(shared))) == contents(shared)


def test_picked_entries_keep_their_spellings():
    source, target = Dictionary(1 << 20), Dictionary(1 << 20)
    source.learn(["aé😀b"])
    target.add(pick_entries(source.entries(), np.array([3, 2])), np.array([1, 2]))
    assert [target.spell(fingerprint) for fingerprint, _ in contents(target)] == ["😀", "é"]


@given(st.binary(max_size=30) | st.just(b"\x01" + bytes(16)))
def test_a_damaged_or_looping_spelling_ends(stored):
    text = read_spelling(stored, lambda _: stored, 50)
    assert 0 < len(text) < 100
    assert read_spelling(b"\x01" + bytes(16), lambda _: None, 50) == 2 * FORGOTTEN
