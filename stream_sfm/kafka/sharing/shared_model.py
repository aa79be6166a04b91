"""A group's model with the offsets that it covers, and the updates that move it on.

An update counts only if it starts exactly where the shared model stands. Whoever sent it, and
however often, no record is then learned twice and none is skipped.
"""

from dataclasses import astuple, dataclass, field
from itertools import count, takewhile
from typing import Any

import msgpack
import numpy as np

from stream_sfm.engine.join import LabelJoin
from stream_sfm.errors import ModelFileError
from stream_sfm.model.merging.merge import apply_changes
from stream_sfm.model.model import Model
from stream_sfm.model.settings import CHANGEABLE
from stream_sfm.model.storage import model_file
from stream_sfm.model.storage.container import Readable, Writable, read_container, write_container
from stream_sfm.support.compiled import Array
from stream_sfm.support.packing import unpack

_MAGIC = b"SFMUPDAT"
_VERSION_1_DEFAULTS: dict[str, Any] = {"generation": 0, "by_operator": False, "settings": {}}
_LEAST_CHANGE = 4 << 10  # the weight of a small change to what waits, which bounds their number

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
    """How far a partition has been read, and the records and labels that wait there, in msgpack."""

    offsets: Offsets
    waiting: bytes | None = b""  # None in an update that only adds to `changes`
    changes: tuple[bytes, ...] = ()  # to `waiting`, in order

    @property
    def weight(self) -> int:
        return len(self.waiting or b"") + sum(max(len(c), _LEAST_CHANGE) for c in self.changes)

    def followed_by(self, later: "Progress") -> "Progress":
        if later.waiting is not None:
            return later
        return Progress(later.offsets, self.waiting, self.changes + later.changes)


@dataclass
class Update:
    source: OffsetOwner
    starts: dict[int, Offsets]
    ends: dict[int, Progress]
    learned: Model | bytes | memoryview  # a whole model, or changes to one, which may be empty
    base: int = 0  # `records_learned` of the model that a whole model follows
    generation: int = 0  # of the model that the update was made for
    # An operator's update begins a new generation: with its whole model, or with other settings.
    by_operator: bool = False
    settings: dict[str, Any] = field(default_factory=dict)


@dataclass
class SharedModel:
    source: OffsetOwner
    model: Model
    progress: dict[int, Progress]
    generation: int = 0  # how often the model was restored or had its settings changed

    @classmethod
    def from_snapshot(cls, update: Update, name: str) -> "SharedModel":
        if not isinstance(update.learned, Model) or update.by_operator:
            raise ModelFileError(f"{name}: the snapshot holds no model")
        return cls(update.source, update.learned, dict(update.ends), update.generation)

    @property
    def version(self) -> tuple[int, int]:
        """Identifies the model: within a generation, `records_learned` only grows."""
        return self.generation, self.model.records_learned

    def snapshot(self) -> Update:
        ends, base = dict(self.progress), self.model.records_learned
        return Update(self.source, {}, ends, self.model, base, self.generation)

    def restoring(self, model: Model) -> Update:
        return Update(self.source, {}, {}, model, 0, self.generation, by_operator=True)

    def changing(self, settings: dict[str, Any]) -> Update:
        """Each reader changes its own copy, so nothing that was learned meanwhile is lost."""
        return Update(self.source, {}, {}, b"", 0, self.generation, True, settings)

    def offsets(self, partition: int) -> Offsets:
        return self.progress[partition].offsets if partition in self.progress else {}

    def apply(self, update: Update, name: str) -> bool:
        """Apply all of the update if it starts here, or else none of it."""
        if not self._accepts(update):
            return False
        if isinstance(update.learned, Model):
            self.model = update.learned
        elif update.settings:
            self.model = self.model.with_settings(update.settings)
        elif update.learned:
            apply_changes(self.model, update.learned, name)
        if update.source != self.source:  # the model has been forced onto another topic or group
            self.source, self.progress = update.source, {}
        for number, end in update.ends.items():
            self.progress[number] = self.progress.get(number, Progress({})).followed_by(end)
        self.generation += update.by_operator
        return True

    def _accepts(self, update: Update) -> bool:
        whole = isinstance(update.learned, Model) and not update.by_operator
        if update.generation != self.generation or (whole and update.base != self.version[1]):
            return False
        if update.source != self.source:
            return whole
        return all(update.starts.get(p, {}) == self.offsets(p) for p in update.ends)


