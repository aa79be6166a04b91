"""Copies the fields that `pass_fields` names from a record into its prediction's JSON."""

import json
from contextlib import suppress
from typing import Any

import orjson

from stream_sfm.records.values import binary_as_text


def add_fields(output: bytes, fields: dict[str, Any]) -> bytes:
    """The JSON object `output`, with `fields` as its last member."""
    without_brace = output[:-1]
    return b'%b,"fields":%b}' % (without_brace, _object_as_json(fields))


def _object_as_json(fields: dict[str, Any]) -> bytes:
    with suppress(orjson.JSONEncodeError):
        return _dumps(fields)
    members = []
    for path, value in fields.items():
        members.append(b"%b:%b" % (json.dumps(path).encode(), _value_as_json(value)))
    return b"{%b}" % b",".join(members)


def _value_as_json(value: Any) -> bytes:
    """A value that JSON cannot hold becomes null, rather than cost its record the prediction."""
    with suppress(orjson.JSONEncodeError):
        return _dumps(value)
    if isinstance(value, str):  # it was cut at half of a surrogate pair
        return _dumps(value.encode(errors="replace").decode())
    return b"null"


def _dumps(value: Any) -> bytes:
    return orjson.dumps(value, _as_text, orjson.OPT_NON_STR_KEYS)


def _as_text(value: object) -> str:
    return binary_as_text(value) if isinstance(value, bytes) else str(value)
