"""Turns what release 0.1 stored into the header and arrays of format 2."""

from typing import Any

import numpy as np

from stream_sfm.model.dictionary.cells import SQUARES, WEIGHTS, WIDEST_INLINE
from stream_sfm.model.dictionary.store import to_arena
from stream_sfm.model.state import MASS, RECORDS
from stream_sfm.model.storage.contents import (
    Arrays,
    Header,
    checked_entries,
    expect,
    stored_entries,
)

_WATCH_SIZE = 7  # in format 2


def _migrated(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """The parts that a model and its changes both store."""
    classes = arrays["classes"]
    text_field = header.get("on")
    new_keys: dict[str, Any] = {
        "fields": {"texts": [] if text_field is None else [text_field]},
        "vector_lengths": [],
        "bypassed": [0] * (1 + len(header["classes"])),
        "held": [],
    }
    new_arrays = {
        "classes": np.pad(classes, ((0, 0), (0, 1))),
        "totals": np.array([classes[:, RECORDS].sum(), classes[:, MASS].sum(), 0]),
        "watch": np.zeros(_WATCH_SIZE),
        "task": np.zeros(0),
        "arena": np.zeros(0, np.uint32),
    }
    return header | new_keys, arrays | new_arrays


def migrated_model(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """A model file. Its rows had a weight and a count for every class, however many there were."""
    header, arrays = _migrated(header, arrays)
    width = len(arrays["classes"])
    has_cells = arrays["rows"].shape[1] > WEIGHTS
    if has_cells and width > WIDEST_INLINE:
        payload = 1 + 2 * width
        entries, arena = to_arena(checked_entries(arrays, payload, payload), width)
        arrays |= stored_entries(entries)
        arrays["arena"] = arena
    new_keys = {"episodes": 0, "discarded": 0, "contradicting": 0, "feature_set": 1}
    return header | new_keys, arrays


def migrated_changes(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """A worker's changes. They had whole rows, where format 2 lists the cells apart."""
    header, arrays = _migrated(header, arrays)
    rows = arrays["rows"]
    base_rows = arrays["base_rows"]
    expect(len(base_rows) == len(rows) and rows.dtype == np.uint32, "base_rows")
    width = len(arrays["classes"])
    classes = len(header["classes"]) if rows.shape[1] > WEIGHTS else 0
    cells = rows.view(np.float32)[1:, WEIGHTS:]
    weights = cells[:, :classes]
    counts = cells[:, width : width + classes]
    weights_before = base_rows[1:, 1 : 1 + classes]
    frequencies = base_rows[1:, 0] if base_rows.shape[1] else np.zeros(len(cells), np.float32)
    return header, arrays | {
        "rows": np.ascontiguousarray(rows[:, : SQUARES + 1]),
        "base_frequencies": frequencies,
        "cell_starts": np.arange(len(rows)) * classes,
        "cell_classes": np.tile(np.arange(classes, dtype=np.uint16), len(cells)),
        "cell_values": np.stack([weights, counts, weights_before], axis=-1).reshape(-1, 3),
    }
