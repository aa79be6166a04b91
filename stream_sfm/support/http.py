"""Small requests to the services beside Kafka: a schema registry, and an issuer of tokens."""

import base64
import json
import re
import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import urlsplit

from stream_sfm.errors import StreamSFMError

if TYPE_CHECKING:
    from ssl import SSLContext

TIMEOUT_SECONDS = 5
MAX_RETRY_AFTER_SECONDS = 60
_MAX_ANSWER_BYTES = 16 << 20
_ASCII_WORD = re.compile("[!-~]+")


class NoAnswerError(StreamSFMError):
    """The service could not be reached, or gave no usable answer. That may pass."""


class HttpAnswer(NamedTuple):
    """What a service has answered."""

    status: int
    body: dict[str, Any]  # empty if no JSON object came
    retry_after: float  # seconds for which it asks to be left alone; 0 if it does not


def check_url(setting: str, url: str) -> None:
    """Refuse what is no HTTP address. The value is never shown: it may hold a password."""
    try:
        parts = urlsplit(url)
        is_valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_valid = False
    if not is_valid or not _ASCII_WORD.fullmatch(url):
        raise StreamSFMError(f"{setting} must be an address that starts with http:// or https://")
    if "@" in parts.netloc:
        raise StreamSFMError(f"{setting} must not hold a login, which has settings of its own")


def is_https(url: str) -> bool:
    return url.lower().startswith("https")


def basic(user: str, password: str) -> str:
    """The Authorization header for HTTP Basic."""
    login = f"{user}:{password}".encode()
    return "Basic " + base64.b64encode(login).decode()


def checked_token(token: object, source: str) -> str:
    """A bearer token without the white space around it. `source` names it in an error."""
    if not isinstance(token, str) or not _ASCII_WORD.fullmatch(token.strip()):
        raise StreamSFMError(f"{source} gave no token: one is a single word of ASCII")
    return token.strip()


def request(
    url: str, headers: Mapping[str, str], data: bytes | None, tls: "SSLContext | None"
) -> HttpAnswer:
    """Send a GET, or with `data` a POST. A status that means an error is an answer too."""
    # These are slow to import, and most commands never make a request.
    import ssl
    from http.client import HTTPException
    from urllib.error import HTTPError
    from urllib.request import Request, urlopen

    outgoing = Request(url, data)
    for name, value in headers.items():
        outgoing.add_unredirected_header(name, value)  # a login must not follow a redirection
    try:
        try:
            response = urlopen(outgoing, timeout=TIMEOUT_SECONDS, context=tls)
        except HTTPError as refusal:
            response = refusal
        with response:
            content = response.read(_MAX_ANSWER_BYTES)
    except (OSError, HTTPException, UnicodeError) as error:
        cause = getattr(error, "reason", None) or error
        if isinstance(cause, ssl.SSLCertVerificationError):
            raise StreamSFMError(
                f"{url}: certificate verify failed ({cause.verify_message})"
            ) from None
        raise NoAnswerError(f"{url} does not answer ({cause})") from None
    retry_after = _seconds_to_wait(response.headers.get("Retry-After", ""))
    return HttpAnswer(response.status, _json_object(content), retry_after)


def _json_object(content: bytes) -> dict[str, Any]:
    try:
        body = json.loads(content)
    except (ValueError, RecursionError):
        return {}
    return body if isinstance(body, dict) else {}


def _seconds_to_wait(retry_after: str) -> float:
    """Read a Retry-After header, which holds either seconds or a date."""
    from email.utils import parsedate_to_datetime

    try:
        if retry_after.strip().isdecimal():
            seconds = float(retry_after)
        else:
            seconds = parsedate_to_datetime(retry_after).timestamp() - time.time()
    except (ValueError, OverflowError):
        return 0.0
    return min(max(seconds, 0.0), MAX_RETRY_AFTER_SECONDS)
