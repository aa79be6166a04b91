import json
from decimal import Decimal

import pytest

from stream_sfm.errors import StreamSFMError
from tests.records.schemas import TICKET, avro, decoder, json_schema, record, register, rows

BODIES = [{"id": 0, "text": "café", "label": None}, {"id": 0, "text": None, "label": "x"}]
ROWS = [(0, "café", None), (0, None, "x")]


def test_versions_of_a_schema_are_read_side_by_side(registry_url):
    old = record("Ticket", id="int", text="string")
    new = record("Ticket", id="string", body="string", label={"type": "enum", "name": "L"})
    new["fields"][1]["aliases"], new["fields"][2]["type"]["symbols"] = ["text"], ["a", "b"]
    values = avro(registry_url, old, [{"id": 1, "text": "one"}])
    values += avro(registry_url, new, [{"id": "k", "body": "two", "label": "b"}])
    values += avro(registry_url, TICKET, BODIES)
    found = rows(decoder("avro", schema_registry=registry_url), values)
    assert found == [(1, "one", None), ("k", "two", "b"), *ROWS]


def test_references_are_followed_to_any_depth(registry_url):
    _, body = register(
        registry_url, json.dumps(record("a.Body", text="string")), "AVRO", (), "a.Body"
    )
    _, mail = register(
        registry_url, json.dumps(record("a.Mail", body="a.Body")), "AVRO", [body], "a.Mail"
    )
    schema = record("a.Event", mail="a.Mail", label="boolean")
    values = avro(registry_url, schema, [{"mail": {"body": {"text": "hi"}}, "label": True}], [mail])
    reader = decoder("avro", {"text": "mail.body.text"}, schema_registry=registry_url)
    assert rows(reader, values) == [(None, "hi", "true")]


def test_a_schema_may_be_a_union_of_records_or_a_bare_string(stand_in):
    union = [record("Opened", id="int", text="string"), record("Closed", id="int", label="string")]
    values = avro(stand_in.url, union, [{"id": 1, "text": "a"}, {"id": 1, "label": "b"}])
    values += avro(stand_in.url, {"type": "string"}, ["plain"])
    found = rows(decoder("avro", schema_registry=stand_in.url), values)
    assert found == [(1, "a", None), (1, None, "b"), (None, "plain", None)]


def test_logical_types(registry_url):
    schema = record(
        "Row",
        id={"type": "string", "logicalType": "uuid"},
        text="string",
        label={"type": "bytes", "logicalType": "decimal", "precision": 4, "scale": 1},
        due={"type": "long", "logicalType": "timestamp-millis"},
    )
    key = "123e4567-e89b-12d3-a456-426614174000"
    body = {"id": key, "text": "a", "label": Decimal("2.0"), "due": 2**63 - 1}
    values = avro(registry_url, schema, [body])
    assert rows(decoder("avro", schema_registry=registry_url), values) == [(key, "a", "2")]


def test_a_value_that_does_not_fit_is_refused_alone(registry_url):
    good = avro(registry_url, TICKET, BODIES)[0]
    (other,) = json_schema(
        registry_url, {"$schema": "http://json-schema.org/draft-07/schema#"}, [{"text": "a"}]
    )
    values = [good[:-2], good + b"\0", b'{"text": "a"}', b"\0\1\2\3\4" + good[5:], other, good]
    *reasons, last = rows(decoder("avro", schema_registry=registry_url), values)
    causes = ["does not fit", "left over", "framing", "no schema with the id", "format json-schema"]
    assert [cause in reason for cause, reason in zip(causes, reasons, strict=True)] == [True] * 5
    assert last == ROWS[0]


def test_a_local_file_serves_for_framed_and_bare_values(stand_in, tmp_path):
    framed = avro(stand_in.url, TICKET, BODIES)
    (path := tmp_path / "ticket.avsc").write_text(json.dumps(TICKET))
    values = framed + [value[5:] for value in framed]  # the bare ones start with zeros too
    assert rows(decoder("avro", schema_file=str(path)), values) == ROWS * 2


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "No such file"),
        ("{", "Expecting"),
        (json.dumps(record("A", b="Missing")), "Missing"),
        (json.dumps(record("A", b={"type": "array", "items": record("B", c="null")})), "nothing"),
    ],
)
def test_a_schema_that_cannot_be_used_is_named(tmp_path, content, cause):
    if content:
        (tmp_path / "s.avsc").write_text(content)
    with pytest.raises(StreamSFMError, match=f"schema_file .*s.avsc cannot be used.*{cause}"):
        decoder("avro", schema_file=str(tmp_path / "s.avsc"))


def test_a_value_that_nests_without_end_is_refused(stand_in):
    schema = record("Node", next=["null", "Node"], text="string")
    (good,) = avro(stand_in.url, schema, [{"next": {"next": None, "text": "b"}, "text": "a"}])
    endless = good[:5] + b"\2" * 1_000_000
    found = rows(decoder("avro", schema_registry=stand_in.url), [good, endless])
    assert (found[0], "does not fit" in found[1]) == ((None, "a", None), True)


@pytest.mark.parametrize("format", ["json", "msgpack", "text"])
def test_a_framed_value_in_another_format_is_named_as_such(stand_in, format):
    (reason,) = rows(decoder(format), avro(stand_in.url, TICKET, BODIES[:1]))
    assert "Schema Registry's framing, with the schema id 1: give --schema-registry" in reason


DECIMAL = {"type": "bytes", "logicalType": "decimal"}


@pytest.mark.parametrize(
    ("unused", "content"),
    [
        ({"type": "string", "default": None}, b"\0"),
        ({"type": ["null", "string"], "default": 1}, b"\0"),
        ({"type": {"type": "enum", "name": "E", "symbols": ["a"], "default": "b"}}, b"\0"),
        ({"type": DECIMAL}, b"\2\7"),
        ({"type": DECIMAL | {"precision": 2, "scale": 3}}, b"\2\7"),
        ({"type": DECIMAL | {"precision": "4", "scale": -1}}, b"\2\7"),
        ({"type": DECIMAL | {"type": "fixed", "name": "F", "size": 1, "precision": 3}}, b"\7"),
    ],
)
def test_a_wrong_default_or_an_invalid_decimal_is_no_obstacle(tmp_path, unused, content):
    schema = record("Row", text="string")
    schema["fields"].append({"name": "unused", **unused})
    (path := tmp_path / "row.avsc").write_text(json.dumps(schema))
    assert rows(decoder("avro", schema_file=str(path)), [b"\2a" + content]) == [(None, "a", None)]
