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

_UNKNOWN_LIFETIME_SECONDS = 60.0
_FIRST_PAUSE_SECONDS = 1.0  # after a failure; it doubles with each further one
_LONGEST_PAUSE_SECONDS = 15.0
_IO_THREAD_WAIT_SECONDS = 0.25  # for a new token, while the last one is valid
_REFUSALS = (400, 401, 403)


class TokenProvider(AbstractTokenProvider):  # type: ignore[misc]
    """The source of a connection's tokens.

    A client logs in again late in a token's life, so a new one is fetched from its middle on. That
    happens on a thread of its own, so that an issuer that hangs does not stop the heartbeats.
    """

    def __init__(self, connection: Any) -> None:
        self._settings = connection
        self._lock = threading.Lock()
        self._renewal: threading.Thread | None = None
        self._token = ""
        self._expires_at = -math.inf
        self._ask_at = -math.inf
        self._pause = _FIRST_PAUSE_SECONDS
        self._failure: StreamSFMError | None = None  # of the last request

    def token(self) -> str:
        """A token for the client's I/O thread, which cannot report an error. The broker will."""
        try:
            return self.current(_IO_THREAD_WAIT_SECONDS)
        except StreamSFMError as error:
            logger.warning("no new token for the login: %s", error)
            return self._token

    def extensions(self) -> dict[str, str]:
        return dict(pair.split("=", 1) for pair in self._settings.oauth_extensions)

    def current(self, patience: float | None = None) -> str:
        """A valid token. While the last one is, wait at most `patience` seconds for the next."""
        path = self._settings.oauth_token_file
        if path:
            token = secret(self._settings, "oauth_token")
            self._token = http.checked_token(token, f"oauth_token_file {path}")
            return self._token

        has_started = self._start_renewal_if_due()
        if self._renewal and not self._is_valid():
            self._renewal.join()
        elif self._renewal and has_started:
            self._renewal.join(patience)
        failure = self._failure
        if failure and not self._is_valid():
            raise type(failure)(str(failure))
        return self._token

    def _is_valid(self) -> bool:
        return time.time() < self._expires_at

    def _start_renewal_if_due(self) -> bool:
        with self._lock:
            is_running = self._renewal is not None and self._renewal.is_alive()
            if is_running or time.time() < self._ask_at:
                return False
            renewal = threading.Thread(target=self._renew, daemon=True)
            renewal.start()
            self._renewal = renewal
            return True

    def _renew(self) -> None:
        """Ask the issuer once, and decide when to ask next."""
        asked_at = time.time()
        retry_after = 0.0
        try:
            answer = self._ask()
            retry_after = answer.retry_after
            token = self._token_in(answer)
        except StreamSFMError as error:
            if self._is_valid():
                logger.warning("no new token yet, but the last one is still valid: %s", error)
            self._failure = error
            self._ask_at = time.time() + max(self._pause, retry_after)
            self._pause = min(2 * self._pause, _LONGEST_PAUSE_SECONDS)
            return
        lifetime = _lifetime(answer.body, token)
        self._token = token
        self._expires_at = asked_at + lifetime
        self._ask_at = asked_at + lifetime / 2
        self._pause = _FIRST_PAUSE_SECONDS
        self._failure = None

    def _ask(self) -> http.HttpAnswer:
        settings = self._settings
        form = {"grant_type": "client_credentials"}
        if settings.oauth_scope:
            form["scope"] = settings.oauth_scope
        if settings.oauth_audience:
            form["audience"] = settings.oauth_audience
        login = http.basic(quote_plus(settings.oauth_client_id), quote_plus(self._client_secret()))
        headers = {"Authorization": login, "Accept": "application/json"}
        url = settings.oauth_token_url
        tls = tls_context(settings, "oauth_tls") if http.is_https(url) else None
        return http.request(url, headers, urlencode(form).encode(), tls)

    def _client_secret(self) -> str:
        return secret(self._settings, "oauth_client_secret") or ""

    def _token_in(self, answer: http.HttpAnswer) -> str:
        """The answer's token. Unless it is a refusal, the lack of one may pass."""
        if answer.status == 200:
            with suppress(StreamSFMError):
                return http.checked_token(answer.body.get("access_token"), "oauth_token_url")
        url = self._settings.oauth_token_url
        problem = f"oauth_token_url {url} answers {answer.status} ({self._reason_in(answer)})"
        if answer.status in _REFUSALS:
            raise StreamSFMError(f"{problem}: check oauth_client_id, its secret and oauth_scope")
        raise http.NoAnswerError(problem)

    def _reason_in(self, answer: http.HttpAnswer) -> str:
        """The issuer's own words for an error, without the secret, which some repeat."""
        parts = [answer.body.get("error"), answer.body.get("error_description")]
        reason = ": ".join(str(part) for part in parts if part) or "no token"
        client_secret = self._client_secret()
        if client_secret:
            reason = reason.replace(client_secret, "...").replace(quote_plus(client_secret), "...")
        return printable(reason, 300)


# All clients of a connection share their token.
tokens_for = lru_cache(maxsize=16)(TokenProvider)


def _lifetime(answer: dict[str, Any], token: str) -> float:
    """The seconds for which a token is valid, as the answer says or else the token itself."""
    with suppress(LookupError, TypeError, ValueError, OverflowError):
        if "expires_in" in answer:
            seconds = float(answer["expires_in"])
        else:
            encoded_claims = token.split(".")[1]
            claims = json.loads(base64.urlsafe_b64decode(encoded_claims + "=="))
            seconds = float(claims["exp"]) - time.time()
        if math.isfinite(seconds):
            return seconds
    return _UNKNOWN_LIFETIME_SECONDS
