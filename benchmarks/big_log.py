"""Peak memory of `replay --report` as a synthetic log grows to 1 GB. Every record is distinct.

python -m benchmarks.big_log [MEGABYTES...] [--memory-mb N]
"""

import argparse
import json
import os
import random
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from stream_sfm.learn.settings import Settings
from stream_sfm.synthetic import log_stream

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


def measure(log: Path, report: Path, memory_mb: int) -> tuple[dict[str, Any], float]:
    """The replay's summary, and the peak resident memory of its process in MB."""
    command = [sys.executable, "-m", "stream_sfm", "replay", str(log), "--json"]
    command += ["--report", str(report), "--memory-mb", str(memory_mb)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        assert process.stdout
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit("the replay failed")
    return json.loads(output), usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("megabytes", nargs="*", type=int, default=[1, 100, 1000])
    parser.add_argument("--memory-mb", type=int, default=Settings().memory_mb)
    args = parser.parse_args()
    print(
        f"| log | records | peak memory | less the {args.memory_mb} MB budget | report | records/s |"
    )
    print("|--:|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        log, report = Path(folder, "log.tsv"), Path(folder, "report.html")
        write_log(log, 1)
        measure(log, report, args.memory_mb)  # compiling takes memory of its own
        for megabytes in args.megabytes:
            write_log(log, megabytes)
            summary, peak = measure(log, report, args.memory_mb)
            print(
                f"| {megabytes:,} MB | {summary['records']:,} | {peak:,.0f} MB "
                f"| {peak - args.memory_mb:,.0f} MB | {report.stat().st_size / 1000:,.0f} kB "
                f"| {summary['records_per_s']:,.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
