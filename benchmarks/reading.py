"""What share of a replay goes to reading its file: python -m benchmarks.reading"""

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
from stream_sfm.cli.main import main as run_command
from stream_sfm.cli.source_options import add_source_arguments, open_source

# From the shortest records to long ones; each is repeated to make a file worth timing.
STREAMS = {"names_language": 200_000, "sms_spam": 100_000, "reviews_music": 20_000}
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="times the usual number of records")
    scale = parser.parse_args().scale
    print("| stream | records | format | reading, µs a record | replay, µs a record | share |")
    print("|---|--:|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        for name, usual_count in STREAMS.items():
            texts, labels = read_stream(name)
            count = int(usual_count * scale)
            records = list(islice(cycle(zip(labels, texts, strict=True)), count))
            for ending in ENDINGS:
                path = Path(folder, f"{name}.{ending}")
                write(path, records)
                replay = min(replay_seconds(path) for _ in range(2))
                reading = min(reading_seconds(path, count) for _ in range(2))
                print(
                    f"| {name} | {count:,} | {ending} | {1e6 * reading / count:.2f} "
                    f"| {1e6 * replay / count:.1f} | {reading / replay:.0%} |"
                )


if __name__ == "__main__":
    main()
