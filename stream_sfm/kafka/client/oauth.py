"""Bearer tokens for OAUTHBEARER: from an issuer by client credentials, or from a file."""

import base64
import json
import logging
import math
import threading
import time
from contextlib import suppress
from functools import lru_cache
from typing import Any
from urllib.parse import quote_plus, urlencode

from kafka.net.sasl.oauth import AbstractTokenProvider

from stream_sfm.errors import StreamSFMError
from stream_sfm.support import http
from stream_sfm.support.secrets import secret, tls_context
from stream_sfm.support.terminal import printable

logger = logging.getLogger(__name__)

_UNKNOWN_LIFETIME = 60.0
_RETRY_SECONDS = 5


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """A client logs in again late in a token's life, so a new one is fetched from its middle on."""

    def __init__(self, connection: Any) -> None:
        self._settings = connection
        self._lock = threading.Lock()
        self._token = ""
        self._renew_at = self._expires_at = -math.inf

    def token(self) -> str:
        """For the client's I/O thread, which cannot report an error. The broker will."""
        try:
            return self.current()
        except StreamSFMError as error:
            logger.warning("no new token for the login: %s", error)
            return self._token

    def extensions(self) -> dict[str, str]:
        return dict(pair.split("=", 1) for pair in self._settings.oauth_extensions)

    def current(self) -> str:
        with self._lock:
            if path := self._settings.oauth_token_file:
                token = secret(self._settings, "oauth_token")
                self._token = http.checked_token(token, f"oauth_token_file {path}")
            elif time.time() >= self._renew_at:
                self._renew()
            return self._token

    def _renew(self) -> None:
        asked = time.time()
        try:
            answer = self._ask()
        except StreamSFMError as error:
            if time.time() >= self._expires_at:
                raise
            logger.warning("no new token yet, but the last one is still valid: %s", error)
            self._renew_at = min(time.time() + _RETRY_SECONDS, self._expires_at)
            return
        self._token = http.checked_token(answer.get("access_token"), "oauth_token_url")
        lifetime = _lifetime(answer, self._token)
        self._renew_at, self._expires_at = asked + lifetime / 2, asked + lifetime

    def _ask(self) -> dict[str, Any]:
        settings, url = self._settings, self._settings.oauth_token_url
        login = (settings.oauth_client_id, secret(settings, "oauth_client_secret") or "")
        form = {"scope": settings.oauth_scope, "audience": settings.oauth_audience}
        form = {"grant_type": "client_credentials"} | {k: v for k, v in form.items() if v}
        headers = {
            "Authorization": http.basic(*map(quote_plus, login)),
            "Accept": "application/json",
        }
        tls = tls_context(settings, "oauth_tls") if url.lower().startswith("https") else None
        status, answer = http.request(url, headers, urlencode(form).encode(), tls)
        if status == 200:
            return answer
        problem = f"oauth_token_url {url} answers {status} ({printable(answer.get('error'), 60)})"
        if status in (400, 401, 403):
            raise StreamSFMError(f"{problem}: check oauth_client_id, its secret and oauth_scope")
        raise http.NoAnswerError(problem)


# All clients of a connection share their token.
tokens_for = lru_cache(maxsize=16)(Tokens)


def _lifetime(answer: dict[str, Any], token: str) -> float:
    with suppress(LookupError, TypeError, ValueError, OverflowError):
        if "expires_in" in answer:
            seconds = float(answer["expires_in"])
        else:
            claims = json.loads(base64.urlsafe_b64decode(token.split(".")[1] + "=="))
            seconds = float(claims["exp"]) - time.time()
        if math.isfinite(seconds):
            return seconds
    return _UNKNOWN_LIFETIME
