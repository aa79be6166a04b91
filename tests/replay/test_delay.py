import random
from datetime import UTC, datetime, timedelta
from itertools import accumulate

import pytest
from river import dummy, evaluate, metrics

from stream_sfm import StringClassifier
from stream_sfm.model.storage.model_file import load
from tests.replay.support import read_rows, same, write_log, write_rows

START = 1_700_000_000


@pytest.mark.parametrize("delay", [1, 2, 50])
def test_a_delay_by_count_agrees_with_river(replay, log, stream, delay):
    summary = replay(log, "--delay", delay)

    def river_score(model):
        pairs = [({"text": text}, label) for text, label in zip(*stream, strict=True)]
        both = metrics.Accuracy() + metrics.MacroF1()
        return evaluate.progressive_val_score(pairs, model, both, delay=delay).get()

    previous = summary["baselines"]["previous_label"]
    for ours, model in ((summary, StringClassifier()), (previous, dummy.NoChangeClassifier())):
        assert [1 - ours["error"], ours["macro_f1"]] == pytest.approx(river_score(model))
    assert (summary["labelled"], summary["unanswered"]) == (600, delay)


def test_a_delay_by_time_agrees_with_river(replay, stream, tmp_path):
    seconds = accumulate(random.Random(0).choices(range(20), k=600), initial=START)
    moments = [datetime.fromtimestamp(second, UTC) for second in seconds][:600]
    log = write_log(tmp_path / "log.jsonl", *stream, time=[one.isoformat() for one in moments])
    when = dict(zip(stream[0], moments, strict=True))
    accuracy = evaluate.progressive_val_score(
        [({"text": text}, label) for text, label in zip(*stream, strict=True)],
        StringClassifier(),
        metrics.Accuracy(),
        moment=lambda x: when[x["text"]],
        delay=timedelta(minutes=5),
    )
    assert 1 - replay(log, "--time", "time", "--delay", "5m")["error"] == pytest.approx(
        accuracy.get()
    )
    assert "--max-waiting" in replay.error(
        log, "--time", "time", "--delay", "5m", "--max-waiting", 9
    )


def test_repeated_ids_and_missing_labels_survive_a_delay(replay, stream, tmp_path):
    labels = [label if n % 3 else None for n, label in enumerate(stream[1])]
    ids = [f"user{n % 2}" for n in range(600)]
    log = write_log(tmp_path / "log.jsonl", stream[0], labels, id=ids)
    out, model = tmp_path / "out.jsonl", tmp_path / "m.sfm"
    assert replay(log, "--delay", 10, "--predictions", out, "--save", model)["labelled"] == 400
    assert [row["id"] for row in read_rows(out)] == ids
    assert load(model).records_learned == 400


def test_labels_from_a_second_file_in_any_order(replay, log, stream, tmp_path):
    records = [{"id": n, "text": text} for n, text in enumerate(stream[0])]
    lines = [f"{n}.0,{label}" for n, label in enumerate(stream[1])][::-1]
    (tmp_path / "labels.csv").write_text("\n".join(["id,label", *lines, "5,ok", "999,ok"]))
    files = [write_rows(tmp_path / "texts.jsonl", records), "--labels", tmp_path / "labels.csv"]
    for delay in (0, 20):
        summary = replay(*files, "--delay", delay)
        assert summary["log_loss"] == same(replay(log, "--delay", delay)["log_loss"])
        assert summary["late_labels"] == {"unmatched_labels": 1, "repeated_labels": 1}


def test_labels_with_times_of_their_own_come_then(replay, log, stream, tmp_path):
    records = [{"id": n, "text": text, "at": START + n} for n, text in enumerate(stream[0])]
    labels = [{"id": n, "label": label, "at": START + n + 20} for n, label in enumerate(stream[1])]
    expected = replay(log, "--delay", 20)["log_loss"]
    files = (
        write_rows(tmp_path / "texts.jsonl", records),
        write_rows(tmp_path / "labels.jsonl", labels),
    )
    assert replay(files[0], "--labels", files[1], "--time", "at")["log_loss"] == same(expected)

    mixed = write_rows(tmp_path / "mixed.jsonl", sorted(labels + records, key=lambda r: r["at"]))
    summary = replay(mixed, "--late-labels")
    assert (summary["records"], summary["late_labels"]["joined"]) == (600, 600)
    assert summary["log_loss"] == same(expected)
    late = replay(mixed, "--late-labels", "--time", "at", "--max-age", "10s")
    assert (late["labelled"], late["late_labels"]["expired_records"]) == (0, 600)
