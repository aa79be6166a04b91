"""A group's model with the offsets that it covers, and the updates that move it on.

An update counts only if it starts exactly where the shared model stands. Whoever sent it, and
however often, no record is then learned twice and none is skipped.
"""

from collections.abc import Collection
from dataclasses import astuple, dataclass, field
from typing import Any

import msgpack
import numpy as np

from stream_sfm.engine.join import LabelJoin
from stream_sfm.errors import ModelFileError
from stream_sfm.kafka.config import Config
from stream_sfm.model.merging.merge import apply_changes
from stream_sfm.model.model import Model
from stream_sfm.model.settings import CHANGEABLE
from stream_sfm.model.storage import model_file
from stream_sfm.model.storage.container import Readable, Writable, read_container, write_container
from stream_sfm.records.fields import Fields
from stream_sfm.records.input_layout import InputLayout
from stream_sfm.support.compiled import Array
from stream_sfm.support.packing import unpack

_MAGIC = b"SFMUPDAT"
_VERSION_1_DEFAULTS: dict[str, Any] = {"generation": 0, "by_operator": False, "settings": {}}
_VERSION_2_DEFAULTS: dict[str, Any] = {"names": None}
_LEAST_CHANGE = 4 << 10  # the weight of a small change to what waits, which bounds their number

# For one partition number: the next offset in the topic, and in the label topic, by `Topic.key`.
Offsets = dict[str, int]


def topic_name(key: str) -> str:
    """The name in a `Topic.key`, which is a topic's name and id."""
    name, _, _ = key.partition(":")
    return name


@dataclass(frozen=True)
class OffsetOwner:
    """The group, and its first topic, to which a shared model's offsets belong."""

    group: str
    topic: str
    topic_id: str

    def __str__(self) -> str:
        return f"the group {self.group!r} on the topic {self.topic!r} (id {self.topic_id})"


@dataclass(frozen=True)
class PartitionProgress:
    """How far a partition has been read, and the records and labels that wait there, in msgpack."""

    offsets: Offsets
    waiting: bytes | None = b""  # None in an update that only adds to `changes`
    changes: tuple[bytes, ...] = ()  # to `waiting`, in order

    @property
    def weight(self) -> int:
        """About how many bytes it takes to store what waits."""
        changes = sum(max(len(change), _LEAST_CHANGE) for change in self.changes)
        return len(self.waiting or b"") + changes

    def followed_by(self, later: "PartitionProgress") -> "PartitionProgress":
        """The state after an update that ends with `later`."""
        if later.waiting is not None:
            return later
        return PartitionProgress(later.offsets, self.waiting, self.changes + later.changes)


@dataclass(frozen=True)
class InputNames:
    """Where a group finds each part of its records. They are stored in its model."""

    fields: Fields
    layout: InputLayout

    @classmethod
    def of(cls, model: Model) -> "InputNames":
        return cls(model.fields, model.input_layout)

    def give_to(self, model: Model) -> None:
        """Let a model read by these names. Of its fields, only one plain text can be renamed."""
        if self.fields.plain and model.fields.plain:
            model.fields = self.fields
        model.input_layout = self.layout

    def stored(self) -> list[Any]:
        return [self.fields.by_kind(), self.layout.stored()]

    @classmethod
    def from_stored(cls, stored: Any) -> "InputNames":
        fields, layout = stored
        return cls(Fields(**fields), InputLayout.from_stored(exactly(dict, layout)))


@dataclass
class ModelUpdate:
    """What was learned between two sets of offsets, which are given by partition number."""

    owner: OffsetOwner
    starts: dict[int, Offsets]
    ends: dict[int, PartitionProgress]
    learned: Model | bytes | memoryview  # a whole model, or changes to one, which may be empty
    base: int = 0  # `records_learned` of the model that a whole model follows
    generation: int = 0  # of the model that the update was made for
    # An operator's update begins a new generation: with a whole model, other settings or names.
    by_operator: bool = False
    settings: dict[str, Any] = field(default_factory=dict)
    names: InputNames | None = None


