"""The runbook's way back: restore a kept model, and learn the topic again but for a bad hour."""

import re
import shlex
import time
from datetime import UTC, datetime
from pathlib import Path

import orjson
from kafka import TopicPartition

from benchmarks.kafka.workers import synthetic_records, wait_until
from stream_sfm.kafka.client.clients import open_admin
from stream_sfm.kafka.sharing import restore
from tests.kafka.roles.support import QUICK, await_shared, command, kept, label_of, without_label
from tests.kafka.support import Job, behaviour, undisturbed

RUNBOOK = Path(__file__).parents[3] / "docs" / "runbook.md"
RECORDS = synthetic_records(400)
HOUR = 3600
START = int(time.time()) - 4 * HOUR  # of the first hour of records


def in_hour(hour, records):
    stamp = 1000 * (START + hour * HOUR)
    return [(orjson.dumps(one), str(one["id"]).encode(), None, None, stamp) for one in records]


def wrong(records):
    return [record | {"label": "wrong"} for record in records]


def scheduled(job, capsys):
    """The kept models, without the one from before the bad hour's episode."""
    return [one for one in kept(job, capsys) if one["reason"] == "scheduled"]


def as_in_the_runbook(model_id, hour):
    """The runbook's command, with this model and this hour to leave out, and no config file."""
    (line,) = re.findall(r"stream-sfm (restore .*--leave-out.*)", RUNBOOK.read_text())
    words = shlex.split(line)
    words[1] = model_id
    times = [datetime.fromtimestamp(START + h * HOUR, UTC).isoformat() for h in (hour, hour + 1)]
    at = words.index("--leave-out") + 1
    words[at : at + 2] = times
    at = words.index("--config")
    return words[:at] + words[at + 2 :]


def test_a_running_group_ends_as_if_the_bad_hour_had_never_been(job, capsys, monkeypatch):
    job.send(in_hour(0, RECORDS[:100]))
    job.run()
    job.send(in_hour(1, wrong(RECORDS[100:200])) + in_hour(2, RECORDS[200:300]))
    keep_replaced = restore._keep_replaced

    def after_more_was_published(*arguments):
        job.send(RECORDS[300:350])
        await_shared(job, 350)
        return keep_replaced(*arguments)

    monkeypatch.setattr(restore, "_keep_replaced", after_more_was_published)
    with job.running(**QUICK):
        await_shared(job, 300)
        wait_until(lambda: len(scheduled(job, capsys)) > 1, "a model that has doubled")
        early, late = scheduled(job, capsys)[:2]
        assert "earlier model" in command(job, capsys, *as_in_the_runbook(late["id"], 1), status=1)
        said = command(job, capsys, *as_in_the_runbook(early["id"], 1))
        job.send(RECORDS[350:])
        await_shared(job, 300)
    assert "learned 100 labels again, and left out 100" in said
    assert behaviour(job.future.result()) == behaviour(undisturbed(RECORDS[:100] + RECORDS[200:]))
    assert job.ids() == list(range(1, 401))


def test_records_that_waited_when_the_model_was_kept_find_their_labels(broker, tmp_path, capsys):
    job = Job(broker, tmp_path, partitions=2)
    labels = broker.new_topic(2)
    config = tmp_path / "triage.toml"
    config.write_text(f'label_topic = "{labels}"')
    job.send(in_hour(0, map(without_label, RECORDS)))
    broker.send(labels, in_hour(0, map(label_of, RECORDS[:100])))
    job.run(label_topic=labels)
    broker.send(labels, in_hour(1, wrong(map(label_of, RECORDS[100:200]))))
    broker.send(labels, in_hour(2, map(label_of, RECORDS[200:300])))
    assert "wrong" in job.run(label_topic=labels).classes

    first = kept(job, capsys)[0]
    assert (first["records_learned"], first["can_relearn"]) == (100, True)
    words = as_in_the_runbook(first["id"], 1)
    assert "--config" in command(job, capsys, *words, status=1)
    command(job, capsys, *words, "--config", config)
    broker.send(labels, in_hour(3, map(label_of, RECORDS[300:])))
    model = job.run(label_topic=labels)
    assert (model.records_learned, "wrong" in model.classes) == (300, False)

    with open_admin(broker.connection) as admin:
        admin.delete_records({TopicPartition(labels, 0): -1})
    assert "needed, but deleted" in command(job, capsys, *words, "--config", config, status=1)
    assert "needs the id" in command(job, capsys, "restore", "m.sfm", "--relearn", status=1)
