"""Events that real Debezium made, through a consumer and `replay` on a real broker."""

import json

import pytest

from benchmarks.kafka.broker import free_port
from benchmarks.kafka.workers import read_metrics, wait_until
from stream_sfm.cli.main import main
from tests.kafka.support import health
from tests.records.debezium import LEARNED, PREDICTED_IDS, events

COLUMNS = {"text": "body", "label": "team"}


def sendable(messages):
    return [(one.value, one.key, one.headers) for one in messages]


@pytest.mark.parametrize(
    ("setup", "envelope"), [("default", {"envelope": "debezium"}), ("flat_deleted", {})]
)
def test_each_row_is_learned_once_across_a_restart_and_by_replay(job, capsys, setup, envelope):
    settings = COLUMNS | envelope
    messages = sendable(events(setup))
    for part in (messages[:19], messages[19:]):
        job.send(part)
        model = job.run(**settings)
    assert (job.ids(), job.dead_letters()) == (PREDICTED_IDS, [])
    assert model.class_counts == {"billing": 3, "support": 4}

    flags = [f"--{name}={value}" for name, value in settings.items()]
    flags += ["--brokers", job.broker.address, "--topic", job.topic, "--late-labels", "--json"]
    assert main(["replay", *flags]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["labelled"], summary["rejected"]) == (len(LEARNED), 0)


def test_updates_of_labelled_rows_are_no_cause_for_alarm(job):
    row = {"body": "charged twice for one order", "team": "billing", "note": "seen by an agent"}
    job.send([{"op": "c", "after": row | {"id": number}} for number in range(120)])
    port = free_port()
    with job.running(**COLUMNS, envelope="debezium", metrics_port=port) as outputs:
        wait_until(lambda: len(outputs) == 120, "the inserts")
        job.send([{"op": "u", "before": None, "after": row | {"id": n}} for n in range(120)])
        wait_until(lambda: read_metrics(port)["records_total"] == 240, "the updates")
        metrics = read_metrics(port)
        assert (health(port), metrics["waiting_labels"]) == ("ok", 0)
    assert job.future.result().records_learned == 120
