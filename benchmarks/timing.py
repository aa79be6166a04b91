"""Timing programs from outside, by the clock and by the processor."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import cycle, islice
from pathlib import Path
from typing import NamedTuple

Command = Sequence[object]

ROUNDS = 3
START_UP_RECORDS = 20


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


def take_turns(commands: Mapping[str, Command], rounds: int = ROUNDS) -> dict[str, Times]:
    """The median for each. They alternate, so that a busy spell slows all of them."""
    runs = [[time_command(command) for command in commands.values()] for _ in range(rounds)]
    return dict(zip(commands, map(median, zip(*runs, strict=True)), strict=True))


def without_start_up(
    whole: Mapping[str, Command], short: Mapping[str, Command], rounds: int = ROUNDS
) -> dict[str, Times]:
    """Each command's time, less that of its twin in `short`, which reads only a few records."""
    time_command(next(iter(short.values())))  # the first is ours, which may have to compile
    times = take_turns({**whole, **{f"{name} starting": short[name] for name in short}}, rounds)
    net = {name: times[name].less(times[f"{name} starting"]) for name in whole}
    if min(map(min, net.values())) <= 0:
        raise SystemExit("a run took no longer than its start-up: the machine is too busy")
    return net


def write_lines(path: Path, lines: Sequence[str], count: int, header: str = "") -> Path:
    """The lines over and over, until there are `count`."""
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write(header)
        file.writelines(f"{line}\n" for line in islice(cycle(lines), count))
    return path


def stream_sfm(*words: object) -> Command:
    return [sys.executable, "-m", "stream_sfm", *words]
