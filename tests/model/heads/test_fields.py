import math
import random
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_sfm.errors import RecordError
from stream_sfm.model.explain import explain
from stream_sfm.model.heads.head import OWN
from stream_sfm.model.heads.registry import HEAD_NAMES
from stream_sfm.model.model import Model
from stream_sfm.model.settings import Settings
from stream_sfm.records.fields import Fields
from tests.model.streams import mistakes

FIELDS = Fields(("subject", "body"), ("price",), ("vector",))
ENDINGS = [f"{a}o{b}" for a in "bcdfhm" for b in "gnptx"]  # too many to learn each pair
WORDS = [f"{a}{b}" for a in ("red", "blue", "grey", "pink") for b in ENDINGS]


def records(count, label_of):
    chance, texts, labels = random.Random(0), [], []
    for _ in range(count):
        subject, body = chance.choice(WORDS), chance.choice(WORDS)
        body = subject if chance.random() < 0.5 else body
        price, vector = 10 ** chance.uniform(-4, 6), [chance.gauss(0, 1) for _ in range(5)]
        texts.append(FIELDS.record([subject, body], [price], [vector]))
        labels.append(label_of(subject, body, price, vector))
    return texts, labels


@pytest.mark.parametrize(
    ("label_of", "cause"),
    [
        (lambda subject, body, price, vector: price > 0.05, "price"),
        (lambda subject, body, price, vector: vector[0] > vector[3], "vector"),
        (lambda subject, body, price, vector: subject == body, "overlap of subject and body"),
        (lambda subject, body, price, vector: "red" in body, "body"),
    ],
)
def test_each_kind_of_field_is_learned_and_named(label_of, cause):
    model, (texts, labels) = Model(None, FIELDS), records(1500, label_of)
    model.run(texts[:1200], labels[:1200])
    assert mistakes(model, texts[1200:], labels[1200:]) < 0.06
    pushes, scores = {}, []
    for text in texts[1200:1230]:
        result = explain(model, text, True)
        scores.append(result.score)
        own = dict(result.other, base_rate=0, subject=0, body=0)
        for part in result.parts:
            own[part.field] += part.push
        pushes = {name: [*pushes.get(name, ()), push] for name, push in own.items()}
    assert max(pushes, key=lambda name: np.cov(pushes[name], scores)[0, 1]) == cause


def test_a_part_counts_within_its_own_field():
    model = Model(None, FIELDS)
    model.run(*records(200, lambda subject, *_: "red" in subject))
    values = {"subject": "redfox", "body": "a grey  owl"}
    parts = explain(model, FIELDS.record(list(values.values()), [None], [None])).parts
    assert all(values[part.field][part.start : part.end] == part.text for part in parts)


def test_a_vector_keeps_its_length():
    model, (short, long) = (
        Model(None, FIELDS),
        (FIELDS.record("ab", [1], [[1] * n]) for n in (2, 3)),
    )
    assert list(model.refusals([short, long, short], None, None)) == [1]
    model.learn_one(short, 0)
    with pytest.raises(RecordError, match="'vector' has 3 numbers, but 2"):
        model.predict_one(long)


def own_patterns(model, record, head):
    string = record.text
    feed = model.score(record._replace(text=string.strip()), model.guard.trusted)
    start, end = feed.parsed.bounds[-1, OWN + HEAD_NAMES.index(head) :][:2]
    assert feed.parsed.bounds[-1, -1] <= model.guard.trusted.layout.most_patterns(1, len(string))
    found = feed.parsed.patterns
    assert len(set(found.fingerprints[start:end])) == end - start
    return [string.strip()[max(a, 0) : b] for a, b in found.spans[start:end]], found.fingerprints[
        start:end
    ].tolist()


def plain_words(text):
    return list(dict.fromkeys(re.findall(r"[a-z0-9é]+", text.lower())))[:64]


TEXT = st.text("aAbé1 ,\ufdd0", max_size=40)
MODEL = Model(Settings(task="regression"), FIELDS)
OLDER = Model(Settings(task="regression"), FIELDS, feature_set=2)  # has categories and symbols


@given(TEXT, TEXT)
def test_the_heads_on_texts_equal_their_twins(one, other):
    record = FIELDS.record([one, other], [None], [None])
    ones, others = (plain_words(text.replace("\ufdd0", "é")) for text in (one, other))
    words, only = (
        [word.lower().replace("\ufffd", "é") for word in own_patterns(MODEL, record, head)[0]]
        for head in ("words", "overlap")
    )
    if "\ufdd0" not in one + other:
        assert words == ones + others
        texts = [one.strip(), other.strip()]
        assert own_patterns(OLDER, record, "categories")[0] == texts
        runs = [
            t[i:j]
            for t in texts
            if len(t) <= 12
            for i in range(len(t))
            for j in range(i + 1, min(i + 3, len(t)) + 1)
        ]
        assert own_patterns(MODEL, record, "codes")[0] == runs
        assert only[:-4] == [w for w in ones + others if (w in ones) != (w in others)]


@given(st.floats(1e-6, 1e300), st.floats(1, 100))
def test_numbers_share_more_bins_the_nearer_they_are(number, factor):
    one, near, negative, missing = (
        set(own_patterns(MODEL, FIELDS.record("ab", [x], [None]), "numbers")[1])
        for x in (number, number * factor, -number, None)
    )
    assert not one & (negative | missing)
    widths = (4, 1, 0.5, 0.25, 0.1, 0.02, 0.005, 0.0012, 0.0003)
    assert len(one & near) <= sum(math.log(factor) < width * 1.01 for width in widths)
    assert factor > 1 or one == near


@given(st.text("abC ", max_size=30).map(str.strip))
def test_symbols_are_the_leaves_and_the_pairs(text):
    padded = f" {text.lower()} "
    pairs = {padded[i : i + 2] for i in range(len(padded) - 1)}
    assert len(own_patterns(OLDER, FIELDS.record([text], [None], [None]), "symbols")[0]) == len(
        set(text)
    ) + len(pairs)
