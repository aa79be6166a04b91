"""From a recipe's records to a file that is known to be the one that the figures were made on."""

import gzip
import hashlib
import json
import random
import re
import tomllib
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.data import records, stream_path, streams
from benchmarks.data.repository import DataError, Repository
from stream_sfm.support.atomic import atomic_write

# E-mail addresses, handles (also as Jira writes them) and the names of home folders.
_MASKS = (
    (r"[\w.+-]+@[\w-]+(\.[\w-]+)*\.[A-Za-z]{2,}", "<email>"),
    (r"(?<!\w)@\w[\w-]*|\[~[^\]]+\]", "@user"),
    (r"(/Users/|/home/|\\Users\\+)[\w.-]+", r"\1user"),
)
_BREAKS = str.maketrans("\t\r\n", "   ")


@dataclass(frozen=True)
class DataSet:
    """One set of public data, as sources.toml describes it."""

    name: str
    credit: str
    repository: str  # on GitHub, as owner/name
    commit: str
    sha256: str
    shuffled: bool = True  # records with a `time` are then sorted by it, so only ties stay so
    masked: bool = False

    @property
    def is_stream(self) -> bool:
        return hasattr(streams, self.name)

    def path(self, folder: Path) -> Path:
        if self.is_stream:
            return stream_path(self.name, folder)
        return folder / "records" / f"{self.name}.jsonl.gz"


def data_sets() -> dict[str, DataSet]:
    listed = tomllib.loads(Path(__file__).with_name("sources.toml").read_text("utf-8"))
    return {name: DataSet(name, **facts) for name, facts in listed.items()}


def content(data_set: DataSet, source: Repository) -> bytes:
    """The set's file, before it is compressed."""
    recipe = getattr(streams if data_set.is_stream else records, data_set.name)
    try:
        rows = list(recipe(source))
    except (LookupError, ValueError, TypeError) as error:
        raise DataError(f"its files are not laid out as expected: {error!r}") from None
    if data_set.shuffled:
        random.Random(0).shuffle(rows)
    if data_set.is_stream:
        if data_set.masked:
            rows = [(label, _masked({"text": text})["text"]) for label, text in rows]
        lines = ["label\ttext"]
        lines += [f"{label}\t{text.translate(_BREAKS)}" for label, text in rows]
    else:
        rows.sort(key=lambda record: record.get("time", 0))
        if data_set.masked:
            rows = [_masked(record) for record in rows]
        lines = [json.dumps(record) for record in rows]
    return "".join(f"{line}\n" for line in lines).encode()


def _masked(record: dict[str, Any]) -> dict[str, Any]:
    """The record without the addresses and names that `_MASKS` finds in its strings."""
    masked = {}
    for field, value in record.items():
        if isinstance(value, str):
            for pattern, mask in _MASKS:
                value = re.sub(pattern, mask, value)
        masked[field] = value
    return masked


def build(data_set: DataSet, source: Repository, folder: Path) -> None:
    """Make the set's file in `folder`. Nothing is written unless the checksum agrees."""
    built = content(data_set, source)
    found = hashlib.sha256(built).hexdigest()
    if found != data_set.sha256:
        raise DataError(f"the result's SHA-256 is {found}, not {data_set.sha256}")
    data_set.path(folder).parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(data_set.path(folder)) as file:
        file.write(gzip.compress(built, 6, mtime=0))


def check(data_set: DataSet, folder: Path) -> None:
    """Refuse a file that fails its checksum. It may be someone's own, so it is never replaced."""
    try:
        stored = gzip.decompress(data_set.path(folder).read_bytes())
        found = hashlib.sha256(stored).hexdigest()
    except (gzip.BadGzipFile, EOFError, zlib.error):
        found = None
    if found != data_set.sha256:
        raise DataError(f"{data_set.path(folder)} fails its checksum: delete it to build it again")
