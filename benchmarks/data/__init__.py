"""The public data that tests and benchmarks measure on. It is not part of this repository.

This file finds and reads it. `python -m benchmarks.data` builds it: sources.toml says where each
set comes from, `repository` reads from there, `streams` and `records` hold a recipe for each set,
and `build` orders, checks and writes the result.
"""

import gzip
import json
import os
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from stream_sfm.support.compiled import Array


def _folder() -> Path:
    """STREAM_SFM_DATA, else a copy beside the checkout, else the user's cache."""
    named = os.environ.get("STREAM_SFM_DATA")
    if named:
        return Path(named)
    beside = Path(__file__).parents[3] / "shared" / "data"
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return beside if beside.is_dir() else cache / "stream-sfm" / "data"


DATA = _folder()
# Streams in their real order, with drift and bursts. They have a folder of their own.
ORDERED = ("news_topics", "eclipse_products", "hadoop_templates")


def existing(path: Path) -> Path:
    """The path, or an error that says how to get the data."""
    if not path.exists():
        raise FileNotFoundError(f"there is no {path}: see 'The data' in docs/benchmarks.md")
    return path


def stream_path(name: str, folder: Path | None = None) -> Path:
    return (folder or DATA) / ("ordered" if name in ORDERED else "streams") / f"{name}.tsv.gz"


def read_stream(name: str) -> tuple[list[str], list[str]]:
    """The texts and the labels of a stream."""
    with gzip.open(existing(stream_path(name)), "rt", encoding="utf-8", newline="\n") as file:
        _header, *lines = file
    texts = []
    labels = []
    for line in lines:
        label, text = line.removesuffix("\n").split("\t", 1)
        texts.append(text)
        labels.append(label)
    return texts, labels


def read_records(name: str) -> list[dict[str, Any]]:
    with gzip.open(existing(DATA / "records" / f"{name}.jsonl.gz"), "rb") as file:
        return [json.loads(line) for line in file]


def numbered(labels: Sequence[Hashable]) -> Array:
    """The classes as numbers from 0, in the order of their first records."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(label, len(numbers)) for label in labels])
