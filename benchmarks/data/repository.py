"""Reading files out of a git repository: a local clone, or one commit fetched from GitHub."""

import contextlib
import csv
import fnmatch
import io
import os
import subprocess
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path

HOST = "https://github.com"


class DataError(Exception):
    """A set could not be built. The message says why."""


def _git(folder: Path, *words: str) -> bytes:
    # The ceiling keeps git from taking a folder that is no clone for a part of one above it.
    settings = {"GIT_TERMINAL_PROMPT": "0", "GIT_CEILING_DIRECTORIES": str(folder.resolve().parent)}
    try:
        done = subprocess.run(
            ["git", "-C", str(folder), *words], capture_output=True, env=os.environ | settings
        )
    except FileNotFoundError:
        raise DataError("git is not installed") from None
    if done.returncode:
        raise DataError(f"git {words[0]} failed: {done.stderr.decode(errors='replace').strip()}")
    return done.stdout


class Repository:
    """The files of one commit. Nothing is checked out, and nothing in it is run."""

    def __init__(self, folder: Path, commit: str) -> None:
        self._folder = folder
        self._commit = commit

    def paths(self, pattern: str) -> list[str]:
        """The paths of the files that match a shell pattern, sorted."""
        listed = _git(self._folder, "ls-tree", "-r", "-z", "--name-only", self._commit)
        return sorted(fnmatch.filter(listed.decode().split("\0"), pattern))

    def read(self, path: str) -> bytes:
        """A file's content. A zip archive stands for the file in it that has its name."""
        content = _git(self._folder, "cat-file", "blob", f"{self._commit}:{path}")
        if path.endswith(".zip"):
            return zipfile.ZipFile(io.BytesIO(content)).read(Path(path).stem)
        return content

    def lines(self, *paths: str, encoding: str = "utf-8") -> list[str]:
        """The lines of these files that are not empty."""
        found = []
        for path in paths:
            found += [line.decode(encoding) for line in self.read(path).splitlines() if line]
        return found

    def rows(
        self, *paths: str, separator: str = ",", columns: list[str] | None = None
    ) -> Iterator[dict[str, str]]:
        """The rows of CSV files, with a header unless `columns` is given. Line ends read as LF."""
        csv.field_size_limit(1 << 24)
        for path in paths:
            file = io.StringIO(self.read(path).decode(), newline=None)
            yield from csv.DictReader(file, columns, delimiter=separator)


@contextlib.contextmanager
def fetched(name: str, commit: str, host: str = HOST) -> Iterator[Repository]:
    """One commit, fetched into a temporary folder. Files over 4 MB come only if they are read."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        _git(folder, "init", "--bare")
        _git(folder, "remote", "add", "origin", f"{host}/{name}")
        _git(folder, "fetch", "--depth=1", "--filter=blob:limit=4m", "origin", commit)
        yield Repository(folder, commit)


def cloned(name: str, commit: str, clones: Path) -> Repository:
    """A local clone. If it lacks the commit its newest serves, provided the checksum agrees."""
    places = [clones / name, clones / name.partition("/")[2]]
    folder = next((place for place in places if place.is_dir()), None)
    if folder is None:
        raise DataError(f"no clone of {name} at {places[0]} or {places[1]}")
    try:
        _git(folder, "cat-file", "-e", commit)
    except DataError:
        commit = "HEAD"
    return Repository(folder, commit)