@dataclass
class SharedModel:
    """A group's model, with how far it has come in each partition."""

    owner: OffsetOwner
    model: Model
    progress: dict[int, PartitionProgress]
    generation: int = 0  # how often the model was restored or had its settings changed

    @classmethod
    def from_snapshot(cls, update: ModelUpdate, name: str) -> "SharedModel":
        if not isinstance(update.learned, Model) or update.by_operator:
            raise ModelFileError(f"{name}: the snapshot holds no model")
        return cls(update.owner, update.learned, dict(update.ends), update.generation)

    @property
    def version(self) -> tuple[int, int]:
        """Identifies the model: within a generation, `records_learned` only grows."""
        return self.generation, self.model.records_learned

    def snapshot(self) -> ModelUpdate:
        """An update that holds the whole state, so that a reader can begin with it."""
        return ModelUpdate(
            self.owner,
            starts={},
            ends=dict(self.progress),
            learned=self.model,
            base=self.model.records_learned,
            generation=self.generation,
        )

    def progress_only(self) -> ModelUpdate:
        """The offsets and what waits there, in the form of an update that has learned nothing."""
        return ModelUpdate(self.owner, {}, dict(self.progress), b"", generation=self.generation)

    def restoring(self, model: Model) -> ModelUpdate:
        """An update that replaces the model, and leaves the offsets and what waits."""
        return ModelUpdate(self.owner, {}, {}, model, generation=self.generation, by_operator=True)

    def changing(self, settings: dict[str, Any], names: InputNames | None = None) -> ModelUpdate:
        """An update that changes settings, or the names that the group reads by.

        Each reader changes its own copy, so nothing that was learned meanwhile is lost.
        """
        update = ModelUpdate(self.owner, {}, {}, b"", generation=self.generation, by_operator=True)
        update.settings = settings
        update.names = names
        return update

    def offsets(self, partition: int) -> Offsets:
        """How far the model has come in the partitions of this number."""
        if partition not in self.progress:
            return {}
        return self.progress[partition].offsets

    def apply(self, update: ModelUpdate, name: str) -> bool:
        """Apply all of the update if it starts here, or else none of it."""
        if not self._accepts(update):
            return False
        if isinstance(update.learned, Model):
            self.model = update.learned
        elif update.settings or update.names:
            self.model = self.model.with_settings(update.settings)
            if update.names:
                update.names.give_to(self.model)
        elif update.learned:
            apply_changes(self.model, update.learned, name)
        if update.owner != self.owner:  # the model has been forced onto another topic or group
            self.owner = update.owner
            self.progress = {}
        if update.by_operator and update.ends:
            self._rewind_others(update.ends)
        for number, end in update.ends.items():
            before = self.progress.get(number, PartitionProgress({}))
            self.progress[number] = before.followed_by(end)
        if update.by_operator:
            self.generation += 1
        return True

    def _rewind_others(self, listed: Collection[int]) -> None:
        """Set back the partitions that were added while a model relearned: it has read none."""
        for number in self.progress.keys() - set(listed):
            self.progress[number] = PartitionProgress(dict.fromkeys(self.offsets(number), 0))

    def _accepts(self, update: ModelUpdate) -> bool:
        """Whether the update was made for the model as it stands."""
        if update.generation != self.generation:
            return False
        is_workers_model = isinstance(update.learned, Model) and not update.by_operator
        if is_workers_model and update.base != self.model.records_learned:
            return False
        if update.owner != self.owner:
            return is_workers_model
        if update.by_operator:  # it may set the offsets back, to where its model stands
            return True
        return all(update.starts.get(number, {}) == self.offsets(number) for number in update.ends)


def new_join(config: Config) -> LabelJoin:
    """An empty join of records and late labels, with the consumer's limits."""
    return LabelJoin(
        config.max_age,
        config.max_waiting,
        max_bytes=config.max_waiting_mb << 20,
        two_streams=config.label_topic is not None,
        live=True,
    )


def restore_waiting(
    join: LabelJoin, partition: int, progress: PartitionProgress, name: str
) -> None:
    """Put the records and labels that wait in a partition back into the join."""
    try:
        if progress.waiting:
            join.restore(partition, unpack(progress.waiting))
        for change in progress.changes:
            join.restore(partition, unpack(change))
    except ValueError as error:
        raise ModelFileError(f"{name}: cannot restore what waits for labels ({error})") from None


