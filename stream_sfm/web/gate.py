"""What every request passes through: who may ask, and how many have.

A page on another site can make a browser send requests to 127.0.0.1. It cannot forge `Origin` or
`Sec-Fetch-Site`, which give it away. If it points its own name at 127.0.0.1, `Host` does.
"""

import hmac
import re
import time
from collections import Counter
from collections.abc import Collection, Mapping

from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from stream_sfm.web.bodies import error_response

_LOCAL_HOST = re.compile(rb"(localhost|127(\.\d{1,3}){3}|\[::1\])(:\d+)?", re.IGNORECASE)
_SAFE_HEADERS = [(b"x-content-type-options", b"nosniff")]


class Traffic:
    """The requests that have been answered, and the time that they took."""

    def __init__(self, routes: Collection[str]) -> None:
        self.requests: Counter[tuple[str, int]] = Counter()  # by route and status
        self.seconds = dict.fromkeys([*routes, "other"], 0.0)

    def add(self, path: str, status: int, seconds: float) -> None:
        route = path if path in self.seconds else "other"
        self.requests[route, status] += 1
        self.seconds[route] += seconds


class Gate:
    """Middleware that refuses other sites' pages, and callers who lack the token.

    `open_paths` hold nothing private. They need no token, and a link from elsewhere may open them.
    """

    def __init__(
        self, app: ASGIApp, token: str | None, open_paths: Collection[str], traffic: Traffic
    ) -> None:
        self._app = app
        self._token = None if token is None else token.encode()
        self._open_paths = open_paths
        self._traffic = traffic

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        began = time.perf_counter()

        async def send_and_count(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = message["headers"] + _SAFE_HEADERS
                self._traffic.add(scope["path"], message["status"], time.perf_counter() - began)
            await send(message)

        answer = self._refusal(scope) or self._app
        await answer(scope, receive, send_and_count)

    def _refusal(self, scope: Scope) -> Response | None:
        headers = dict(scope["headers"])
        if self._token is None and not _LOCAL_HOST.fullmatch(headers.get(b"host", b"")):
            return error_response(403, "without a token, the host must be 127.0.0.1 or localhost")
        is_open = scope["path"] in self._open_paths
        if is_open and headers.get(b"sec-fetch-mode") == b"navigate":
            return None
        if _is_from_another_site(headers):
            return error_response(403, "requests from another site's page are refused")
        if self._token is None or is_open:
            return None
        scheme, _, given = headers.get(b"authorization", b"").partition(b" ")
        if scheme.lower() == b"bearer" and hmac.compare_digest(given.strip(), self._token):
            return None
        response = error_response(401, "send the token, as in `Authorization: Bearer TOKEN`")
        response.headers["www-authenticate"] = "Bearer"
        return response


def _is_from_another_site(headers: Mapping[bytes, bytes]) -> bool:
    site = headers.get(b"sec-fetch-site")
    if site is not None:
        return site not in (b"same-origin", b"none")
    # Browsers leave that header out over plain HTTP to another machine.
    origin = headers.get(b"origin")
    if origin is None:
        return False
    return origin.partition(b"://")[2] != headers.get(b"host")
