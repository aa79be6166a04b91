import json

import pytest

from stream_sfm.errors import StreamSFMError
from tests.records.schemas import decoder, json_schema, register, rows

DRAFT = {"$schema": "http://json-schema.org/draft-07/schema#"}
LABEL = DRAFT | {"enum": ["a", "b"]}
TICKET = DRAFT | {
    "type": "object",
    "properties": {"label": {"$ref": "label.json"}},
    "required": ["text"],
}


@pytest.mark.parametrize("format", ["json", "json-schema"])
def test_values_are_held_to_their_schema_and_its_references(registry_url, format):
    _, label = register(registry_url, json.dumps(LABEL), "JSON", (), "label.json")
    (good,) = json_schema(registry_url, TICKET, [{"text": "x", "label": "a"}], [label])
    values = [good, good.replace(b'"a"', b'"c"'), good[:-1], b'{"text": "plain"}']
    found = rows(decoder(format, schema_registry=registry_url), values)
    assert (found[0], found[3]) == ((None, "x", "a"), (None, "plain", None))
    assert "does not fit its schema: at $.label" in found[1]
    assert "not JSON" in found[2]


def test_a_local_file_may_refer_to_one_beside_it(tmp_path):
    (tmp_path / "label.json").write_text(json.dumps(LABEL))
    (path := tmp_path / "ticket.json").write_text(json.dumps(TICKET))
    values = [b'{"text": "x", "label": "b"}', b'\0\0\0\0\7{"text": "y"}', b'{"label": "a"}']
    found = rows(decoder("json", schema_file=str(path)), values)
    assert found[:2] == [(None, "x", "b"), (None, "y", None)]
    assert "'text' is a required property" in found[2]


def test_a_reference_to_an_address_is_not_fetched(stand_in, tmp_path):
    (path := tmp_path / "s.json").write_text(json.dumps({"$ref": f"{stand_in.url}/other"}))
    with pytest.raises(StreamSFMError, match="not among its references"):
        rows(decoder("json", schema_file=str(path)), [b"{}"])
    assert stand_in.requests == []


def test_multiples_are_judged_as_they_are_written_also_in_references(tmp_path):
    (tmp_path / "price.json").write_text(json.dumps(DRAFT | {"multipleOf": 0.01}))
    properties = {"price": {"$ref": "price.json"}, "tax": {"multipleOf": 0.1}, "old": {"$ref": "#"}}
    (path := tmp_path / "row.json").write_text(json.dumps(DRAFT | {"properties": properties}))
    values = [
        b'{"text": "a", "price": 19.99, "tax": 0.3, "old": {"tax": 0.7}}',
        b'{"text": "a", "price": 19.995}',
    ]
    good, bad = rows(decoder("json", schema_file=str(path)), values)
    assert good == (None, "a", None)
    assert "19.995 is not a multiple of 0.01; --no-validate-json" in bad


@pytest.mark.parametrize(
    "rule",
    [
        {"properties": {"text": {"pattern": r"^\p{L}+$"}}},
        {"properties": {"text": {"not": {"pattern": r"(?<digit>\d)"}}}},
        {"patternProperties": {r"\p{Ll}+": {}}, "additionalProperties": False},
    ],
)
def test_a_pattern_in_javas_dialect_refuses_nothing(tmp_path, rule):
    (path := tmp_path / "row.json").write_text(json.dumps(DRAFT | rule))
    found = rows(decoder("json", schema_file=str(path)), ['{"text": "été"}'.encode()])
    assert found == [(None, "été", None)]


def test_without_validation_neither_the_schema_nor_the_value_is_checked(stand_in):
    number, _ = register(stand_in.url, json.dumps({"type": "array", "required": True}), "JSON")
    values = [b"\0" + number.to_bytes(4) + b'{"text": "a"}']
    with pytest.raises(StreamSFMError, match=r"cannot be used.*--no-validate-json"):
        rows(decoder("json", schema_registry=stand_in.url), values)
    reader = decoder("json", schema_registry=stand_in.url, validate_json=False)
    assert rows(reader, values) == [(None, "a", None)]