def take_progress(
    join: LabelJoin, partition: int, offsets: Offsets, stored: PartitionProgress
) -> PartitionProgress:
    """What follows `stored`: the changes to what waits, or all of it once half is stale."""
    is_half_stale = stored.weight >= 2 * join.stored_bytes(partition)
    packed = msgpack.packb(join.dump(partition, changes_only=not is_half_stale))
    join.mark_stored(partition)
    if is_half_stale:
        return PartitionProgress(offsets, waiting=packed)
    return PartitionProgress(offsets, waiting=None, changes=(packed,))


def write_update(update: ModelUpdate, file: Writable) -> None:
    """Write an update as docs/formats.md describes it."""
    partitions = []
    parts: dict[str, bytes | memoryview] = {}
    for number, end in update.ends.items():
        partitions.append([number, update.starts.get(number, {}), end.offsets])
        if end.waiting is not None:
            parts[f"waiting{number}"] = end.waiting
        for index, change in enumerate(end.changes):
            parts[f"waiting{number}.{index}"] = change
    if not isinstance(update.learned, Model):
        parts["changes"] = update.learned
    header = {
        "source": astuple(update.owner),
        "partitions": partitions,
        "base": update.base,
        "whole": isinstance(update.learned, Model),
        "generation": update.generation,
        "by_operator": update.by_operator,
        "settings": update.settings,
        "names": update.names.stored() if update.names else None,
    }
    arrays = {name: np.frombuffer(part, np.uint8) for name, part in parts.items()}
    write_container(file, _MAGIC, header, arrays)
    if isinstance(update.learned, Model):
        model_file.write(update.learned, file)


def read_update(file: Readable, name: str) -> ModelUpdate:
    """Read what `write_update` wrote. A damaged update raises ModelFileError, with `name`."""
    stored, arrays = read_container(file, _MAGIC, name)
    header = _VERSION_1_DEFAULTS | _VERSION_2_DEFAULTS | stored
    try:
        update = _update_without_learned(header, arrays)
        has_whole_model = exactly(bool, header["whole"])
        if not has_whole_model:
            update.learned = arrays["changes"].reshape(-1).view(np.uint8).data
    except (LookupError, TypeError, ValueError) as error:
        raise ModelFileError(f"{name}: damaged offsets ({error!r})") from None
    if has_whole_model:
        update.learned = model_file.read(file, name)
    return update


def _update_without_learned(header: dict[str, Any], arrays: dict[str, Array]) -> ModelUpdate:
    group, topic, topic_id = header["source"]
    update = ModelUpdate(
        OffsetOwner(exactly(str, group), exactly(str, topic), exactly(str, topic_id)),
        starts={},
        ends={},
        learned=b"",
        base=exactly(int, header["base"]),
        generation=exactly(int, header["generation"]),
        by_operator=exactly(bool, header["by_operator"]),
        settings=exactly(dict, header["settings"]),
    )
    if header["names"] is not None and update.by_operator:
        update.names = InputNames.from_stored(header["names"])
    may_change = CHANGEABLE if update.by_operator else ()
    if any(setting not in may_change for setting in update.settings):
        raise ValueError("settings that cannot be changed")
    for number, start, end in header["partitions"]:
        exactly(int, number)
        update.starts[number] = read_offsets(start)
        update.ends[number] = _read_progress(read_offsets(end), arrays, f"waiting{number}")
    return update


def _read_progress(offsets: Offsets, arrays: dict[str, Array], key: str) -> PartitionProgress:
    """What waits is the array `key`, and its changes are `key.0`, `key.1` and so on."""
    changes: list[bytes] = []
    while f"{key}.{len(changes)}" in arrays:
        changes.append(arrays[f"{key}.{len(changes)}"].tobytes())
    if changes and key not in arrays:
        return PartitionProgress(offsets, None, tuple(changes))
    return PartitionProgress(offsets, arrays[key].tobytes(), tuple(changes))


def exactly(kind: type, value: Any) -> Any:
    """A stored value, if it has this very type and, as a number, could be an offset."""
    is_out_of_range = type(value) is int and not 0 <= value < 1 << 63
    if type(value) is not kind or is_out_of_range:
        raise ValueError(f"expected {kind.__name__}")
    return value


def read_offsets(stored: Any) -> Offsets:
    """Stored offsets, checked. Raises ValueError if they are damaged."""
    pairs = exactly(dict, stored).items()
    return {exactly(str, key): exactly(int, offset) for key, offset in pairs}
