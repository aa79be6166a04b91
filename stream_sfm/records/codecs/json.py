"""JSON as real producers write it: with byte-order marks, NaN, and halves of surrogate pairs."""

import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import orjson

from stream_sfm.errors import RecordError
from stream_sfm.records.codecs.base import Codec

LENIENT = json.JSONDecoder(strict=False)


class JsonCodec(Codec):
    """Reads JSON with orjson, and what that refuses with the more lenient standard library."""

    refusal = "not JSON: {}"

    def decode(self, data: bytes | str) -> Any:
        with suppress(orjson.JSONDecodeError):
            return orjson.loads(data)
        try:
            text = data.decode() if isinstance(data, bytes) else data
            return LENIENT.decode(text.removeprefix("\ufeff"))
        except (ValueError, RecursionError) as error:
            raise RecordError(self.refusal.format(cause_of(error))) from None

    def decode_many(self, records: Sequence[Any], faults: dict[int, str]) -> list[Any]:
        try:
            return list(map(orjson.loads, records))
        except orjson.JSONDecodeError:
            return super().decode_many(records, faults)


def cause_of(error: ValueError | RecursionError) -> str:
    """Why the standard library could not read some JSON, in a user's words."""
    if isinstance(error, json.JSONDecodeError):
        return error.msg.removesuffix(" at").removesuffix(" starting")
    if isinstance(error, RecursionError):
        return "the record is nested too deeply"
    return "it is not UTF-8" if isinstance(error, UnicodeError) else "a number is too long"
