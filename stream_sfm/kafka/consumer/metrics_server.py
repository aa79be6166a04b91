"""The HTTP server of a worker's /metrics, /healthz and /livez."""

import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import ThreadingHTTPServer

from prometheus_client import CollectorRegistry, MetricsHandler, ProcessCollector

from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.consumer.monitor import Monitor

logger = logging.getLogger(__name__)

_SHUTDOWN_POLL_SECONDS = 0.1


class _MetricsServer(ThreadingHTTPServer):
    """A server of one monitor's routes."""

    def __init__(self, monitor: Monitor, host: str, port: int) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.monitor = monitor
        registry = CollectorRegistry()
        registry.register(monitor)
        ProcessCollector(registry=registry)
        super().__init__((host, port), _MonitorHandler.factory(registry))

    def handle_error(self, *_: object) -> None:
        logger.debug("a request for metrics failed", exc_info=True)


class _MonitorHandler(MetricsHandler):
    """The answer to one request."""

    server: _MetricsServer
    timeout = 10

    def do_GET(self) -> None:  # noqa: N802
        path, _, _ = self.path.partition("?")
        if path == "/metrics":
            super().do_GET()
        elif path == "/healthz":
            self._answer_probe(self.server.monitor.problem())
        elif path == "/livez":
            self._answer_probe(self.server.monitor.hang())
        else:
            self._answer(404, "try /metrics, /healthz or /livez")

    def _answer_probe(self, problem: str | None) -> None:
        if problem:
            self._answer(503, problem)
        else:
            self._answer(200, "ok")

    def _answer(self, status: int, text: str) -> None:
        self.send_response(status)
        self.send_header("Content-Type", "text/plain; charset=utf-8")
        self.end_headers()
        self.wfile.write(f"{text}\n".encode("utf-8", "replace"))


@contextmanager
def serving(monitor: Monitor, host: str, port: int) -> Iterator[None]:
    """Serve the monitor's routes on a thread while the block runs."""
    try:
        server = _MetricsServer(monitor, host, port)
    except OSError as error:
        raise StreamSFMError(f"metrics_port {port} on {host}: {error.strerror}") from None
    with server:
        thread = threading.Thread(
            target=server.serve_forever, args=(_SHUTDOWN_POLL_SECONDS,), daemon=True
        )
        thread.start()
        try:
            yield
        finally:
            server.shutdown()
