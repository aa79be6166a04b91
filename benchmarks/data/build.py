"""From a recipe's records to a file that is known to be the one that the figures were made on."""

import gzip
import hashlib
import json
import random
import re
import tomllib
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.data import records, streams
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
            return folder / "streams" / f"{self.name}.tsv.gz"
        return folder / "records" / f"{self.name}.jsonl.gz"


def data_sets() -> dict[str, DataSet]:
    listed = tomllib.loads(Path(__file__).with_name("sources.toml").read_text("utf-8"))
    return {name: DataSet(name, **facts) for name, facts in listed.items()}


def content(data_set: DataSet, source: Repository) -> bytes:
    recipe = getattr(streams if data_set.is_stream else records, data_set.name)
    try:
        rows = list(recipe(source))
    except (LookupError, ValueError, TypeError) as error:
        raise DataError(f"its files are not laid out as expected: {error!r}") from None
    if data_set.shuffled:
        random.Random(0).shuffle(rows)
    if data_set.is_stream:
        lines = ["label\ttext", *(f"{label}\t{text.translate(_BREAKS)}" for label, text in rows)]
    else:
        rows.sort(key=lambda record: record.get("time", 0))
        lines = list(map(json.dumps, _masked(rows) if data_set.masked else rows))
    return "".join(f"{line}\n" for line in lines).encode()


def _masked(rows: Iterable[dict[str, Any]]) -> Iterable[dict[str, Any]]:
    for record in rows:
        for field in [field for field, value in record.items() if isinstance(value, str)]:
            for pattern, mask in _MASKS:
                record[field] = re.sub(pattern, mask, record[field])
        yield record


def build(data_set: DataSet, source: Repository, folder: Path) -> None:
    """Nothing is written unless the checksum agrees."""
    built = content(data_set, source)
    if (found := hashlib.sha256(built).hexdigest()) != data_set.sha256:
        raise DataError(f"the result's SHA-256 is {found}, not {data_set.sha256}")
    data_set.path(folder).parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(data_set.path(folder)) as file:
        file.write(gzip.compress(built, 6, mtime=0))


def check(data_set: DataSet, folder: Path) -> None:
    """A file that differs may be someone's own, so it is never replaced."""
    try:
        found = hashlib.sha256(gzip.decompress(data_set.path(folder).read_bytes())).hexdigest()
    except (gzip.BadGzipFile, EOFError, zlib.error):
        found = None
    if found != data_set.sha256:
        raise DataError(f"{data_set.path(folder)} fails its checksum: delete it to build it again")
