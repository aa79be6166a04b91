from tests.replay.support import read_rows, write_log, write_rows


def test_a_log_sorted_by_label(replay, log):
    write_rows(log, sorted(read_rows(log), key=lambda row: row["label"]))
    assert "sorted by label" in replay.text(log).err


def test_a_log_full_of_duplicates(replay, log):
    (warning,) = replay(log, log)["warnings"]
    assert warning.startswith("50% of the texts are duplicates")


def test_a_log_with_the_newest_record_first(replay, stream, tmp_path):
    log = write_log(tmp_path / "log.jsonl", *stream, time=range(1_700_000_600, 1_700_000_000, -1))
    warnings = " ".join(replay(log, "--time", "time", "--delay", "5s")["warnings"])
    assert "not in time order: 599" in warnings
    assert "600 records were predicted before any label" in warnings


def test_labels_that_are_older_than_their_records(replay, tmp_path):
    log = write_rows(tmp_path / "log.jsonl", [{"id": 1, "text": "x", "at": 1_700_003_600}])
    labels = write_rows(tmp_path / "labels.jsonl", [{"id": 1, "label": "a", "at": 1_700_000_000}])
    flags = ["--labels", labels, "--time", "at", "--text", "text"]
    assert "older than their records" in replay.text(log, *flags).err


def test_a_log_without_labels(replay, tmp_path):
    log = write_log(tmp_path / "log.jsonl", ["one", "two"], [None, None])
    summary = replay(log, "--text", "text", "--label", "label", "--report", tmp_path / "r.html")
    assert (summary["records"], summary["labelled"], summary["log_loss"]) == (2, 0, None)
    assert "No record has a label" in summary["warnings"][0]
    assert "No record has a label" in (tmp_path / "r.html").read_text()
