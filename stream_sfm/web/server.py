"""Runs an application on uvicorn, behind the gate and with /healthz and /metrics."""

import errno
import ipaddress
import logging
import signal
import socket
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import uvicorn
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route, Router
from starlette.types import ASGIApp, Receive, Scope, Send

from stream_sfm.errors import StreamSFMError, described
from stream_sfm.web.bodies import error_response
from stream_sfm.web.gate import Gate, Traffic
from stream_sfm.web.settings import ServerSettings

logger = logging.getLogger(__name__)

MAX_CONNECTIONS = 1000
METRICS = {
    "http_requests_total": "Requests answered, by route and status.",
    "http_seconds_total": "Time spent on requests, by route.",
    "healthy": "1 if /healthz answers 200.",
    "records_learned": "Labelled records that the model has learned.",
    "model_loads_total": "Models that have been taken into use.",
    "model_stale": "1 if the newest model could not be read, so that an older one is in use.",
    "answers": "Records that have been labelled or skipped.",
    "unlabelled_records": "Distinct records that can still be offered.",
}
_PREFIX = "stream_sfm_"
_SHUTDOWN_SECONDS = 20


@dataclass(frozen=True)
class Site:
    """What a command serves."""

    routes: Sequence[Route]
    problem: Callable[[], str | None]  # why it is not ready, if it is not
    gauges: Callable[[], Mapping[str, float]]  # values for some of METRICS
    open_paths: Sequence[str] = ()  # those that need no token


@dataclass(frozen=True)
class Listener:
    """A bound socket, and the token that its callers need."""

    socket: socket.socket
    token: str | None

    @property
    def url(self) -> str:
        host, port = self.socket.getsockname()[:2]
        if self.socket.family == socket.AF_INET6:
            host = f"[{host}]"
        return f"http://{host}:{port}/"


@contextmanager
def listen(settings: ServerSettings, default_port: int) -> Iterator[Listener]:
    """Take the port now, so that a mistake shows before any slow work."""
    token = settings.checked_token()
    port = default_port if settings.port is None else settings.port
    if token is None and not _is_loopback(settings.host):
        raise StreamSFMError(
            f"--host {settings.host} lets other machines in, so it needs a token: give "
            "--token-file, or set STREAM_SFM_TOKEN"
        )
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    # asyncio turns off Nagle's delay only on a socket that names its protocol.
    with socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP) as bound:
        bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            bound.bind((settings.host, port))
            bound.listen()
        except OSError as error:
            cure = "; choose another with --port" if error.errno == errno.EADDRINUSE else ""
            raise StreamSFMError(
                f"cannot listen on {settings.host}, port {port}: {error.strerror}{cure}"
            ) from None
        yield Listener(bound, token)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def application(site: Site, token: str | None) -> ASGIApp:
    """The site's routes with /healthz and /metrics, behind the gate."""

    async def health(request: Request) -> Response:
        problem = site.problem()
        return PlainTextResponse(f"{problem or 'ok'}\n", 503 if problem else 200)

    async def metrics(request: Request) -> Response:
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    routes = [*site.routes, Route("/healthz", health), Route("/metrics", metrics)]
    traffic = Traffic([route.path for route in routes])
    registry = CollectorRegistry()
    registry.register(_SiteCollector(site, traffic))
    return Gate(_answering_errors(Router(routes)), token, {"/healthz", *site.open_paths}, traffic)


def _answering_errors(router: Router) -> ASGIApp:
    """The router, with errors as answers. Starlette's own layers for that cost more time."""

    async def app(scope: Scope, receive: Receive, send: Send) -> None:
        scope["app"] = router  # so that it raises its 404 and 405, and does not answer them
        try:
            await router(scope, receive, send)
        except Exception as error:
            await _refusal(error)(scope, receive, send)

    return app


def _refusal(error: Exception) -> Response:
    if isinstance(error, HTTPException):
        response = error_response(error.status_code, error.detail)
        response.headers.update(error.headers or {})
        return response
    if isinstance(error, StreamSFMError):
        return error_response(400, str(error))
    if isinstance(error, OSError):  # such as a full disk
        return error_response(503, described(error))
    logger.error("a request has failed", exc_info=error)
    return error_response(500, "the server has failed; its log has the cause")


class _SiteCollector(Collector):
    """Gives Prometheus the gate's counts and the site's gauges."""

    def __init__(self, site: Site, traffic: Traffic) -> None:
        self._site = site
        self._traffic = traffic

    def collect(self) -> Iterator[Metric]:
        requests = _family("http_requests_total", "route", "status")
        for (route, status), count in self._traffic.requests.items():
            requests.add_metric([route, str(status)], count)
        yield requests
        seconds = _family("http_seconds_total", "route")
        for route, total in self._traffic.seconds.items():
            seconds.add_metric([route], total)
        yield seconds
        gauges = {"healthy": self._site.problem() is None, **self._site.gauges()}
        for name, value in gauges.items():
            family = _family(name)
            family.add_metric([], float(value))
            yield family


def _family(name: str, *labels: str) -> CounterMetricFamily | GaugeMetricFamily:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    return kind(_PREFIX + name, METRICS[name], labels=labels)


class _IntoOwnLog(logging.Handler):
    """Hands on uvicorn's warnings, so that they too are summed up if a client repeats them."""

    def emit(self, record: logging.LogRecord) -> None:
        logger.handle(record)


def new_server(app: ASGIApp) -> uvicorn.Server:
    """uvicorn, set up as both commands run it."""
    uvicorn_log = logging.getLogger("uvicorn")
    uvicorn_log.handlers = [_IntoOwnLog()]
    uvicorn_log.propagate = False
    config = uvicorn.Config(
        app,
        lifespan="off",
        ws="none",
        log_config=None,
        log_level="warning",
        access_log=False,
        proxy_headers=False,
        server_header=False,
        limit_concurrency=MAX_CONNECTIONS,
        timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
    )
    return uvicorn.Server(config)


def run(app: ASGIApp, listener: Listener) -> None:
    """Answer until Ctrl-C or SIGTERM, finish the requests under way, and return."""
    server = new_server(app)

    def stop(*_: object) -> None:
        server.should_exit = True

    # uvicorn raises the signal again once it has stopped, which would skip the caller's clean-up.
    is_main = threading.current_thread() is threading.main_thread()
    kinds = (signal.SIGINT, signal.SIGTERM) if is_main else ()
    before = {kind: signal.signal(kind, stop) for kind in kinds}
    try:
        server.run([listener.socket])
    finally:
        for kind, handler in before.items():
            signal.signal(kind, handler)
