"""Registry-framed values, as confluent-kafka's serializers write them."""

import json
import os
import uuid

import pytest
from confluent_kafka.schema_registry import (
    Schema,
    SchemaReference,
    SchemaRegistryClient,
    topic_subject_name_strategy,
)
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from stream_sfm.records.fields import Fields
from stream_sfm.records.messages import Decoder
from stream_sfm.records.settings import FormatSettings
from stream_sfm.records.shape import Shape
from tests.kafka.support import message
from tests.records.servers import StandInRegistry, serving

_BY_TOPIC = {"subject.name.strategy": topic_subject_name_strategy}


def record(name, **fields):
    fields = [{"name": key, "type": kind} for key, kind in fields.items()]
    return {"type": "record", "name": name, "fields": fields}


TICKET = record("Ticket", id="long", text=["null", "string"], label=["null", "string"])


@pytest.fixture
def stand_in():
    registry = StandInRegistry()
    with serving(registry) as registry.url:
        yield registry


@pytest.fixture
def registry_url(stand_in):
    """Set TEST_SCHEMA_REGISTRY to run the tests that take this on a real registry."""
    return os.environ.get("TEST_SCHEMA_REGISTRY") or stand_in.url


def register(url, text, kind, references=(), name=None):
    """The schema's id, and a reference to it."""
    subject = uuid.uuid4().hex
    with SchemaRegistryClient({"url": url}) as client:
        number = client.register_schema(subject, Schema(text, kind, list(references)))
    return number, SchemaReference(name, subject, 1)


def avro(url, schema, bodies, references=()):
    schema = Schema(json.dumps(schema), "AVRO", list(references))
    return _serialized(url, lambda client: AvroSerializer(client, schema, conf=_BY_TOPIC), bodies)


def json_schema(url, schema, bodies, references=()):
    schema = Schema(json.dumps(schema), "JSON", list(references))
    return _serialized(url, lambda client: JSONSerializer(schema, client, conf=_BY_TOPIC), bodies)


def protobuf(url, messages):
    kind = type(messages[0])
    return _serialized(url, lambda client: ProtobufSerializer(kind, client, _BY_TOPIC), messages)


def _serialized(url, make, bodies):
    context = SerializationContext(uuid.uuid4().hex, MessageField.VALUE)
    with SchemaRegistryClient({"url": url}) as client:
        serializer = make(client)
        return [serializer(body, context) for body in bodies]


def decoder(format, paths=None, **settings):
    return decoder_of(format=format, **paths or {}, settings=FormatSettings(**settings))


def decoder_of(text="text", label="label", **others):
    return Decoder(shape=Shape(Fields((text,)), labels=(label,)), **others)


def rows(decoder, values):
    """For each value its id, text and label, or the reason why it is refused."""
    decoded = decoder.decode([message(value, offset=at) for at, value in enumerate(values)])
    block = decoded.block
    good = zip(
        decoded.messages, zip(block.ids, block.texts, block.labels, strict=True), strict=True
    )
    return [row for _, row in sorted([*good, *decoded.refused], key=lambda pair: pair[0].offset)]
