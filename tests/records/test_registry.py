import json
import ssl
import time
from email.utils import formatdate
from types import SimpleNamespace
from urllib.parse import unquote

import pytest
from confluent_kafka.schema_registry import SchemaRegistryClient, topic_subject_name_strategy
from confluent_kafka.schema_registry.avro import AvroDeserializer
from confluent_kafka.serialization import MessageField, SerializationContext

from benchmarks.kafka.broker import free_port
from stream_sfm.errors import StreamSFMError
from stream_sfm.records import registry
from stream_sfm.records.output import OutputEncoder
from stream_sfm.records.registry import RegistryDownError
from stream_sfm.records.settings import FormatSettings
from stream_sfm.support import http
from tests.kafka.support import message
from tests.records.schemas import TICKET, avro, decoder, record, rows
from tests.records.servers import make_certificate, make_signed_certificate, server_tls, serving

ROW = [(1, "a", None)]


@pytest.fixture
def values(stand_in):
    made = avro(stand_in.url, TICKET, [{"id": 1, "text": "a", "label": None}])
    stand_in.requests.clear()
    return made


def test_a_schema_is_fetched_once_and_an_unknown_id_is_not_asked_for_each_record(stand_in, values):
    reader = decoder("avro", schema_registry=stand_in.url)
    for _ in range(2):
        assert rows(reader, [*values, b"\0\0\0\0\7"] * 50)[::2] == ROW * 50
    unknown = ["/schemas/ids/7?subject=in-value", "/schemas/ids/7"]
    assert stand_in.requests == ["/schemas/ids/1?subject=in-value", *unknown, *unknown]


def answering(schemas):
    """A registry that knows exactly these requests."""

    def answer(path, headers, data):
        found = schemas.get(unquote(path))
        return (200, found) if found else (404, {"error_code": 40403})

    return answer


def test_an_id_and_its_references_are_looked_up_in_the_context_of_each_topic():
    usual = json.dumps(record("Body", text="string", label="string"))
    swapped = json.dumps(record("Body", label="string", text="string"))
    referring = {
        "subject": ":.eu:eu-value",
        "schema": json.dumps(["Body"]),
        "references": [{"name": "Body", "subject": "body", "version": 1}],
    }
    schemas = {
        "/schemas/ids/1": {"schema": usual},
        "/schemas/ids/1?subject=eu-value": referring,
        "/subjects/body/versions/1?deleted=true": {"schema": usual},
        "/subjects/:.eu:body/versions/1?deleted=true": {"schema": swapped},
    }
    frame, content = b"\0\0\0\0\1", b"\2a\2b"
    messages = [message(frame + content), message(frame + b"\0" + content, topic="eu")] * 2
    with serving(answering(schemas)) as url:
        block = decoder("avro", schema_registry=url).decode(messages).block
    assert (list(block.texts), block.labels) == (list("abab"), list("baba"))


@pytest.mark.parametrize("as_date", [False, True])
def test_a_busy_registry_is_left_alone_for_as_long_as_it_asks(
    stand_in, values, monkeypatch, as_date
):
    clock = SimpleNamespace(now=0, monotonic=lambda: clock.now)
    monkeypatch.setattr(registry, "time", clock)
    reader = decoder("avro", schema_registry=stand_in.url)
    wait = formatdate(time.time() + 50, usegmt=True) if as_date else "50"
    stand_in.outage.append((429, {}, ("Retry-After", wait)))
    for clock.now in (0, 20):
        with pytest.raises(RegistryDownError, match="429"):
            rows(reader, values)
        stand_in.outage.clear()
    assert len(stand_in.requests) == 1
    clock.now = 51
    assert rows(reader, values) == ROW


def test_further_headers_go_with_each_request(stand_in, values):
    def gate(path, headers, data):
        given = (headers["target-sr-cluster"], headers["Confluent-Identity-Pool-Id"])
        return stand_in(path, headers, data) if given == ("lsrc-1", "pool-2") else (401, {})

    pairs = ("target-sr-cluster=lsrc-1", "Confluent-Identity-Pool-Id=pool-2")
    with serving(gate) as url:
        assert rows(decoder("avro", schema_registry=url, registry_headers=pairs), values) == ROW


def test_an_authority_without_key_usage_is_trusted_on_newer_pythons(
    stand_in, values, tmp_path, monkeypatch
):
    usual = ssl.create_default_context

    def as_in_python_3_13(**options):
        context = usual(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_in_python_3_13)
    authority, *server = make_signed_certificate(tmp_path)
    with serving(stand_in, server_tls(*server)) as url:
        with pytest.raises(StreamSFMError, match="key usage"):
            http.request(url, {}, None, as_in_python_3_13(cafile=authority))
        assert rows(decoder("avro", schema_registry=url, registry_tls_ca=authority), values) == ROW


