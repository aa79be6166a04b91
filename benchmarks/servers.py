"""Running `serve` and `label` as a user does, for tests and benchmarks."""

import http.client
import json
import re
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from typing import Any, NamedTuple


class Reply(NamedTuple):
    """An answer's status, and its body: parsed if it is JSON, or else as text."""

    status: int
    body: Any


class Client:
    """Asks a server on 127.0.0.1."""

    def __init__(self, port: int) -> None:
        self.port = port
        self.url = f"http://127.0.0.1:{port}/"

    def ask(self, path: str, body: Any = None, headers: Mapping[str, str] | None = None) -> Reply:
        """GET, or with a body POST. A dict, a list or a string is sent as JSON."""
        data = json.dumps(body).encode() if isinstance(body, dict | list | str) else body
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=120)) as link:
            link.request("GET" if body is None else "POST", path, data, dict(headers or {}))
            response = link.getresponse()
            text = response.read().decode()
        is_json = response.getheader("content-type") == "application/json"
        return Reply(response.status, json.loads(text) if is_json else text)

    def __call__(self, path: str, body: Any = None) -> Any:
        """The body of an answer that must succeed."""
        reply = self.ask(path, body)
        if reply.status != 200:
            raise RuntimeError(f"{path}: {reply}")
        return reply.body


class Running(Client):
    """A server's process, once it has printed its address."""

    def __init__(self, process: subprocess.Popen[str]) -> None:
        found = re.search(r"http://127\.0\.0\.1:(\d+)/", process.stdout.readline())
        if not found:
            raise RuntimeError(f"the server has ended with the status {process.wait()}")
        super().__init__(int(found[1]))
        self.process = process


@contextmanager
def running(*words: object, module: str = "stream_sfm") -> Iterator[Running]:
    """Run a command on a free port while the block runs, and then stop it with SIGTERM."""
    command = [sys.executable, "-m", module, *map(str, words), "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield Running(process)
        finally:
            process.terminate()
            try:
                process.wait(60)
            finally:
                process.kill()
