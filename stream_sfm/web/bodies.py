"""Reading a request within limits, and writing an answer, as JSON."""

import asyncio
import json
from typing import Any

import orjson
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from stream_sfm.errors import RecordError
from stream_sfm.records.codecs.json import JsonCodec

BODY_SECONDS = 60

_JSON = JsonCodec()


async def read_body(request: Request, max_bytes: int) -> bytes:
    """The request's body. One that is too large is refused before it is all read."""
    chunks: list[bytes] = []
    size = 0
    announced = request.headers.get("content-length", "")
    if announced.isdecimal() and int(announced) > max_bytes:
        raise _too_large(max_bytes)
    try:
        async with asyncio.timeout(BODY_SECONDS):
            while True:
                message = await request.receive()
                chunks.append(message.get("body", b""))
                size += len(chunks[-1])
                if size > max_bytes:
                    raise _too_large(max_bytes)
                if not message.get("more_body"):
                    break
    except TimeoutError:
        raise HTTPException(408, f"the body did not arrive in {BODY_SECONDS} s") from None
    if message["type"] == "http.disconnect":
        raise HTTPException(400, "the body was cut short")
    return b"".join(chunks)


def parsed(body: bytes) -> Any:
    """The value that a body holds as JSON."""
    try:
        return _JSON.decode(body)
    except RecordError as error:
        raise HTTPException(400, f"the body is {error}") from None


def _too_large(max_bytes: int) -> HTTPException:
    return HTTPException(413, f"the body is over the limit of {max_bytes:,} bytes")


def as_list(body: Any, limit: int) -> list[Any]:
    """The items of a body that is either one item or a list of up to `limit`."""
    items = body if isinstance(body, list) else [body]
    if len(items) > limit:
        raise HTTPException(413, f"the list has {len(items):,} items; the limit is {limit:,}")
    return items


def to_json(value: object) -> bytes:
    """A value as JSON, even if it has half of a surrogate pair or a huge integer."""
    try:
        return orjson.dumps(value)
    except orjson.JSONEncodeError:
        return json.dumps(value).encode()


def json_response(value: object, status: int = 200) -> Response:
    """An answer with `value` as its JSON. Bytes are taken to be JSON already."""
    body = value if isinstance(value, bytes) else to_json(value)
    return Response(body, status, media_type="application/json")


def error_response(status: int, cause: str) -> Response:
    """The form that every refusal has."""
    return json_response({"error": cause}, status)
