"""Small requests to the services beside Kafka: a schema registry, and an issuer of tokens."""

import base64
import json
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from stream_sfm.errors import StreamSFMError

if TYPE_CHECKING:
    from ssl import SSLContext

TIMEOUT_SECONDS = 5
_MAX_ANSWER = 16 << 20


class NoAnswerError(StreamSFMError):
    """The service could not be reached. That may pass."""


def check_url(setting: str, url: str) -> None:
    """The value is never shown: it may hold a password."""
    try:
        parts = urlsplit(url)
        is_valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_valid = False
    if not is_valid or not re.fullmatch("[!-~]+", url):
        raise StreamSFMError(f"{setting} must be an address that starts with http:// or https://")
    if "@" in parts.netloc:
        raise StreamSFMError(f"{setting} must not hold a login, which has settings of its own")


def basic(user: str, password: str) -> str:
    return "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()


def checked_token(token: object, source: str) -> str:
    if not isinstance(token, str) or not re.fullmatch("[!-~]+", token.strip()):
        raise StreamSFMError(f"{source} gave no token: one is a single word of ASCII")
    return token.strip()


def request(
    url: str, headers: Mapping[str, str], data: bytes | None, tls: "SSLContext | None"
) -> tuple[int, dict[str, Any]]:
    """The status, and the JSON object that came with it or else an empty one."""
    import ssl
    from http.client import HTTPException
    from urllib.error import HTTPError
    from urllib.request import Request, urlopen

    asking = Request(url, data)
    for name, value in headers.items():
        asking.add_unredirected_header(name, value)  # a login must not follow a redirection
    try:
        try:
            answer = urlopen(asking, timeout=TIMEOUT_SECONDS, context=tls)
        except HTTPError as refusal:
            answer = refusal
        with answer:
            status, content = answer.status, answer.read(_MAX_ANSWER)
    except (OSError, HTTPException, UnicodeError) as error:
        cause = getattr(error, "reason", None) or error
        if isinstance(cause, ssl.SSLCertVerificationError):
            raise StreamSFMError(
                f"{url}: certificate verify failed ({cause.verify_message})"
            ) from None
        raise NoAnswerError(f"{url} does not answer ({cause})") from None
    try:
        body = json.loads(content)
    except (ValueError, RecursionError):
        body = None
    return status, body if isinstance(body, dict) else {}
