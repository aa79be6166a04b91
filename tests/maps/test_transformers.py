import math
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from river import checks, evaluate, linear_model, metrics

from stream_sfm import CGK, CWS, ESP, SFM, CountSketch, StableProjection, TensorSketch
from stream_sfm.errors import RecordError, StreamSFMError
from stream_sfm.support.synthetic import log_stream

MAPS = [SFM, CountSketch, TensorSketch, CWS, StableProjection]


@pytest.mark.parametrize(
    "transformer", [ESP(), ESP(tfidf=True), CGK(), *(kind(dim=8) for kind in MAPS)], ids=str
)
def test_rivers_checks(transformer):
    checks.check_estimator(transformer)


@pytest.mark.parametrize("embedding", [ESP, CGK])
@pytest.mark.parametrize("kind", MAPS)
def test_any_embedding_and_map_feed_a_river_model(embedding, kind):
    texts, fingerprints = log_stream(200)
    stream = [
        ({"line": t}, fingerprint == "ok")
        for t, fingerprint in zip(texts, fingerprints, strict=True)
    ]
    settings = {"p": 2} if kind is StableProjection else {}  # Cauchy columns are too wild
    model = embedding(on="line") | kind(dim=256, **settings) | linear_model.PAClassifier()
    # Five records, over and over: any map that tells strings apart can learn those.
    assert len({fingerprint for _, fingerprint in stream[:5]}) == 2
    score = evaluate.progressive_val_score(stream[:5] * 24, model, metrics.Accuracy())
    assert score.get() > 0.8


@pytest.mark.parametrize("kind", [ESP, CGK])
def test_a_text_may_be_a_string_bytes_or_a_field(kind):
    expected = kind().transform_one("naïve")
    assert kind().transform_one("naïve".encode()) == expected
    assert kind("body").transform_one({"body": "naïve", "other": 1}) == expected
    assert kind().transform_one("") == {}
    for transformer, x, message in [
        (kind(), {"body": "a"}, r"set on= to one of \['body'\]"),
        (kind(on="text"), {"body": "a"}, "no field 'text'"),
        (kind(), None, "string or bytes"),
        (kind(), "a" * 16_000_001, "the limit is"),
    ]:
        with pytest.raises(RecordError, match=message):
            transformer.transform_one(x)


def test_plain_counts_ignore_what_was_learned():
    esp = ESP()
    before = esp.transform_one("ABABABBAB")
    esp.learn_one("ABBA")
    esp.learn_one("ABABABBAB")
    assert esp.transform_one("ABABABBAB") == before
    spelled = {esp.spell(fingerprint) for fingerprint in before}
    assert {"A", "B", "ABABABBAB"} <= spelled
    assert all(piece in "ABABABBAB" for piece in spelled)
    assert esp.clone().spell(ord("A")) is None


def test_height_limits_the_levels():
    assert ESP(height=0).transform_one("abab") == {ord("a"): 2, ord("b"): 2}
    assert [sum(ESP(height=h).transform_one("a" * 16).values()) for h in (1, 2, None)] == [
        24,
        28,
        31,
    ]


def test_tfidf_counts_records_and_survives_pickling():
    esp = ESP(height=0, tfidf=True)
    for text in ("aa", "ab", "a"):
        esp.learn_one(text)
    expected = {ord("a"): 1, ord("b"): 2 * (1 + math.log(4 / 2)), ord("c"): 1 + math.log(4)}
    for each in (esp, pickle.loads(pickle.dumps(esp))):
        assert each.transform_one("abbc") == pytest.approx(expected)


@pytest.mark.parametrize(
    ("settings", "distance"),
    [
        ({}, 6),
        ({"generator": "pool"}, 6),
        ({"independence": 16}, 6),
        ({"kernel": "gaussian"}, 14),
        ({"kernel": "gaussian", "independence": 4}, 14),
    ],
)
def test_sfm_estimates_its_kernel(settings, distance):
    sfm = SFM(dim=16384, beta=10, **settings)
    a, b = (list(sfm.transform_one(x).values()) for x in ({"a": 1, "b": 2}, {"b": -1, "c": 2}))
    assert np.dot(a, b) == pytest.approx(math.exp(-distance / 10), abs=0.03)


def test_sfm_ignores_the_order_of_keys():
    counts = ESP().transform_one(log_stream(1)[0][0])
    assert SFM().transform_one(counts) == SFM().transform_one(dict(reversed(counts.items())))


def test_features_are_the_same_in_another_process():
    code = (
        "from stream_sfm import *\n"
        "x = {'word': 2, ('a', 'b'): 1, frozenset('xyz'): 3, -1: 1} | CGK().transform_one('ab')\n"
        "kinds = SFM, CountSketch, TensorSketch, CWS, StableProjection\n"
        "found = [kind(dim=8, seed=1).transform_one(x) for kind in kinds]\n"
    )
    here = {}
    exec(code, here)
    environment = os.environ | {"PYTHONHASHSEED": "123"}
    there = subprocess.check_output([sys.executable, "-c", code + "print(found)"], env=environment)
    assert there.decode().strip() == str(here["found"])


@pytest.mark.parametrize("kind", MAPS)
def test_bad_input_to_a_map(kind):
    for value in (math.nan, math.inf, 1e39, "text"):
        with pytest.raises(RecordError, match="feature 'a' must be"):
            kind().transform_one({"a": value})
    with pytest.raises(RecordError, match="put ESP or CGK first"):
        kind().transform_one("text")


def test_cws_refuses_negative_values():
    with pytest.raises(RecordError, match="'a' must be non-negative, not -1"):
        CWS().transform_one({"a": -1})


def test_phases_beyond_float32_are_an_error():
    with pytest.raises(RecordError, match="too large for float32"):
        SFM().transform_one({"a": 3e38})


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        *((SFM, {"dim": dim}) for dim in (0, 3, 2.0, True, 2**30)),
        *((SFM, {"beta": beta}) for beta in (0, -1, math.nan, math.inf, "1", None)),
        *((SFM, {"seed": seed}) for seed in (-1, 2**64, None)),
        (SFM, {"kernel": "rbf"}),
        (SFM, {"independence": 1}),
        (SFM, {"independence": 17}),
        (SFM, {"generator": "pool", "kernel": "gaussian"}),
        (TensorSketch, {"degree": 0}),
        (TensorSketch, {"constant": -1}),
        (CWS, {"bits": 0}),
        (CWS, {"dim": 100, "bits": 8}),
        (CWS, {"full": "no"}),
        (StableProjection, {"p": 0}),
        (StableProjection, {"p": 2.1}),
        (ESP, {"height": -1}),
        (CGK, {"seed": 0.5}),
    ],
)
def test_a_bad_setting_is_named(kind, settings):
    with pytest.raises(StreamSFMError, match=next(iter(settings))):
        kind(**settings)
