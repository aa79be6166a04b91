"""A worker's folder: its lock, its name and its two newest checkpoints."""

import logging
import os
import re
import secrets
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import IO

from stream_sfm.errors import ModelFileError, NewerFormatError, StreamSFMError
from stream_sfm.kafka.sharing.builder import TopicCursor
from stream_sfm.kafka.sharing.shared_model import SharedModel, exactly, read_update, write_update
from stream_sfm.model.model import Model
from stream_sfm.model.storage.container import read_container, write_container
from stream_sfm.support.atomic import atomic_write

logger = logging.getLogger(__name__)

_MAGIC = b"SFMCHECK"
_CHECKPOINT = re.compile(r"checkpoint-([0-9]+)")


class StateFolder:
    """The folder of the setting `state`, which one worker has to itself."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self._last_good: Path | None = None

    @contextmanager
    def locked(self) -> Iterator[str]:
        """Keep other processes out. Yields a name that is the same after a restart."""
        self.path.mkdir(parents=True, exist_ok=True)
        with open(self.path / "lock", "a+b") as lock:
            try:
                _lock(lock)
            except (BlockingIOError, PermissionError):
                raise StreamSFMError(
                    f"the state folder {self.path} is in use by another process; "
                    "give each worker its own"
                ) from None
            for draft in self.path.glob(".checkpoint-*.tmp"):
                draft.unlink()
            size = lock.seek(0, os.SEEK_END)
            if size == 0:
                lock.write(secrets.token_hex(16).encode())
            lock.seek(0)
            token = lock.read(32).hex()
            # A copy of the folder, here or on another machine, is another worker.
            yield f"{token} {socket.gethostname()} {self.path.resolve()}"

    def load(self, force: bool = False) -> tuple[SharedModel, TopicCursor] | None:
        """The newest checkpoint that is sound. Only `force` passes over a newer release's."""
        for path in self._checkpoints():
            try:
                found = read_checkpoint(path)
            except (ModelFileError, FileNotFoundError) as error:
                if isinstance(error, NewerFormatError) and not force:
                    raise
                logger.warning("ignoring the checkpoint %s", error)
                continue
            self._last_good = path
            return found
        return None

    def save(self, shared: SharedModel, cursor: TopicCursor) -> None:
        """Write a checkpoint, and delete all others but the last that is known to be sound."""
        older = self._checkpoints()
        number = _number(older[0]) + 1 if older else 1
        path = self.path / f"checkpoint-{number:08d}"
        with atomic_write(path) as file:
            write_container(file, _MAGIC, asdict(cursor), {})
            write_update(shared.snapshot(), file)
        previous = self._last_good
        self._last_good = path
        for other in older:
            if other != previous:
                other.unlink()

    def _checkpoints(self) -> list[Path]:
        """The checkpoints' files, newest first."""
        found = [path for path in self.path.iterdir() if _CHECKPOINT.fullmatch(path.name)]
        return sorted(found, key=_number, reverse=True)


def _lock(file: IO[bytes]) -> None:
    """Lock a file until it is closed, or the process dies. Raises if it is locked already."""
    if sys.platform == "win32":
        import msvcrt

        file.seek(0)
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _number(checkpoint: Path) -> int:
    return int(checkpoint.name.removeprefix("checkpoint-"))


def read_checkpoint(path: Path) -> tuple[SharedModel, TopicCursor]:
    """A checkpoint's shared model, and how far its model topic had been read."""
    name = str(path)
    with path.open("rb") as file:
        header, _ = read_container(file, _MAGIC, name)
        try:
            cursor = TopicCursor(
                topic_id=exactly(str, header["topic_id"]),
                offset=exactly(int, header["offset"]),
                snapshot_offset=exactly(int, header["snapshot_offset"]),
                backlog=exactly(int, header["backlog"]),
            )
        except (LookupError, ValueError) as error:
            raise ModelFileError(f"{name}: damaged offsets ({error!r})") from None
        return SharedModel.from_snapshot(read_update(file, name), name), cursor


def load_from_folder(path: str | os.PathLike[str]) -> Model:
    """The model of a state folder, which a worker may be using."""
    found = StateFolder(path).load()
    if found is None:
        raise ModelFileError(f"{path}: this folder holds no usable checkpoint")
    shared, _ = found
    return shared.model
