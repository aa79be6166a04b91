"""The speed of `serve` beside an empty handler on the same server, and that of `label`.

python -m benchmarks.speed.serving [serve] [label] [--quick]
"""

import argparse
import json
import selectors
import socket
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from itertools import cycle
from pathlib import Path
from typing import NamedTuple

from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from benchmarks.servers import running
from benchmarks.tables import print_table
from benchmarks.timing import stream_sfm
from stream_sfm.support.synthetic import log_stream
from stream_sfm.web import server
from stream_sfm.web.settings import ServerSettings

ENCODER = "Xenova/all-MiniLM-L6-v2"
ROUNDS = 3
LOADS = [(1, 1), (1, 8), (1, 32), (100, 4)]  # records in a request, and connections
THINKING_SECONDS = 0.2


class Load(NamedTuple):
    """Requests a second, and the median and 99th percentile of their latency in milliseconds."""

    rate: float
    median: float
    tail: float


def serve_nothing(port: int) -> None:
    """The same uvicorn and Starlette with no gate, and a handler that does not read the body."""

    async def empty(request: Request) -> Response:
        return Response(b"{}", media_type="application/json")

    with server.listen(ServerSettings(), port) as listener:
        print(listener.url, flush=True)
        server.run(Starlette(routes=[Route("/predict", empty, methods=["POST"])]), listener)


def load(port: int, bodies: Sequence[bytes], connections: int, seconds: float) -> Load:
    """Each connection sends a request as soon as it has its last answer."""
    head = b"POST /predict HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: %d\r\n\r\n"
    requests = cycle([head % len(body) + body for body in bodies])
    latencies = []
    sent_at: dict[socket.socket, float] = {}
    received: dict[socket.socket, bytes] = {}

    def send(link: socket.socket) -> None:
        received[link] = b""
        sent_at[link] = time.perf_counter()
        link.sendall(next(requests))

    with ExitStack() as stack:
        selector = stack.enter_context(selectors.DefaultSelector())
        for _ in range(connections):
            link = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
            selector.register(link, selectors.EVENT_READ)
            send(link)
        began = time.perf_counter()
        while time.perf_counter() - began < seconds:
            for key, _ in selector.select():
                link = key.fileobj
                received[link] += link.recv(1 << 20)
                if _is_whole(received[link]):
                    latencies.append(1000 * (time.perf_counter() - sent_at[link]))
                    send(link)
        rate = len(latencies) / (time.perf_counter() - began)
    return Load(rate, statistics.median(latencies), statistics.quantiles(latencies, n=100)[-1])


def _is_whole(response: bytes) -> bool:
    head, _, body = response.partition(b"\r\n\r\n")
    if not head.startswith(b"HTTP/1.1 200"):
        raise SystemExit(f"a request failed: {response[:300]!r}")
    length = head.partition(b"content-length: ")[2].partition(b"\r\n")[0]
    return len(body) == int(length)


def serving_rows(folder: Path, seconds: float) -> Iterator[list[str]]:
    """A row for each load. The two servers take turns, and the median round counts."""
    texts, labels = log_stream(22_000)
    lines = [f"{label}\t{text}\n" for text, label in zip(texts[2000:], labels[2000:], strict=True)]
    (folder / "log.tsv").write_text("label\ttext\n" + "".join(lines))
    training = stream_sfm("replay", folder / "log.tsv", "--save", folder / "model.sfm")
    subprocess.run(training, check=True, capture_output=True)
    records = [{"id": row, "text": text} for row, text in enumerate(texts[:2000])]
    with (
        running("serve", folder / "model.sfm") as ours,
        running(module="benchmarks.speed.serving") as empty,
    ):
        for size, connections in LOADS:
            lists = [records[start : start + size] for start in range(0, len(records), size)]
            bodies = [json.dumps(one[0] if size == 1 else one).encode() for one in lists]
            rounds = [
                [load(one.port, bodies, connections, seconds) for one in (ours, empty)]
                for _ in range(ROUNDS)
            ]
            own, bare = (sorted(results)[ROUNDS // 2] for results in zip(*rounds, strict=True))
            rates = [f"{own.rate:,.0f}", f"{bare.rate:,.0f}", f"{own.rate / bare.rate:.2f}"]
            waits = [f"{one.median:.2f} ({one.tail:.2f})" for one in (own, bare)]
            yield [str(size), str(connections), *rates, *waits]


def labelling_row(folder: Path, lines: int, answers: int, *flags: str) -> list[str]:
    """From an answer to the next record, with the three requests that the page makes."""
    texts, labels = log_stream(lines)
    (folder / "lines.tsv").write_text("text\n" + "\n".join(texts) + "\n")
    (folder / "labels.csv").unlink(missing_ok=True)
    outputs = ["--labels", folder / "labels.csv", "--save", folder / "labelled.sfm"]
    began = time.perf_counter()
    with running("label", folder / "lines.tsv", "--no-browser", *outputs, *flags) as client:
        (offer,) = client("/api/next?reasons=true")
        start_up = time.perf_counter() - began
        waits = []
        for _ in range(answers):
            time.sleep(THINKING_SECONDS)
            began = time.perf_counter()
            client("/api/labels", [{"id": offer["id"], "label": labels[offer["id"] - 1]}])
            (offer,) = client("/api/next?reasons=true")
            client("/api/state")
            waits.append(1000 * (time.perf_counter() - began))
        status = Path(f"/proc/{client.process.pid}/status").read_text()
    peak_mb = int(status.partition("VmHWM:")[2].split()[0]) / 1024
    figures = [start_up, statistics.median(waits), max(waits), peak_mb]
    return [f"{lines:,}", "yes" if flags else "no", *(f"{one:.0f}" for one in figures)]


def serve_table(folder: Path, quick: bool) -> None:
    header = ["records a request", "connections", "requests/s", "empty handler", "ratio"]
    header += ["latency, ms (99%)", "empty handler"]
    print_table(header, serving_rows(folder, 0.3 if quick else 2))


def label_table(folder: Path, quick: bool) -> None:
    lines = 20_000 if quick else 1_000_000
    answers = 10 if quick else 200
    runs = [(lines // 10,), (lines,), (lines, "--encoder", ENCODER)]
    header = ["lines", "encoder", "start, s", "next record, ms", "longest, ms", "memory, MB"]
    print_table(header, (labelling_row(folder, count, answers, *flags) for count, *flags in runs))


def main() -> None:
    sections = {"serve": serve_table, "label": label_table}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of: {', '.join(sections)}")
    parser.add_argument("--quick", action="store_true", help="only check that it runs")
    parser.add_argument("--port", type=int, help="be the empty server")
    args = parser.parse_args()
    if args.port is not None:
        serve_nothing(args.port)
        return
    if unknown := set(args.sections) - set(sections):
        parser.error(f"no such section: {', '.join(sorted(unknown))}")
    with tempfile.TemporaryDirectory() as folder:
        for name in args.sections or sections:
            print(f"\n## {name}", flush=True)
            sections[name](Path(folder), args.quick)


if __name__ == "__main__":
    main()
