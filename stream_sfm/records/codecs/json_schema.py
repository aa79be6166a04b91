"""JSON that is held to a JSON Schema, by jsonschema. No `$ref` is ever fetched from the web."""

import json
from pathlib import Path
from typing import Any
from urllib.parse import urljoin

from jsonschema import Draft7Validator, validators
from referencing import Registry, Resource
from referencing.exceptions import Unresolvable
from referencing.jsonschema import DRAFT7

from stream_sfm.errors import StreamSFMError
from stream_sfm.records.codecs.framed import FramedCodec, Reader, misfit
from stream_sfm.records.codecs.json import JsonCodec
from stream_sfm.records.registry import Schema
from stream_sfm.support.terminal import printable

_parse = JsonCodec().decode


class JsonSchemaCodec(FramedCodec):
    kind = "JSON"

    def unframed(self, data: bytes) -> Any:
        return _parse(data)

    def file_reader(self, path: Path) -> Reader:
        """A `$ref` may name another file beside this one."""
        schema = Schema(self.kind, path.read_text("utf-8-sig"))
        for other in sorted(path.parent.glob("*.json")):
            if other != path and other.name in schema.text:
                schema.references[other.name] = other.read_text("utf-8-sig")
        return self.reader(schema)

    def reader(self, schema: Schema) -> Reader:
        own = json.loads(schema.text)
        kind = validators.validator_for(own, Draft7Validator)
        kind.check_schema(own)
        base = own.get("$id", "") if isinstance(own, dict) else ""
        known: Registry[Any] = Registry()
        for name, text in schema.references.items():
            resource = Resource.from_contents(json.loads(text), DRAFT7)
            known = known.with_resources([(name, resource), (urljoin(base, name), resource)])
        errors = kind(own, registry=known).iter_errors

        def read_value(data: bytes, start: int) -> Any:
            body = _parse(data[start:])
            try:
                error = next(errors(body), None)
            except Unresolvable as missing:
                raise StreamSFMError(
                    f"a JSON Schema refers to {printable(missing.ref, 200)}, which is not among "
                    "its references"
                ) from None
            except (RecursionError, ArithmeticError, ValueError):
                raise misfit("it is nested too deeply, or has a number out of range") from None
            if error:
                raise misfit(f"at {error.json_path}, {error.message}")
            return body

        return read_value
