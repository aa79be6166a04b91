"""Peak memory of `replay` as a synthetic log grows to 1 GB. Every record is distinct."""

import json
import os
import random
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from benchmarks.tables import print_table, run_sections
from stream_sfm.model.settings import Settings
from stream_sfm.support.synthetic import log_stream

_CONTEXT = "level=info region=north-1 cluster=blue build=2024.11 pool=default retries=0"


def write_log(path: Path, megabytes: int) -> None:
    """Synthetic lines, each with a random trace id that fills the dictionary."""
    chance = random.Random(0)
    lines = list(zip(*log_stream(50_000), strict=True))
    with path.open("wb") as file:
        file.write(b"label\ttext\n")
        while file.tell() < megabytes * 10**6:
            rows = [
                f"{label}\t{text} {_CONTEXT} trace={chance.getrandbits(128):032x}\n"
                for text, label in chance.choices(lines, k=1000)
            ]
            file.write("".join(rows).encode())


def measure(log: Path, *flags: str) -> tuple[dict[str, Any], float]:
    """The replay's summary, and the peak resident memory of its process in MB."""
    command = [sys.executable, "-m", "stream_sfm", "replay", str(log), "--json", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        assert process.stdout
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"this failed: {' '.join(command)}")
    return json.loads(output), usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def memory_rows(sizes: Sequence[int]) -> Iterator[list[str]]:
    budget = Settings().memory_mb
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log.tsv")
        write_log(log, 1)
        measure(log)  # compiling takes memory of its own
        for megabytes in sizes:
            write_log(log, megabytes)
            summary, peak = measure(log)
            figures = (megabytes, summary["records"], peak, budget)
            yield [f"{figure:,.0f}" for figure in figures]


def memory(sizes: Sequence[int] = (1, 100, 1000)) -> None:
    header = ["log, MB", "records", "peak memory, MB", "model's budget, MB"]
    print_table(header, memory_rows(sizes))


def report_size(megabytes: int = 360) -> None:
    """One quick head is enough: more would add only their lines to one chart."""
    with tempfile.TemporaryDirectory() as folder:
        log, report = Path(folder, "log.tsv"), Path(folder, "report.html")
        write_log(log, megabytes)
        summary, peak = measure(log, "--report", str(report), "--heads", "position")
        figures = (summary["records"], peak, report.stat().st_size / 1000)
    print_table(["records", "peak memory, MB", "report, kB"], [[f"{f:,.0f}" for f in figures]])


if __name__ == "__main__":
    run_sections(__doc__, {"memory": memory, "report": report_size})
