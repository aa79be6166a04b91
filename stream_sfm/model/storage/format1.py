"""Turns what release 0.1 stored into today's header and arrays, which are then checked as usual."""

from typing import Any

import numpy as np

from stream_sfm.model.dictionary.cells import SQUARES, WEIGHTS, WIDEST_INLINE
from stream_sfm.model.dictionary.store import to_arena
from stream_sfm.model.state import MASS, RECORDS, WATCH_SIZE
from stream_sfm.model.storage.contents import (
    Arrays,
    Header,
    checked_entries,
    expect,
    stored_entries,
)


def _migrated(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    classes, on = arrays["classes"], header.get("on")
    added: dict[str, Any] = {
        "fields": {"texts": [] if on is None else [on]},
        "vector_lengths": [],
        "bypassed": [0] * (1 + len(header["classes"])),
        "held": [],
    }
    return header | added, arrays | {
        "classes": np.pad(classes, ((0, 0), (0, 1))),
        "totals": np.array([classes[:, RECORDS].sum(), classes[:, MASS].sum(), 0]),
        "watch": np.zeros(WATCH_SIZE),
        "task": np.zeros(0),
        "arena": np.zeros(0, np.uint32),
    }


def migrated_model(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """Its rows had a weight and a count for every class, however many there were."""
    header, arrays = _migrated(header, arrays)
    width = len(arrays["classes"])
    if width > WIDEST_INLINE and arrays["rows"].shape[1] > WEIGHTS:
        entries, arena = to_arena(checked_entries(arrays, 1 + 2 * width, 1 + 2 * width), width)
        arrays |= stored_entries(entries) | {"arena": arena}
    guard = {"episodes": 0, "discarded": 0, "contradicting": 0}
    return header | guard | {"feature_set": 1}, arrays


def migrated_changes(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    header, arrays = _migrated(header, arrays)
    rows, base, width = arrays["rows"], arrays["base_rows"], len(arrays["classes"])
    classes = len(header["classes"]) if rows.shape[1] > WEIGHTS else 0
    expect(len(base) == len(rows) and rows.dtype == np.uint32, "base_rows")
    cells = rows.view(np.float32)[1:, WEIGHTS:]
    parts = cells[:, :classes], cells[:, width : width + classes], base[1:, 1 : 1 + classes]
    return header, arrays | {
        "rows": np.ascontiguousarray(rows[:, : SQUARES + 1]),
        "base_frequencies": base[1:, 0] if base.shape[1] else np.zeros(len(cells), np.float32),
        "cell_starts": np.arange(len(rows)) * classes,
        "cell_classes": np.tile(np.arange(classes, dtype=np.uint16), len(cells)),
        "cell_values": np.stack(parts, axis=-1).reshape(-1, 3),
    }
