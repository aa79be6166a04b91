"""Avro, by fastavro. Each value is read with the schema that it was written with."""

import json
import math
from collections.abc import Iterator
from io import BytesIO
from typing import Any

import fastavro
from fastavro import _read_py

from stream_sfm.records.codecs.framed import FramedCodec, ValueReader, misfit
from stream_sfm.records.registry import Schema

_WRAPPER_NAME = "StreamSfmValue"
_MAX_DEPTH = 100

_NamedTypes = dict[str, Any]


class AvroCodec(FramedCodec):
    """Reads Avro's binary encoding."""

    kind = "AVRO"
    has_bare_strings = True

    def reader(self, schema: Schema) -> ValueReader:
        named_types: _NamedTypes = {}
        for text in schema.references.values():
            fastavro.parse_schema(_load_schema(text), named_types)
        root = _load_schema(schema.text)
        is_record = isinstance(root, dict) and root.get("type") == "record"
        if not is_record:  # fastavro keeps the named types only with a record
            root = {"type": "record", "name": _WRAPPER_NAME, "fields": [{"name": "", "type": root}]}
        parsed = fastavro.parse_schema(root, named_types)
        _refuse_arrays_of_nothing(parsed, named_types)

        read: Any = fastavro.schemaless_reader
        if _may_recurse(named_types):
            # The compiled reader would overflow the stack on a value that nests without end.
            read = _read_py.schemaless_reader
        aliases = []
        for field in root["fields"]:
            aliases += [(alias, field["name"]) for alias in field.get("aliases", ())]

        def read_value(data: bytes, start: int) -> Any:
            stream = BytesIO(data)
            stream.seek(start)
            try:
                body = read(stream, parsed)
            except Exception as error:  # damage shows as almost any error
                raise misfit(str(error) or "it ends too soon") from None
            if stream.tell() != len(data):
                raise misfit("bytes are left over")
            for alias, name in aliases:
                body.setdefault(alias, body[name])
            return body if is_record else body[""]

        return read_value


def _load_schema(text: str) -> Any:
    return json.loads(text, object_hook=_keep_what_reading_needs)


def _keep_what_reading_needs(part: dict[str, Any]) -> dict[str, Any]:
    """Drop from one object of a schema what fastavro would check or convert to no purpose.

    A default plays no part in reading with the writer's schema, and Java lets a wrong one pass.
    Times and UUIDs stay as they are stored: converting them is slow, and may fail.
    """
    part.pop("default", None)
    if not _is_valid_decimal(part):
        part.pop("logicalType", None)
    return part


def _is_valid_decimal(part: dict[str, Any]) -> bool:
    """Whether this is a decimal by Avro's specification, which says to ignore an invalid one."""
    if part.get("logicalType") != "decimal":
        return False
    precision = part.get("precision")
    scale = part.get("scale", 0)
    if type(precision) is not int or type(scale) is not int:
        return False
    if precision < 1 or not 0 <= scale <= precision:
        return False
    if part.get("type") == "fixed":
        bits_without_sign = 8 * part["size"] - 1
        return bool(precision <= bits_without_sign * math.log10(2))
    return bool(part.get("type") == "bytes")


def _parts(schema: Any) -> Iterator[Any]:
    """The schema and all that is written within it."""
    yield schema
    inner = []
    if isinstance(schema, list):
        inner = schema
    elif isinstance(schema, dict):
        inner = [field["type"] for field in schema.get("fields", ())]
        inner += [schema[key] for key in ("items", "values") if key in schema]
    for part in inner:
        yield from _parts(part)


def _may_recurse(named_types: _NamedTypes) -> bool:
    """Whether some type can hold itself. Types that use no others are struck off, in rounds."""
    uses = {}
    for name, schema in named_types.items():
        mentioned = {part for part in _parts(schema) if isinstance(part, str)}
        uses[name] = mentioned & named_types.keys()
    while True:
        finite = {name for name, used in uses.items() if not used}
        if not finite:
            return bool(uses)
        uses = {name: used - finite for name, used in uses.items() if used}


def _refuse_arrays_of_nothing(parsed: Any, named_types: _NamedTypes) -> None:
    """Refuse a schema in which a few bytes could claim billions of items that take no bytes."""
    for part in _parts([parsed, *named_types.values()]):
        is_array = isinstance(part, dict) and part["type"] == "array"
        if is_array and _takes_no_bytes(part["items"], named_types):
            raise ValueError("it has an array of items that hold nothing")


def _takes_no_bytes(schema: Any, named_types: _NamedTypes, depth: int = 0) -> bool:
    if isinstance(schema, str):
        schema = named_types.get(schema, {"type": schema})
    if isinstance(schema, list) or depth > _MAX_DEPTH:
        return False
    if schema["type"] in ("record", "error"):
        field_types = [field["type"] for field in schema["fields"]]
        return all(_takes_no_bytes(one, named_types, depth + 1) for one in field_types)
    return bool(schema["type"] == "null" or schema.get("size") == 0)
