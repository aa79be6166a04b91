"""Timing programs from outside, by the clock and by the processor."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

Command = Sequence[object]

ROUNDS = 3


class Times(NamedTuple):
    """In seconds. CPU time is that of all threads, the system's share included."""

    clock: float
    cpu: float

    def __str__(self) -> str:
        return f"{self.clock:,.1f} ({self.cpu:,.1f})"

    def less(self, other: "Times") -> "Times":
        return Times(self.clock - other.clock, self.cpu - other.cpu)

    def microseconds_each(self, count: int) -> "Times":
        return Times(self.clock * 1e6 / count, self.cpu * 1e6 / count)


def median(times: Iterable[Times]) -> Times:
    return Times(*map(statistics.median, zip(*times, strict=True)))


def time_call(action: Callable[[], object]) -> Times:
    start = Times(time.perf_counter(), time.process_time())
    action()
    return Times(time.perf_counter(), time.process_time()).less(start)


def time_command(command: Command, **environment: str) -> Times:
    words = list(map(str, command))
    environment["PYTHONDONTWRITEBYTECODE"] = ""  # an installed package has its bytecode
    with tempfile.TemporaryFile() as output:
        start = time.perf_counter()
        with subprocess.Popen(
            words, stdout=output, stderr=output, env=os.environ | environment
        ) as process:
            _, status, usage = os.wait4(process.pid, 0)
            clock = time.perf_counter() - start
        if status:
            output.seek(0)
            said = output.read()[-2000:].decode(errors="replace")
            raise SystemExit(f"this failed: {' '.join(words)}\n{said}")
    return Times(clock, usage.ru_utime + usage.ru_stime)


def write_lines(path: Path, lines: Iterable[str]) -> Path:
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(f"{line}\n" for line in lines)
    return path


def stream_sfm(*words: object) -> Command:
    return [sys.executable, "-m", "stream_sfm", *words]
