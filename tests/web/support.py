"""Running the two commands in this process, which saves their start-up, and files for them."""

import csv
import threading
import time
from contextlib import contextmanager
from unittest import mock

from benchmarks.servers import Client
from stream_sfm.cli.main import main
from stream_sfm.kafka.client.clients import in_background
from stream_sfm.support.synthetic import log_stream
from stream_sfm.web import server

TEXTS, LABELS = log_stream(300)
TRUTH = dict(zip(TEXTS, LABELS, strict=True))


@contextmanager
def serving(*words):
    """Yields a client of the command. It must end well when it is told to stop."""
    started = threading.Event()
    found = {}
    real_run = server.run
    real_new_server = server.new_server

    def run(app, listener):
        found["port"] = listener.socket.getsockname()[1]
        real_run(app, listener)

    def new_server(app):
        found["server"] = real_new_server(app)
        started.set()
        return found["server"]

    with mock.patch.multiple(server, run=run, new_server=new_server):
        status = in_background(lambda: main([*map(str, words), "--port", "0"]))
        status.add_done_callback(lambda _: started.set())
        started.wait()
    assert not status.done(), status.result()
    try:
        yield Client(found["port"])
    finally:
        found["server"].should_exit = True
        assert status.result(60) == 0


def refusal(capsys, *words):
    """What a command says as it refuses to start."""
    assert main([*map(str, words), "--port", "0"]) == 1
    return capsys.readouterr().err


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def write_csv(path, header, rows):
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    return path


def read_csv(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def label_next(client, count, label_of=lambda offer: TRUTH[offer["text"]]):
    """Answer so many records one by one, and return them as they were offered."""
    offers = []
    for _ in range(count):
        offers += client("/api/next")
        client("/api/labels", [{"id": offers[-1]["id"], "label": label_of(offers[-1])}])
    return offers
