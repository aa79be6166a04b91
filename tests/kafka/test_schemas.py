"""Registry-framed topics on a real broker, and the ticket set-up in consumers/."""

import io
import json
import time
from pathlib import Path

import fastavro
import pytest

from benchmarks.kafka.workers import synthetic_records
from stream_sfm.kafka import topic_source
from stream_sfm.kafka.client.clients import open_admin
from stream_sfm.kafka.consumer.service import consume
from stream_sfm.records.registry import RegistryDownError
from tests.files.reading import read_paths
from tests.records.schemas import TICKET, avro, record, stand_in  # noqa: F401

SET_UP = Path(__file__).parents[2] / "consumers" / "ticket_triage.toml"
RECORDS = list(synthetic_records(300))


@pytest.fixture
def registry(request):
    return request.getfixturevalue("stand_in")


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_ticket_triage(broker, registry, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with open_admin(broker.connection) as admin:
        for topic in ("tickets", "tickets.closed"):
            admin.create_topics(
                {topic: {"num_partitions": 1, "replication_factor": 1}}, wait_for_metadata=True
            )
    ticket = record("Ticket", ticket_id="long", subject="string", body="string", priority="int")
    bodies = [
        {"ticket_id": r["id"], "subject": "", "body": r["text"], "priority": 2} for r in RECORDS
    ]
    closed = [{"ticket_id": one["id"], "team": one["label"]} for one in RECORDS[:250]]
    trace = [("traceparent", b"00-abc-01")]
    tickets = [(value, None, trace) for value in avro(registry.url, ticket, bodies)]
    settings = {"brokers": broker.address, "schema_registry": registry.url, "until_end": True}
    broker.send("tickets", tickets[:250])
    broker.send(
        "tickets.closed",
        avro(registry.url, record("Closed", ticket_id="long", team="string"), closed),
    )
    model = consume(SET_UP, **settings)._model
    assert (model.records_learned, str(model.fields)) == (
        250,
        "texts subject, body; numbers priority",
    )
    broker.send("tickets", tickets[250:])
    consume(SET_UP, **settings)

    outputs = broker.read("tickets.suggestions")
    (number,) = registry.subjects["tickets.suggestions-value"]
    assert {(one.value[:5], *one.headers) for one in outputs} == {(number.to_bytes(5), *trace)}
    schema = json.loads(registry.schemas[number - 1]["schema"])
    found = [fastavro.schemaless_reader(io.BytesIO(one.value[5:]), schema) for one in outputs]
    assert [one["id"] for one in found] == [one["id"] for one in RECORDS]
    assert (found[-1]["fields"], len(found[-1]["proba"]) <= 3) == ({"priority": 2}, True)
    right = [one["prediction"] == given["label"] for one, given in zip(found, RECORDS, strict=True)]
    assert sum(right[250:]) >= 40


def test_an_outage_makes_no_dead_letters_but_a_misfit_is_one(job, registry):
    values = avro(registry.url, TICKET, RECORDS[:20])
    job.send([*values[:10], values[0][:-1], *values[10:]])
    registry.outage.append((503, {}))
    asked = len(registry.requests)
    with job.running(format="avro", schema_registry=registry.url) as outputs:
        wait_for(lambda: len(registry.requests) > asked + 1 or job.future.done())
        assert outputs == []
        registry.outage.clear()
        wait_for(lambda: len(outputs) == 20 or job.future.done())
    assert job.ids() == [one["id"] for one in RECORDS[:20]]
    assert [letter.value for letter in job.dead_letters()] == [values[0][:-1]]
    assert job.future.result().records_learned == 20


def test_other_commands_wait_a_while_for_the_registry(job, registry, monkeypatch):
    job.send(avro(registry.url, TICKET, RECORDS[:5]))
    flags = ["--brokers", job.broker.address, "--topic", job.topic, "--format=avro"]
    flags += ["--schema-registry", registry.url]
    registry.outage.append(None)
    with monkeypatch.context() as patch, pytest.raises(RegistryDownError):
        patch.setattr(topic_source, "REGISTRY_PATIENCE_SECONDS", 0)
        read_paths([], *flags)
    monkeypatch.setattr(topic_source.logger, "warning", lambda *_: registry.outage.clear())
    assert read_paths([], *flags).records == [(one["label"], one["text"]) for one in RECORDS[:5]]