@pytest.mark.parametrize(
    "answer",
    [None, (503, {}), (429, {}), (404, "<html>"), (404, {"error_code": 404}), (200, "<html>")],
)
def test_an_outage_refuses_no_record(stand_in, values, answer):
    reader = decoder("avro", schema_registry=stand_in.url)
    stand_in.outage.append(answer)
    with pytest.raises(RegistryDownError, match=stand_in.url):
        rows(reader, values)
    stand_in.outage.clear()
    assert rows(reader, values) == ROW


def test_the_next_address_serves_when_one_is_down(stand_in, values):
    urls = f"http://127.0.0.1:{free_port()}, {stand_in.url}/"
    assert rows(decoder("avro", schema_registry=urls), values) == ROW


def test_basic_login(stand_in, values):
    stand_in.login = "Basic a2V5OnM6w6k="
    login = {"schema_registry": stand_in.url, "registry_username": "key"}
    assert rows(decoder("avro", **login, registry_password="s:é"), values) == ROW
    with pytest.raises(StreamSFMError, match="refused the login") as error:
        rows(decoder("avro", **login, registry_password="mistaken"), values)
    assert not isinstance(error.value, RegistryDownError) and "mistaken" not in str(error.value)


def test_a_token_file_is_read_again_for_each_request(stand_in, values, tmp_path):
    (path := tmp_path / "token").write_text("old\n")
    reader = decoder("avro", schema_registry=stand_in.url, registry_token_file=str(path))
    stand_in.login = "Bearer new"
    path.write_text("new\n")
    assert rows(reader, values) == ROW


def test_tls_with_a_private_authority_and_an_encrypted_client_key(stand_in, values, tmp_path):
    server, (cert, key) = make_certificate(tmp_path, "s"), make_certificate(tmp_path, "c", "open")
    own = {"registry_tls_ca": server[0], "registry_tls_cert": cert, "registry_tls_key": key}
    with serving(stand_in, server_tls(*server, cert)) as url:
        reader = decoder("avro", schema_registry=url, **own, registry_tls_key_password="open")
        assert rows(reader, values) == ROW
        with pytest.raises(StreamSFMError, match="certificate verify failed"):
            rows(decoder("avro", schema_registry=url), values)
        with pytest.raises(StreamSFMError, match=r"encrypted.*registry_tls_key_password_file"):
            decoder("avro", schema_registry=url, **own)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({}, "avro needs schema_registry or schema_file"),
        ({"schema_registry": "127.0.0.1:8081"}, "starts with http"),
        ({"schema_registry": "http://127.0.0.1:port"}, "starts with http"),
        ({"schema_registry": "http://user:hidden@127.0.0.1"}, "must not hold a login"),
        ({"schema_registry": "http://127.0.0.1", "registry_username": "u"}, "password_file"),
        ({"schema_registry": "http://127.0.0.1", "registry_token": "hidden\nx"}, "no token"),
        ({"registry_headers": ("a=hidden\r\nb: c",)}, "NAME=VALUE"),
        ({"registry_headers": ("Authorization=hidden",)}, "must not hold a login"),
        ({"output_format": "avro"}, "output_format avro needs schema_registry"),
    ],
)
def test_settings_that_cannot_work_are_refused_at_once(settings, cause):
    with pytest.raises(StreamSFMError, match=cause) as error:
        decoder("avro", **settings)
    assert "hidden" not in str(error.value)


def test_predictions_as_avro_are_read_by_confluents_deserializer(registry_url):
    predictions = [
        {"id": 7, "prediction": "a", "proba": {"a": 1}, "novelty": 0.5, "model_version": 3},
        {"id": "0:1", "prediction": None, "proba": {}, "fields": {"a": 1, "b": 0.5, "c": True}},
        {"id": 2**63, "prediction": ["a", "b"], "fields": {"d": [1]}},
        {"id": 0, "prediction": 3, "interval": [2.5, 4]},
    ]
    settings = FormatSettings(schema_registry=registry_url, output_format="avro")
    values = [json.dumps(one).encode() for one in predictions]
    first, again = (OutputEncoder(settings, "out").encode(values) for _ in range(2))
    assert first == again
    with SchemaRegistryClient({"url": registry_url}) as client:
        conf = {"subject.name.strategy": topic_subject_name_strategy}
        read = AvroDeserializer(client, conf=conf)
        found = [read(value, SerializationContext("out", MessageField.VALUE)) for value in first]
    predictions[2] |= {"id": str(2**63), "fields": {"d": "[1]"}}
    assert [one | given for one, given in zip(found, predictions, strict=True)] == found
