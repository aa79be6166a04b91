"""What a model has learned since it was copied from another, and that as bytes."""

import dataclasses
import io

import numpy as np

from stream_sfm.embed.table import FREQUENCY, Entries, pick_entries
from stream_sfm.errors import ModelFileError
from stream_sfm.model import state
from stream_sfm.model.model import Model
from stream_sfm.model.state import BIAS, DENSE_RECORDS, SQUARES, WEIGHTS, Weights
from stream_sfm.model.storage.container import read_container, write_container
from stream_sfm.model.storage.model_file import Contents, check_contents, within
from stream_sfm.support.chunks import Chunks
from stream_sfm.support.compiled import Array

MAGIC = b"\x89SFMchng"


@dataclasses.dataclass
class Changes:
    """Sums and the heads' weights are differences. The blend and the moments are as they stand."""

    contents: Contents
    # What the base had: its number of records and then its weights, for each dense head and entry.
    base_dense: Array
    base_rows: Array

    def to_bytes(self) -> bytes:
        buffer, (header, arrays) = io.BytesIO(), self.contents.stored()
        arrays |= {"base_dense": self.base_dense, "base_rows": self.base_rows}
        write_container(buffer, MAGIC, header, arrays)
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes | memoryview, name: str) -> "Changes":
        header, arrays = read_container(Chunks([data]), MAGIC, name)
        contents = check_contents(header, arrays, name)
        heads, width, dim = contents.weights.dense.shape
        columns = (1 + state.payload_for(contents.settings, width)) // 2
        shapes = {
            "base_dense": (heads, 1 + width * dim),
            "base_rows": (len(contents.entries.keys), columns),
        }
        for part, shape in shapes.items():
            array = arrays.get(part, np.empty(0))
            if array.shape != shape or array.dtype != np.float32 or not within(array):
                raise ModelFileError(f"{name}: corrupt (invalid contents: {part})")
        return cls(contents, *(arrays[part] for part in shapes))


def difference(local: Model, base: Model) -> Changes:
    with local.lock, base.lock:
        restarted = local.restarts != base.restarts
        before = state.widened(base.weights, len(local.weights.classes))
        if restarted:
            before = state.restarted(before, local.settings)
        entries, base_rows = _entries_difference(local, base, restarted)
        weights = _weights_difference(local.weights, before)
        heads, width, dim = before.dense.shape
        dense = before.dense_totals[:, [DENSE_RECORDS]], before.dense.reshape(heads, width * dim)
        return Changes(
            dataclasses.replace(Contents.of(local), weights=weights, entries=entries),
            np.hstack(dense, dtype=np.float32),
            base_rows,
        )


def _weights_difference(now: Weights, before: Weights) -> Weights:
    change = Weights(*(part.copy() for part in now))
    change.dense[:] -= before.dense
    change.dense_totals[:] -= before.dense_totals
    change.classes[:] -= before.classes
    change.classes[:, BIAS] = now.classes[:, BIAS]
    return change


def _entries_difference(local: Model, base: Model, restarted: bool) -> tuple[Entries, Array]:
    entries, old = local.dictionary.entries(), base.dictionary.table
    slots = _slots_in(base, entries.keys[:, 0])
    frequencies, earlier = entries.keys.view(np.uint32)[:, FREQUENCY], old.words[slots, FREQUENCY]
    changed = np.flatnonzero(frequencies != earlier)
    # An entry that is rarer than it was has been forgotten and learned anew.
    slots = np.append(0, slots[changed] * (frequencies[changed] > earlier[changed]))
    picked = pick_entries(entries, changed)
    picked.keys.view(np.uint32)[:, FREQUENCY] -= old.words[slots, FREQUENCY]
    base_rows = np.zeros((len(slots), (1 + local.dictionary.payload) // 2), np.float32)
    base_rows[:, :1] = old.words[slots, FREQUENCY, None]
    if restarted or not local.dictionary.payload:
        return picked, base_rows
    width, old_width = len(local.weights.classes), len(base.weights.classes)
    rows, old_rows = picked.keys.view(np.float32), old.values.take(slots, 0)
    base_rows[:, 1 : 1 + old_width] = old_rows[:, WEIGHTS : WEIGHTS + old_width]
    rows[:, SQUARES : WEIGHTS + old_width] -= old_rows[:, SQUARES : WEIGHTS + old_width]
    counts = rows[:, WEIGHTS + width :][:, :old_width]
    counts -= old_rows[:, WEIGHTS + old_width :]
    for sums in (counts, rows[:, SQUARES]):
        np.maximum(sums, 0, out=sums)
    return picked, base_rows


def _slots_in(model: Model, labels: Array) -> Array:
    """Most labels still have the slot that they had, and need no search."""
    own = model.dictionary.entries().keys[: len(labels), 0]
    slots = np.arange(len(labels))
    moved = np.append(np.flatnonzero(own != labels[: len(own)]), slots[len(own) :])
    slots[moved] = model.dictionary.slots(labels[moved])
    return slots
