"""The public data that tests and benchmarks measure on. It is not part of this repository."""

import gzip
import os
from pathlib import Path

DATA = Path(os.environ.get("STREAM_SFM_DATA", Path(__file__).parents[2] / "shared" / "data"))


def stream_path(name: str) -> Path:
    return DATA / "streams" / f"{name}.tsv.gz"


def read_stream(name: str) -> tuple[list[str], list[str]]:
    """The texts and the labels of a stream."""
    with gzip.open(stream_path(name), "rt", encoding="utf-8", newline="\n") as file:
        rows = [line.removesuffix("\n").split("\t", 1) for line in file][1:]
    return [text for _, text in rows], [label for label, _ in rows]
