import gc
import tracemalloc

import pytest

from stream_sfm.metrics import baselines, input_drift, ranking
from stream_sfm.records.block import Block
from stream_sfm.replay.delay import Delay
from stream_sfm.replay.run import Labelling, Replay
from tests.engine.tally import Tally


@pytest.mark.parametrize("delay", [None, Delay(50, by_time=False, max_waiting=1)])
def test_what_a_replay_keeps_does_not_grow_with_the_log(monkeypatch, delay):
    monkeypatch.setattr(ranking, "EXACT_CELLS", 1000)
    monkeypatch.setattr(baselines, "_KEPT_HASHES", 500)
    monkeypatch.setattr(input_drift, "_REFERENCE", 32)
    model, kept = Tally(), []
    replay = Replay(model, {}, Labelling(delay=delay), threads=1, report=False)

    def blocks():
        for start in range(0, 10_000, 1000):
            ids = range(start, start + 1000)
            yield Block(ids, [f"record {n}" for n in ids], ["a", "b"] * 500)
            model.learned.clear()
            if start in (3000, 9000):
                gc.collect()
                kept.append(tracemalloc.get_traced_memory()[0])

    tracemalloc.start()
    try:
        replay.run(blocks())
    finally:
        tracemalloc.stop()
    assert replay.records == 10_000
    assert kept[1] - kept[0] < 8 * 6000  # less than one number a record
