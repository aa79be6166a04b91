"""What share of a replay goes to reading its file: python -m benchmarks.speed.reading"""

import argparse
import contextlib
import csv
import io
import json
import tempfile
import time
from collections.abc import Sequence
from itertools import cycle, islice
from pathlib import Path

from benchmarks.data import read_stream
from benchmarks.tables import print_table, run_sections
from stream_sfm.cli.main import main as run_command
from stream_sfm.cli.options.source import add_source_arguments, open_source

# From the shortest records to long ones; each is repeated to make a file worth timing.
STREAMS = {"names_language": 100_000, "sms_spam": 60_000, "reviews_music": 15_000}
ENDINGS = ("tsv", "csv", "jsonl")


def write(path: Path, records: Sequence[tuple[str, str]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        if path.suffix == ".csv":
            csv.writer(file).writerows([("label", "text"), *records])
        elif path.suffix == ".tsv":
            file.writelines(f"{label}\t{text}\n" for label, text in [("label", "text"), *records])
        else:
            for label, text in records:
                print(json.dumps({"label": label, "text": text}), file=file)


def reading_seconds(path: Path, count: int) -> float:
    parser = argparse.ArgumentParser()
    add_source_arguments(parser)
    start = time.perf_counter()
    with open_source(parser.parse_args([]), [str(path)]) as source:
        read = sum(map(len, source))
    if read != count:
        raise SystemExit(f"{path.name}: read {read:,} of {count:,} records")
    return time.perf_counter() - start


def replay_seconds(path: Path) -> float:
    output = io.StringIO()
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(io.StringIO()):
        run_command(["replay", str(path), "--json"])
    return float(json.loads(output.getvalue())["seconds"])


def measure(name: str, count: int, ending: str) -> list[str]:
    texts, labels = read_stream(name)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"{name}.{ending}")
        write(path, list(islice(cycle(zip(labels, texts, strict=True)), count)))
        replay = min(replay_seconds(path) for _ in range(2))
        reading = min(reading_seconds(path, count) for _ in range(2))
    each = [f"{1e6 * seconds / count:.2f}" for seconds in (reading, replay)]
    return [name, f"{count:,}", ending, *each, f"{reading / replay:.0%}"]


def share_of_replay() -> None:
    print_table(
        ["stream", "records", "format", "reading, µs a record", "replay, µs a record", "share"],
        (measure(name, count, ending) for name, count in STREAMS.items() for ending in ENDINGS),
    )


if __name__ == "__main__":
    run_sections(__doc__, {"reading": share_of_replay})
