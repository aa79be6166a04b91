"""JSON that is held to a JSON Schema, by jsonschema. No `$ref` is ever fetched from the web."""

import json
import re
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any
from urllib.parse import urljoin

import referencing
from jsonschema import Draft7Validator, ValidationError, validators
from referencing.exceptions import Unresolvable
from referencing.jsonschema import DRAFT7

from stream_sfm.errors import StreamSFMError
from stream_sfm.records.codecs.framed import FramedCodec, ValueReader, misfit
from stream_sfm.records.codecs.json import JsonCodec
from stream_sfm.records.registry import Schema
from stream_sfm.support.terminal import printable

_CURE = "--no-validate-json reads values unchecked"
_parse_json = JsonCodec().decode


class JsonSchemaCodec(FramedCodec):
    """Reads JSON, and unless `validate_json` is off, refuses what does not fit its schema."""

    kind = "JSON"

    def decode_unframed(self, data: bytes) -> Any:
        return _parse_json(data)

    def file_reader(self, path: Path) -> ValueReader:
        """The reader for a schema in a file, whose `$ref` may name another file beside it."""
        schema = Schema(self.kind, path.read_text("utf-8-sig"))
        for other in sorted(path.parent.glob("*.json")):
            if other != path and other.name in schema.text:
                schema.references[other.name] = other.read_text("utf-8-sig")
        return self.reader(schema)

    def reader(self, schema: Schema) -> ValueReader:
        validator = _validator_for(schema) if self.settings.validate_json else None

        def read_value(data: bytes, start: int) -> Any:
            body = _parse_json(data[start:])
            if validator:
                _check(validator, body)
            return body

        return read_value


def _validator_for(schema: Schema) -> Any:
    root = json.loads(schema.text)
    draft = validators.validator_for(root, Draft7Validator)
    # The draft's own `check_schema` would refuse a pattern that is Java's and not Python's.
    flaw = next(draft(draft.META_SCHEMA).iter_errors(root), None)
    if flaw:
        raise ValueError(f"at {flaw.json_path}, {printable(flaw.message, 150)}; {_CURE}")

    base_url = root.get("$id", "") if isinstance(root, dict) else ""
    references: referencing.Registry[Any] = referencing.Registry()
    for name, text in schema.references.items():
        resource = referencing.Resource.from_contents(json.loads(text), DRAFT7)
        _forget_draft(resource.contents)
        references = references.with_resource(name, resource)
        references = references.with_resource(urljoin(base_url, name), resource)
    _forget_draft(root)

    validator_class = validators.extend(draft, {"multipleOf": _multiple_of})
    return validator_class(root, registry=references)


def _forget_draft(schema: Any) -> None:
    """Drop `$schema`, on meeting which jsonschema would go back to its own keywords."""
    if isinstance(schema, dict):
        schema.pop("$schema", None)


def _multiple_of(validator: Any, step: float, value: Any, schema: Any) -> Iterator[Any]:
    """The keyword `multipleOf` on numbers as they are written. In binary, 19.99 fails for 0.01."""
    if validator.is_type(value, "number") and Fraction(repr(value)) % Fraction(repr(step)):
        yield ValidationError(f"{value!r} is not a multiple of {step}")


def _check(validator: Any, body: Any) -> None:
    try:
        error = next(validator.iter_errors(body), None)
    except re.error:
        return  # a pattern in another dialect, such as \p{L}, cannot count against a value
    except Unresolvable as missing:
        raise StreamSFMError(
            f"a JSON Schema refers to {printable(missing.ref, 200)}, which is not among its "
            f"references; {_CURE}"
        ) from None
    except (RecursionError, ArithmeticError, ValueError):
        raise misfit("it is nested too deeply, or has a number out of range") from None
    if error:
        raise misfit(f"at {error.json_path}, {printable(error.message, 120)}; {_CURE}")
