"""Avro, by fastavro. Each value is read with the schema that it was written with."""

import json
from collections.abc import Iterator
from io import BytesIO
from typing import Any

import fastavro
from fastavro import _read_py

from stream_sfm.records.codecs.framed import FramedCodec, Reader, misfit
from stream_sfm.records.registry import Schema

_WRAPPER = "StreamSfmValue"
_MAX_DEPTH = 100


class AvroCodec(FramedCodec):
    kind = "AVRO"
    has_bare_strings = True

    def reader(self, schema: Schema) -> Reader:
        named: dict[str, Any] = {}
        for text in schema.references.values():
            fastavro.parse_schema(_load(text), named)
        own = _load(schema.text)
        is_record = isinstance(own, dict) and own.get("type") == "record"
        if not is_record:  # fastavro keeps the named types only with a record
            own = {"type": "record", "name": _WRAPPER, "fields": [{"name": "", "type": own}]}
        parsed = fastavro.parse_schema(own, named)
        _refuse_free_items(parsed, named)
        # The compiled reader would overflow the stack on a value that nests without end.
        read: Any = (_read_py if _may_recurse(named) else fastavro).schemaless_reader
        aliases = [(old, f["name"]) for f in own["fields"] for old in f.get("aliases", ())]

        def read_value(data: bytes, start: int) -> Any:
            stream = BytesIO(data)
            stream.seek(start)
            try:
                body = read(stream, parsed)
            except Exception as error:  # damage shows as almost any error
                raise misfit(str(error) or "it ends too soon") from None
            if stream.tell() != len(data):
                raise misfit("bytes are left over")
            for old, name in aliases:
                body.setdefault(old, body[name])
            return body if is_record else body[""]

        return read_value


def _load(text: str) -> Any:
    """Times and UUIDs stay as they are stored: converting them is slow, and may fail."""

    def plain(part: dict[str, Any]) -> dict[str, Any]:
        if part.get("logicalType") != "decimal":
            part.pop("logicalType", None)
        return part

    return json.loads(text, object_hook=plain)


def _parts(schema: Any) -> Iterator[Any]:
    """The schema and all that is written within it."""
    yield schema
    if isinstance(schema, dict):
        inner = [field["type"] for field in schema.get("fields", ())]
        schema = inner + [schema[key] for key in ("items", "values") if key in schema]
    for part in schema if isinstance(schema, list) else ():
        yield from _parts(part)


def _may_recurse(named: dict[str, Any]) -> bool:
    uses = {
        name: {part for part in _parts(schema) if isinstance(part, str) and part in named}
        for name, schema in named.items()
    }
    while leaves := {name for name, used in uses.items() if not used}:
        uses = {name: used - leaves for name, used in uses.items() if used}
    return bool(uses)


def _refuse_free_items(parsed: Any, named: dict[str, Any]) -> None:
    """A few bytes could claim billions of items that take no bytes themselves."""

    def is_free(schema: Any, depth: int) -> bool:
        schema = named.get(schema, {"type": schema}) if isinstance(schema, str) else schema
        if isinstance(schema, list) or depth > _MAX_DEPTH:
            return False
        if schema["type"] in ("record", "error"):
            return all(is_free(field["type"], depth + 1) for field in schema["fields"])
        return bool(schema["type"] == "null" or schema.get("size") == 0)

    for part in _parts([parsed, *named.values()]):
        if isinstance(part, dict) and part["type"] == "array" and is_free(part["items"], 0):
            raise ValueError("it has an array of items that hold nothing")
