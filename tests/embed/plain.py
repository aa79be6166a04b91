"""Slow, obvious twins of the hashing, parsing and pattern kernels."""

import itertools
from collections import Counter

from hypothesis import strategies as st

WORD = (1 << 64) - 1
GOLDEN = 0x9E3779B97F4A7C15
SUBSTRING_KEY = 0xBB67AE8584CAA73B

# Small alphabets give runs and periods; the last gives every code point, surrogates too.
strings = st.one_of(
    st.text("ab", max_size=80),
    st.text("abcD01 ", max_size=120),
    st.text(st.characters(exclude_categories=()), max_size=40),
)


def mix(word):
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 & WORD
    word = (word ^ word >> 27) * 0x94D049BB133111EB & WORD
    return word ^ word >> 31


def random_word(seed, fingerprint, index):
    return mix(mix(mix(seed + GOLDEN & WORD) ^ fingerprint) + (index + 1) * GOLDEN & WORD)


def fingerprint(children):
    value = 0x6A09E667F3BCC908
    for child in children:
        value = mix(value * GOLDEN + child & WORD)
    return value


def reduce_once(fingerprints):
    reduced = []
    for left, fingerprint in zip(fingerprints[:1] + fingerprints, fingerprints, strict=False):
        bit = next((bit for bit in range(64) if (left ^ fingerprint) >> bit & 1), 0)
        reduced.append(2 * bit + (fingerprint >> bit & 1))
    return reduced


def three_colours(fingerprints):
    for _ in range(4):
        fingerprints = reduce_once(fingerprints)
    for high in (3, 4, 5):
        fingerprints = [
            min({0, 1, 2} - set(fingerprints[max(i - 1, 0) : i + 2]))
            if fingerprint == high
            else fingerprint
            for i, fingerprint in enumerate(fingerprints)
        ]
    return fingerprints


def segments(level):
    """(start, end, whether it holds a run), with lone symbols joined to a neighbouring run."""
    pieces, start = [], 0
    for _, group in itertools.groupby(level):
        length = len(list(group))
        if length == 1 and pieces and not pieces[-1][2]:
            pieces[-1][1] += 1
        else:
            pieces.append([start, start + length, length > 1])
        start += length
    joined = []
    for start, end, run in pieces:
        if joined and (end - start == 1 or joined[-1][1] - joined[-1][0] == 1):
            joined[-1][1:] = end, True
        else:
            joined.append([start, end, run])
    return joined


def cuts(level):
    colours = [*three_colours(level), 7]

    def maximum(i):
        return colours[i - 1] < colours[i] > colours[i + 1]

    def landmark(i):
        minimum = colours[i - 1] > colours[i] < colours[i + 1]
        return maximum(i) or (
            minimum and colours[i - 2] > colours[i - 1] and colours[i + 1] < colours[i + 2]
        )

    edges = []
    for start, end, run in segments(level):
        edges.append(start)
        if not run and end - start >= 5:
            edges += filter(landmark, range(start + 2, end - 1))
    pieces = itertools.pairwise([*edges, len(level)])
    return [cut for start, end in pieces for cut in range(start, end - 1, 2)]


def parse(string, height=64):
    """(fingerprint, start, end) for each node, level by level."""
    level = [(ord(symbol), i, i + 1) for i, symbol in enumerate(string)]
    nodes = list(level)
    while len(level) > 1 and height:
        edges = [*cuts([fingerprint for fingerprint, _, _ in level]), len(level)]
        families = [level[start:end] for start, end in itertools.pairwise(edges)]
        assert all(len(family) in (2, 3) for family in families)
        level = [(fingerprint(n[0] for n in f), f[0][1], f[-1][2]) for f in families]
        nodes += level
        height -= 1
    return nodes


def _window_fingerprint(key, window):
    for symbol in window:
        key = key * GOLDEN + ord(symbol) & WORD
    return mix(key)


def windows(string, key, lengths, kept=1 << 20):
    found = Counter()
    for n in lengths:
        every = [_window_fingerprint(key, string[i : i + n]) for i in range(len(string) - n + 1)]
        is_sampled = n > 2 and len(every) > kept
        found.update(one for one in every if not is_sampled or one < WORD // len(every) * kept)
    return found


def patterns(string, height=64, lengths=(2, 3, 5), shape_length=8, kept=1 << 20):
    """The counts of the nodes, the substrings, the shapes and the placed symbols."""
    folded = " " + "".join(c.lower()[0] if ord(c) < 0x590 else c for c in string) + " "
    shape = folded.translate(str.maketrans("123456789", "0" * 9))
    return [
        Counter(fingerprint for fingerprint, _, _ in parse(string, height)),
        windows(folded, SUBSTRING_KEY, filter(None, lengths), kept),
        windows(shape, 0x3C6EF372FE94F82B, (shape_length,), kept),
        Counter(
            _window_fingerprint(0xA54FF53A5F1D36F1 + i, string[i : i + 2])
            for i in range(min(len(string) - 1, 64))
        ),
    ]
