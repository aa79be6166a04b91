"""A group's model with the offsets that it covers, and the updates that move it on.

An update counts only if it starts exactly where the shared model stands. Whoever sent it, and
however often, no record is then learned twice and none is skipped.
"""

from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from stream_sfm.engine.join import LabelJoin
from stream_sfm.errors import ModelFileError
from stream_sfm.model.merging.merge import apply_changes
from stream_sfm.model.model import Model
from stream_sfm.model.storage import model_file
from stream_sfm.model.storage.container import Readable, Writable, read_container, write_container
from stream_sfm.support.packing import unpack

_MAGIC = b"SFMUPDAT"

# For one partition number: the next offset in the topic, and in the label topic, by `Topic.key`.
Offsets = dict[str, int]


@dataclass(frozen=True)
class OffsetOwner:
    """Whose offsets they are."""

    group: str
    topic: str
    topic_id: str

    def __str__(self) -> str:
        return f"the group {self.group!r} on the topic {self.topic!r} (id {self.topic_id})"


@dataclass(frozen=True)
class Progress:
    offsets: Offsets
    waiting: bytes = b""  # the records and labels that wait at those offsets, in msgpack


@dataclass
class Update:
    source: OffsetOwner
    starts: dict[int, Offsets]
    ends: dict[int, Progress]
    learned: Model | bytes | memoryview  # a whole model, or changes to one, which may be empty
    base: int = 0  # `records_learned` of the model that a whole model replaces


@dataclass
class SharedModel:
    source: OffsetOwner
    model: Model
    progress: dict[int, Progress]

    @classmethod
    def from_snapshot(cls, update: Update, name: str) -> "SharedModel":
        if not isinstance(update.learned, Model):
            raise ModelFileError(f"{name}: the snapshot holds no model")
        return cls(update.source, update.learned, dict(update.ends))

    def snapshot(self) -> Update:
        return Update(self.source, {}, dict(self.progress), self.model, self.model.records_learned)

    def offsets(self, partition: int) -> Offsets:
        return self.progress[partition].offsets if partition in self.progress else {}

    def apply(self, update: Update, name: str) -> bool:
        """Apply all of the update if it starts here, or else none of it."""
        follows = all(update.starts.get(p, {}) == self.offsets(p) for p in update.ends)
        same_source = update.source == self.source
        if isinstance(update.learned, Model):
            if update.base != self.model.records_learned or (same_source and not follows):
                return False
            self.model = update.learned
            if not same_source:  # the model has been forced onto another topic or group
                self.source, self.progress = update.source, {}
        elif not (same_source and follows):
            return False
        elif update.learned:
            apply_changes(self.model, update.learned, name)
        self.progress.update(update.ends)
        return True


def restore_waiting(join: LabelJoin, partition: int, progress: Progress, name: str) -> None:
    try:
        if progress.waiting:
            join.restore(partition, unpack(progress.waiting))
    except ValueError as error:
        raise ModelFileError(f"{name}: cannot restore what waits for labels ({error})") from None


def write_update(update: Update, file: Writable) -> None:
    header = {
        "source": astuple(update.source),
        "partitions": [[p, update.starts.get(p, {}), e.offsets] for p, e in update.ends.items()],
        "base": update.base,
        "whole": isinstance(update.learned, Model),
    }
    arrays = {f"waiting{p}": np.frombuffer(e.waiting, np.uint8) for p, e in update.ends.items()}
    if isinstance(update.learned, Model):
        write_container(file, _MAGIC, header, arrays)
        model_file.write(update.learned, file)
    else:
        arrays["changes"] = np.frombuffer(update.learned, np.uint8)
        write_container(file, _MAGIC, header, arrays)


def read_update(file: Readable, name: str) -> Update:
    header, arrays = read_container(file, _MAGIC, name)
    try:
        update = Update(
            OffsetOwner(*(exactly(str, part) for part in header["source"])), {}, {}, b""
        )
        update.base = exactly(int, header["base"])
        for partition, start, end in header["partitions"]:
            update.starts[exactly(int, partition)] = _offsets(start)
            update.ends[partition] = Progress(
                _offsets(end), arrays[f"waiting{partition}"].tobytes()
            )
        whole = exactly(bool, header["whole"])
        update.learned = b"" if whole else arrays["changes"].reshape(-1).view(np.uint8).data
    except (LookupError, TypeError, ValueError) as error:
        raise ModelFileError(f"{name}: damaged offsets ({error!r})") from None
    if whole:
        update.learned = model_file.read(file, name)
    return update


def exactly(kind: type, value: Any) -> Any:
    """A stored value, if it has this very type and, as a number, could be an offset."""
    if type(value) is not kind or (type(value) is int and not 0 <= value < 1 << 63):
        raise ValueError(f"expected {kind.__name__}")
    return value


def _offsets(stored: Any) -> Offsets:
    return {exactly(str, key): exactly(int, at) for key, at in exactly(dict, stored).items()}
