"""The ways in which Kafka Connect and its sources wrap a number or an id, and how to undo them."""

import base64
import re
from contextlib import suppress
from decimal import Decimal
from typing import Any

from stream_sfm.records.paths import Body

_DECIMAL_TYPE = "org.apache.kafka.connect.data.Decimal"
_MAX_SCALE = 1000  # PostgreSQL's limit for a declared one
_PADDED_BASE64 = re.compile(r"([A-Za-z0-9+/]{4}){0,5}([A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)")
_MONGO_STRINGS = ("$oid", "$uuid")
_MONGO_NUMBERS = {
    "$numberInt": int,
    "$numberLong": int,
    "$numberDouble": float,
    "$numberDecimal": float,
}


def decode_decimals(body: Body) -> None:
    """Turn base64 decimals into numbers, in JSON that has Connect's `schema` beside `payload`."""
    if "payload" in body:
        # Any JSON may have members of these names. What is not as Connect writes it stays as it is.
        with suppress(LookupError, TypeError, ValueError, AttributeError, RecursionError):
            body["payload"] = _with_decimals(body["payload"], body["schema"])


def _with_decimals(value: Any, schema: Body) -> Any:
    if type(value) is str and schema.get("name") == _DECIMAL_TYPE:
        return _decimal(value, int(schema["parameters"]["scale"]))
    if type(value) is list and schema["type"] == "array":
        return [_with_decimals(item, schema["items"]) for item in value]
    if type(value) is dict and schema["type"] == "struct":
        for field in schema["fields"]:
            name = field["field"]
            if name in value:
                value[name] = _with_decimals(value[name], field)
    return value


def _decimal(unscaled: str | bytes, scale: int) -> Decimal:
    """The number whose digits are a big-endian integer, in bytes or in base64."""
    if isinstance(unscaled, str):
        unscaled = base64.b64decode(unscaled, validate=True)
    if type(scale) is not int or abs(scale) > _MAX_SCALE or not isinstance(unscaled, bytes):
        raise ValueError("not a decimal")
    return Decimal(f"{int.from_bytes(unscaled, signed=True)}e{-scale}")


def unwrapped(value: Any) -> Any:
    """The number or string that an object stands for; any other value as it is.

    These are Debezium's and Confluent's decimals, and MongoDB's extended JSON.

    >>> unwrapped({"scale": 2, "value": "BOI="}), unwrapped({"$numberLong": "7"})
    (Decimal('12.50'), 7)
    """
    if type(value) is not dict:
        return value
    with suppress(TypeError, ValueError, OverflowError):
        if value.keys() - {"precision"} == {"scale", "value"}:
            return _decimal(value["value"] or b"", value["scale"])  # Protobuf drops empty bytes
        if value.keys() == {"$binary", "$type"}:
            return base64.b64decode(value["$binary"], validate=True).hex()
        ((kind, content),) = value.items()
        if kind in _MONGO_STRINGS:
            return content
        if kind in _MONGO_NUMBERS:
            return _MONGO_NUMBERS[kind](content)
    return value


def undecodable_decimal(path: str, value: object) -> str | None:
    """The fault of a value that looks like a decimal whose scale is in a schema that is absent."""
    if type(value) is not str or not _PADDED_BASE64.fullmatch(value):
        return None
    return (
        f"{path} is {value!r}, which looks like a decimal in base64 with no schema to give its "
        "scale: in Kafka Connect, set value.converter.decimal.format=NUMERIC"
    )
