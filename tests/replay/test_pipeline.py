import logging
import threading
import time

import pytest

from stream_sfm.replay.pipeline import BlockPipeline
from tests.replay.support import read_rows


def slowly(value):
    time.sleep(0.02)
    return value


def test_reading_the_model_and_scoring_run_at_once():
    together = threading.Barrier(3, timeout=60)
    places = []
    with BlockPipeline(2) as overlap:
        overlap.submit(lambda: None, lambda _: places.append(together.wait()))
        overlap.submit(together.wait, places.append)
        places.append(together.wait())
    assert sorted(places) == [0, 1, 2]


def test_one_thread_is_the_callers():
    threads = []
    with BlockPipeline(1) as overlap:
        overlap.submit(
            threading.get_ident, lambda one: threads.extend([one, threading.get_ident()])
        )
    assert threads == [threading.get_ident()] * 2


def test_a_message_waits_for_the_blocks_before_it(monkeypatch):
    events, handler = [], logging.Handler()
    handler.emit = lambda message: events.append(message.msg)
    monkeypatch.setattr(logging.getLogger("stream_sfm"), "handlers", [handler])
    with BlockPipeline(2) as overlap:
        overlap.submit(lambda: slowly("block"), events.append)
        logging.getLogger("stream_sfm.files").warning("read")
    assert events == ["block", "read"]


def test_the_first_failure_is_raised_and_nothing_follows_it():
    done = []
    with pytest.raises(ZeroDivisionError), BlockPipeline(2) as overlap:
        overlap.submit(lambda: slowly(1), done.append)
        overlap.submit(lambda: 1 / 0, done.append)
        overlap.submit(lambda: 3, done.append)
        raise OSError("a later read")
    assert done == [1]


def test_an_error_in_reading_lets_earlier_blocks_finish():
    done = []
    with pytest.raises(OSError, match="read"), BlockPipeline(2) as overlap:
        overlap.submit(lambda: slowly(1), done.append)
        raise OSError("a later read")
    assert done == [1]


def test_ctrl_c_leaves_no_thread():
    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt), BlockPipeline(2) as overlap:
        overlap.submit(lambda: slowly(1), slowly)
        raise KeyboardInterrupt
    assert set(threading.enumerate()) <= before


@pytest.mark.parametrize("flags", [[], ["--delay=20", "--compare=heads=sfm"]])
def test_threads_change_no_result_and_no_message(replay, log, tmp_path, monkeypatch, flags):
    monkeypatch.setattr("stream_sfm.files.source.BLOCK_RECORDS", 50)
    log.write_text(log.read_text() + "broken\n")
    results = []
    for threads in (1, 3):
        path = tmp_path / f"{threads}.jsonl"
        words = [log, log, *flags, "--threads", threads, "--predictions", path, "--top=2"]
        output = replay.text(*words)
        results.append((output.out.split("\n")[1:], output.err, read_rows(path)))
    assert results[0] == results[1]
    assert len(results[0][2][-1]["proba"]) == 2
