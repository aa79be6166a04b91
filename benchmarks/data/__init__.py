"""The public data that tests and benchmarks measure on. It is not part of this repository."""

import gzip
import json
import os
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from stream_sfm.support.compiled import Array

DATA = Path(os.environ.get("STREAM_SFM_DATA", Path(__file__).parents[3] / "shared" / "data"))


def stream_path(name: str) -> Path:
    return DATA / "streams" / f"{name}.tsv.gz"


def read_stream(name: str) -> tuple[list[str], list[str]]:
    """The texts and the labels of a stream."""
    with gzip.open(stream_path(name), "rt", encoding="utf-8", newline="\n") as file:
        rows = [line.removesuffix("\n").split("\t", 1) for line in file][1:]
    return [text for _, text in rows], [label for label, _ in rows]


def read_records(name: str) -> list[dict[str, Any]]:
    with gzip.open(DATA / "records" / f"{name}.jsonl.gz", "rb") as file:
        return [json.loads(line) for line in file]


def numbered(labels: Sequence[Hashable]) -> Array:
    """The classes as numbers from 0, in the order of their first records."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(label, len(numbers)) for label in labels])
