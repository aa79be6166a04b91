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
