import tracemalloc

import pytest

from stream_sfm.engine import shuffle
from stream_sfm.records.block import Block
from tests.files.test_folders import write
from tests.files.tickets import TICKETS
from tests.replay.support import read_rows, write_rows


def blocks(count, size, length=10):
    for start in range(0, count, size):
        ids = range(start, min(start + size, count))
        yield Block(ids, [f"{n:{length}}" for n in ids], list(map(str, ids)), list(map(float, ids)))


def order(count, size, seed=0):
    found = []
    for block in shuffle.shuffled(blocks(count, size), seed):
        assert list(map(int, block.texts)) == list(map(int, block.labels)) == block.ids
        assert block.weights == block.ids
        found += block.ids
    return found


def test_the_order_depends_on_the_seed_alone(monkeypatch):
    first = order(3000, 4096)
    assert sorted(first) == list(range(3000))
    assert 400 < sum(n < 1500 for n in first[:1000]) < 600
    assert order(3000, 4096, seed=1) != first
    monkeypatch.setattr(shuffle, "HELD_SIZE", 15_000)  # so that some files are dealt again
    assert order(3000, 7) == first


def test_memory_is_bounded(monkeypatch):
    monkeypatch.setattr(shuffle, "HELD_SIZE", 1 << 20)
    tracemalloc.start()
    count = sum(map(len, shuffle.shuffled(blocks(3000, 20, length=10_000), 0)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (count, peak < 6 << 20) == (3000, True)


def test_shuffling_cures_a_sorted_log(replay, log, tmp_path):
    ordered = write_rows(tmp_path / "s.jsonl", sorted(read_rows(log), key=lambda row: row["label"]))
    model, predictions = tmp_path / "m.sfm", tmp_path / "p.jsonl"
    (warning,) = replay(ordered, "--save", model)["warnings"]
    assert "saved model" in warning
    assert "--shuffle" in warning
    before = replay(log, "--model", model, "--frozen")["log_loss"]
    assert not replay(ordered, "--shuffle", "--save", model, "--predictions", predictions)[
        "warnings"
    ]
    assert replay(log, "--model", model, "--frozen")["log_loss"] < before / 2
    assert sorted(row["id"] for row in read_rows(predictions)) == list(range(1, 601))


def test_a_folder_is_shuffled_unasked(replay, tmp_path):
    (folder,) = write(tmp_path / "d", [(f"{label}.txt", f"{text}\n") for label, text in TICKETS])
    assert "sorted by label" not in replay.text(folder).err
    assert "sorted by label" in replay.text(folder, "--no-shuffle").err


@pytest.mark.parametrize("flag", ["--late-labels", "--delay=5s"])
def test_an_order_that_matters_is_not_shuffled(replay, log, flag):
    assert "--shuffle would undo" in replay.error(log, "--shuffle", flag)