def restore_waiting(join: LabelJoin, partition: int, progress: Progress, name: str) -> None:
    try:
        if progress.waiting:
            join.restore(partition, unpack(progress.waiting))
        for change in progress.changes:
            join.restore(partition, unpack(change))
    except ValueError as error:
        raise ModelFileError(f"{name}: cannot restore what waits for labels ({error})") from None


def take_progress(join: LabelJoin, partition: int, offsets: Offsets, stored: Progress) -> Progress:
    """What follows `stored`: the changes to what waits, or all of it once half is stale."""
    whole = stored.weight >= 2 * join.stored_bytes(partition)
    packed = msgpack.packb(join.dump(partition, changes_only=not whole))
    join.mark_stored(partition)
    return Progress(offsets, packed) if whole else Progress(offsets, None, (packed,))


def write_update(update: Update, file: Writable) -> None:
    header = {
        "source": astuple(update.source),
        "partitions": [[p, update.starts.get(p, {}), e.offsets] for p, e in update.ends.items()],
        "base": update.base,
        "whole": isinstance(update.learned, Model),
        "generation": update.generation,
        "by_operator": update.by_operator,
        "settings": update.settings,
    }
    parts: dict[str, bytes | memoryview] = {}
    for number, end in update.ends.items():
        if end.waiting is not None:
            parts[f"waiting{number}"] = end.waiting
        parts |= {f"waiting{number}.{i}": change for i, change in enumerate(end.changes)}
    if not isinstance(update.learned, Model):
        parts["changes"] = update.learned
    write_container(file, _MAGIC, header, {k: np.frombuffer(v, np.uint8) for k, v in parts.items()})
    if isinstance(update.learned, Model):
        model_file.write(update.learned, file)


def read_update(file: Readable, name: str) -> Update:
    stored, arrays = read_container(file, _MAGIC, name)
    header = _VERSION_1_DEFAULTS | stored
    try:
        source = OffsetOwner(*(exactly(str, part) for part in header["source"]))
        base, generation = exactly(int, header["base"]), exactly(int, header["generation"])
        update = Update(source, {}, {}, b"", base, generation, exactly(bool, header["by_operator"]))
        update.settings = exactly(dict, header["settings"])
        if update.settings and not (update.by_operator and set(update.settings) <= {*CHANGEABLE}):
            raise ValueError("settings that cannot be changed")
        for partition, start, end in header["partitions"]:
            update.starts[exactly(int, partition)] = _offsets(start)
            update.ends[partition] = _progress(_offsets(end), arrays, f"waiting{partition}")
        whole = exactly(bool, header["whole"])
        update.learned = b"" if whole else arrays["changes"].reshape(-1).view(np.uint8).data
    except (LookupError, TypeError, ValueError) as error:
        raise ModelFileError(f"{name}: damaged offsets ({error!r})") from None
    if whole:
        update.learned = model_file.read(file, name)
    return update


def _progress(offsets: Offsets, arrays: dict[str, Array], key: str) -> Progress:
    names = takewhile(arrays.__contains__, (f"{key}.{index}" for index in count()))
    changes = tuple(arrays[name].tobytes() for name in names)
    only_changes = changes and key not in arrays
    return Progress(offsets, None if only_changes else arrays[key].tobytes(), changes)


def exactly(kind: type, value: Any) -> Any:
    """A stored value, if it has this very type and, as a number, could be an offset."""
    if type(value) is not kind or (type(value) is int and not 0 <= value < 1 << 63):
        raise ValueError(f"expected {kind.__name__}")
    return value


def _offsets(stored: Any) -> Offsets:
    return {exactly(str, key): exactly(int, at) for key, at in exactly(dict, stored).items()}
