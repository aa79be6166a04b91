import random
from datetime import datetime, timedelta

import pytest

from benchmarks.data import read_stream
from stream_sfm.embed.counts import esp_counts
from stream_sfm.embed.hashing import GOLDEN
from stream_sfm.metrics.input_drift import InputDrift
from stream_sfm.support.synthetic import log_stream


def moment(record):
    return datetime(2025, 11, 20) + timedelta(minutes=2 * record)


def changes(texts, size=4096):
    drift = InputDrift()
    return [n for at in range(0, len(texts), size) for n in drift.update(texts[at : at + size])]


def test_a_change_is_found_once_at_any_block_size():
    texts, _ = log_stream(9000)
    texts[5000:] = [text.upper() for text in texts[5000:]]
    (found,) = changes(texts)
    assert 5000 < found < 6100
    assert changes(texts, 7) == [found]


def test_the_distance_is_small_until_the_change():
    texts, _ = log_stream(4096)
    drift = InputDrift()
    assert drift.distance is None
    drift.update(texts)
    assert drift.distance < 0.2
    drift.update([text.upper() for text in texts[:512]])
    assert (drift.changes, drift.distance > 0.5) == (1, True)


@pytest.mark.parametrize("share", [0, 0.005, 0.03, 0.2, 0.5])
def test_a_steady_mix_of_two_lines_is_no_change(share):
    texts = random.Random(1).choices(["disk ok", "PANIC 0x17"], [1 - share, share], k=150_000)
    assert changes(texts) == []


@pytest.mark.parametrize("period", [["", " "], ["disk ok", "PANIC"], ["a"] * 15 + ["PANIC"]])
def test_a_periodic_stream_that_skips_a_record_is_no_change(period):
    half = period * (16_000 // len(period))
    assert changes(half + half[1:]) == []


@pytest.mark.parametrize(
    "stamped",
    [
        lambda text, n: f"{text} {n}",
        lambda text, n: f"#{n * 37:,} {text}",
        lambda text, n: f"{text} id={n + 0x5F3A00:08x} at 0x{n:X}",
        lambda text, n: f"{moment(n):%Y-%m-%dT%H:%M:%SZ} {text}",
        lambda text, n: f"{moment(n):%a %b %d %I:%M %p} {text}",
        lambda text, n: f"{moment(n):%A, %d %B %Y} {text}",
    ],
)
def test_a_counter_or_timestamp_is_no_change_and_hides_none(stamped):
    texts = random.Random(0).choices(["disk ok", "user logged in", "cache is cold"], k=40_000)
    texts[35_000:] = ["kernel panic"] * 5000
    (found,) = changes([stamped(text, n) for n, text in enumerate(texts)])
    assert 35_000 < found < 36_100


def test_public_streams_are_steady_and_differ_from_each_other(data):
    names = ["sms_spam", "trec6", "protein_amp", "names_language", "smiles_hiv", "reviews_music"]
    streams = [random.Random(0).choices(read_stream(name)[0], k=30_000) for name in names]
    found = changes([text for stream in streams for text in stream])
    assert [(place // 30_000, place % 30_000 < 1100) for place in found] == [
        (number, True) for number in range(1, len(names))
    ]


def test_the_compiled_sketch_agrees_with_a_plain_one():
    texts, drift = ["", *log_stream(5)[0]], InputDrift()
    counts, (normals, signs) = esp_counts(texts, 1), drift._pool
    for row, sketch in enumerate(drift._sketch(texts)):
        nodes = counts.fingerprints[counts.offsets[row] : counts.offsets[row + 1]].tolist()
        places = [divmod((node * int(GOLDEN) % 2**64 >> 40) % 2048**2, 2048) for node in nodes]
        total = sum(normals[low : low + 32] * signs[high : high + 32] for high, low in places)
        assert sketch == pytest.approx(total / (32 * max(len(nodes), 1)) ** 0.5, abs=1e-5)
