"""Reading a request within limits, and writing an answer, as JSON."""

from typing import Any

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from stream_sfm.errors import RecordError
from stream_sfm.records.codecs.json import JsonCodec
from stream_sfm.tasks.predictions import to_json

_JSON = JsonCodec()


async def read_body(request: Request, max_bytes: int) -> bytes:
    """The request's body. One that is too large is refused before it is all read."""
    announced = request.headers.get("content-length", "")
    if announced.isdecimal() and int(announced) > max_bytes:
        raise _too_large(max_bytes)
    body = bytearray()
    while True:
        message = await request.receive()
        if message["type"] == "http.disconnect":
            raise HTTPException(400, "the body was cut short")
        body += message.get("body", b"")
        if len(body) > max_bytes:
            raise _too_large(max_bytes)
        if not message.get("more_body"):
            return bytes(body)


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


def json_response(value: object, status: int = 200) -> Response:
    """An answer with `value` as its JSON. Bytes are taken to be JSON already."""
    body = value if isinstance(value, bytes) else to_json(value)
    return Response(body, status, media_type="application/json")


def error_response(status: int, cause: str) -> Response:
    """The form that every refusal has."""
    return json_response({"error": cause}, status)
