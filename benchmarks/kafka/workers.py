"""`stream-sfm consume` in processes of its own, and what tests and benchmarks ask of them."""

import os
import re
import signal
import subprocess
import sys
import threading
import time
import urllib.request
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

from prometheus_client.parser import text_string_to_metric_families

from benchmarks.kafka.broker import Broker, free_port
from stream_sfm.kafka.sharing.model_topic import load_from_topic
from stream_sfm.model.model import Model
from stream_sfm.support.synthetic import log_stream

Record = dict[str, Any]

_LOOPBACK = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def as_records(texts: Sequence[str], labels: Sequence[str]) -> list[Record]:
    pairs = enumerate(zip(texts, labels, strict=True), 1)
    return [{"id": number, "text": text, "label": label} for number, (text, label) in pairs]


def synthetic_records(count: int, seed: int = 0) -> list[Record]:
    return as_records(*log_stream(count, seed))


def wait_until(
    condition: Callable[[], object], what: str, seconds: float = 180, pause: float = 0.05
) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s for {what}")
        time.sleep(pause)


def fetch(port: int, path: str) -> str:
    with _LOOPBACK.open(f"http://127.0.0.1:{port}{path}", timeout=30) as response:
        return str(response.read().decode())


def read_metrics(port: int) -> Counter[str]:
    """Each metric without its prefix, summed over its labels."""
    totals: Counter[str] = Counter()
    for family in text_string_to_metric_families(fetch(port, "/metrics")):
        for sample in family.samples:
            totals[sample.name.removeprefix("stream_sfm_")] += sample.value  # type: ignore[assignment]
    return totals


class WorkerProcess:
    """One `stream-sfm consume`, with its log in a file and its metrics on a port."""

    def __init__(self, arguments: Sequence[str], log: Path, environment: Mapping[str, str]) -> None:
        self.port = free_port()
        self._log = log
        self.is_killed = False
        command = [sys.executable, "-m", "stream_sfm", "consume", f"--metrics-port={self.port}"]
        with log.open("wb") as file:
            self.process = subprocess.Popen(
                [*command, *arguments], stderr=file, env={**os.environ, **environment}
            )

    def log(self) -> str:
        return self._log.read_text()

    def partitions(self) -> list[int]:
        """The partitions that it last said it serves."""
        if self.process.poll() is not None:
            raise RuntimeError(f"the worker has ended:\n{self.log()}")
        said = re.findall(r"serving partitions \[(.*?)\]", self.log())
        return [int(number) for number in re.findall(r"\d+", said[-1])] if said else []

    def metrics(self) -> Counter[str]:
        return read_metrics(self.port)

    def kill(self) -> None:
        self.is_killed = True
        self.process.kill()
        self.process.wait()

    def stop(self) -> None:
        self.process.send_signal(signal.SIGTERM)
        self.wait()

    def wait(self) -> None:
        if self.process.wait(600):
            raise RuntimeError(f"the worker failed:\n{self.log()}")


class Fleet:
    """The workers of one group, on a topic of their own."""

    def __init__(self, broker: Broker, folder: Path, partitions: int, flags: Sequence[str]) -> None:
        self.broker = broker
        self.topic = broker.new_topic(partitions)
        self.folder = folder / self.topic
        self.folder.mkdir()
        self.model_topic = f"{self.topic}.{self.topic}.model"
        self.workers: list[WorkerProcess] = []
        self._starting = threading.Lock()
        self._partitions = partitions
        self._flags = [f"--brokers={broker.address}", f"--topic={self.topic}", *flags]

    def start(self, state: str, *flags: str, **environment: str) -> WorkerProcess:
        """Start a worker whose state folder has this name."""
        own = [f"--group={self.topic}", f"--state={self.folder / state}", *flags]
        with self._starting:
            log = self.folder / f"{len(self.workers)}.log"
            worker = WorkerProcess(self._flags + own, log, environment)
            self.workers.append(worker)
        return worker

    def await_balance(self, workers: Sequence[WorkerProcess]) -> None:
        """Wait until these workers serve all the partitions between them, and each has some."""

        def balanced() -> bool:
            shares = [worker.partitions() for worker in workers]
            served = sorted(chain.from_iterable(shares))
            return all(shares) and served == list(range(self._partitions))

        wait_until(balanced, "the workers to share the partitions")

    def check_workers(self) -> None:
        """Raise if one has ended by itself."""
        for worker in self.workers:
            if not worker.is_killed and worker.process.poll():
                raise RuntimeError(f"a worker has ended:\n{worker.log()[-5000:]}")

    def shared_model(self) -> Model:
        return load_from_topic(self.broker.connection, self.model_topic)

    def predictions(self) -> list[Record]:
        return self.broker.read_json(f"{self.topic}.predictions")


@contextmanager
def running_fleet(broker: Broker, folder: Path, partitions: int, *flags: str) -> Iterator[Fleet]:
    fleet = Fleet(broker, folder, partitions, flags)
    try:
        yield fleet
    finally:
        for worker in fleet.workers:
            worker.kill()
