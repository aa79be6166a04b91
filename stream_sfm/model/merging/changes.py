"""What a model has learned since it was copied from another, as differences, and that as bytes."""

import dataclasses
import io
from collections import Counter

import numpy as np

from stream_sfm.embed.table import FREQUENCY, Entries, pick_entries
from stream_sfm.model.dictionary.cells import SQUARES
from stream_sfm.model.dictionary.store import Store
from stream_sfm.model.dictionary.transfer import COUNT, CellListing, list_cells, subtract_cells
from stream_sfm.model.ensemble import Ensemble
from stream_sfm.model.guard.stored import StoredRecord
from stream_sfm.model.state import (
    BIAS,
    DENSE_RECORDS,
    RECENT_LOSS,
    Weights,
    widened,
)
from stream_sfm.model.storage import contents, format1, format2
from stream_sfm.model.storage.container import read_versioned, write_container
from stream_sfm.model.storage.contents import Arrays, Description, checked_array, expect
from stream_sfm.support.chunks import Chunks
from stream_sfm.support.compiled import Array

MAGIC = b"\x89SFMchng"
AVERAGED_COLUMNS = [BIAS]  # of `Weights.classes`


@dataclasses.dataclass
class Difference:
    """What one ensemble has learned since it was a copy of another, its base.

    Sums and the heads' weights are differences. The blend and the moments are as they stand.
    """

    weights: Weights
    entries: Entries  # those that changed, with their frequencies and squares
    cells: CellListing
    # What the base had: each dense head's records and then its weights; each entry's frequency.
    base_dense: Array
    base_frequencies: Array

    def stored(self) -> Arrays:
        cells = {f"cell_{part}": array for part, array in self.cells._asdict().items()}
        base = {"base_dense": self.base_dense, "base_frequencies": self.base_frequencies}
        return self.weights._asdict() | contents.stored_entries(self.entries) | cells | base

    @classmethod
    def checked(cls, arrays: Arrays, about: Description) -> "Difference":
        """The difference in stored arrays, or a ValueError."""
        weights = contents.checked_weights(arrays, about)
        entries = contents.checked_entries(arrays, 1, 1)
        heads, width, dim = weights.dense.shape
        size = len(entries.keys) - 1
        starts = checked_array(arrays, "cell_starts", np.int64, (size + 1,))
        sizes = np.diff(starts)
        total = int(starts[-1])
        expect(starts[0] == 0 and contents.within(sizes, 0, about.columns), "cell_starts")
        classes = checked_array(arrays, "cell_classes", np.uint16, (total,))
        values = checked_array(arrays, "cell_values", np.float32, (total, 3))
        expect(contents.within(classes, 0, max(about.columns - 1, 0)), "cell_classes")
        expect(contents.within(values[:, COUNT], 0), "cell_values")
        return cls(
            weights,
            entries,
            CellListing(starts, classes, values),
            checked_array(arrays, "base_dense", np.float32, (heads, 1 + width * dim)),
            checked_array(arrays, "base_frequencies", np.float32, (size,)),
        )


@dataclasses.dataclass
class Changes:
    """What a worker sends to the shared model."""

    about: Description
    difference: Difference
    bypassed: Counter[int]  # labels that are only to be counted
    held: list[StoredRecord]  # labels that have yet to be judged

    def to_bytes(self) -> bytes:
        bypassed = contents.stored_counts(self.bypassed, len(self.about.classes))
        header = self.about.stored() | {"bypassed": bypassed, "held": self.held}
        buffer = io.BytesIO()
        write_container(buffer, MAGIC, header, self.difference.stored())
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes | memoryview, name: str) -> "Changes":
        version, header, arrays = read_versioned(Chunks([data]), MAGIC, name)
        contents.check_scheme(header, name)
        with contents.as_corruption(name):
            if version <= 1:
                header, arrays = format1.migrated_changes(header, arrays)
            if version <= 2:
                header, arrays = format2.migrated_changes(header, arrays)
            about = Description.checked(header)
            bypassed = contents.checked_counts(header["bypassed"], len(about.classes))
            held = contents.checked_records(header["held"], about)
            return cls(about, Difference.checked(arrays, about), bypassed, held)


def difference(local: Ensemble, base: Ensemble | None = None) -> Difference:
    """What `local` has learned since `base`; with no base, all that it has learned."""
    base = base or local.blank(local.budget)
    before = widened(base.weights, len(local.weights.classes))
    heads, width, dim = before.dense.shape
    dense_records = before.dense_totals[:, [DENSE_RECORDS]]
    dense_weights = before.dense.reshape(heads, width * dim)
    base_dense = np.hstack([dense_records, dense_weights], dtype=np.float32)
    entries, cells, frequencies = _store_difference(local.store, base.store, local.classes)
    weights = _weights_difference(local.weights, before)
    return Difference(weights, entries, cells, base_dense, frequencies)


def _weights_difference(now: Weights, before: Weights) -> Weights:
    change = Weights(*(part.copy() for part in now))
    for part in ("dense", "dense_totals", "classes", "totals"):
        getattr(change, part)[:] -= getattr(before, part)
    change.classes[:, AVERAGED_COLUMNS] = now.classes[:, AVERAGED_COLUMNS]
    change.totals[RECENT_LOSS] = now.totals[RECENT_LOSS]
    return change


def _store_difference(
    local: Store, base: Store, classes: int
) -> tuple[Entries, CellListing, Array]:
    """The entries that changed, the change of their cells, and their frequencies in the base."""
    entries = local.dictionary.entries()
    old = base.dictionary.table
    slots = _slots_in(base, entries.keys[:, 0])
    frequencies = entries.keys.view(np.uint32)[:, FREQUENCY]
    earlier = old.words[slots, FREQUENCY]
    changed = np.flatnonzero(frequencies != earlier)
    # An entry that is rarer than it was has been forgotten and learned anew.
    slots = np.where(frequencies[changed] > earlier[changed], slots[changed], 0)
    before = old.words[slots, FREQUENCY]
    picked = pick_entries(entries, changed)
    picked = picked._replace(keys=picked.keys[:, :2].copy())
    picked.keys.view(np.uint32)[1:, FREQUENCY] -= before
    squares = picked.keys.view(np.float32)[1:, SQUARES]
    np.maximum(squares - old.values[slots, SQUARES], 0, out=squares)
    cells = list_cells(local.cells, changed, classes if local.width else 0)
    subtract_cells(base.cells, slots, cells)
    return picked, cells, before.astype(np.float32)


def _slots_in(store: Store, fingerprints: Array) -> Array:
    """The slots of patterns, or 0. Most still have the one that they had, and need no search."""
    own = store.dictionary.entries().keys[: len(fingerprints), 0]
    slots = np.arange(len(fingerprints))
    moved = np.append(np.flatnonzero(own != fingerprints[: len(own)]), slots[len(own) :])
    slots[moved] = store.dictionary.slots(fingerprints[moved])
    return slots
