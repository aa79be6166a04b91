"""Turns what release 0.2 stored into today's header and arrays, which are then checked as usual.

Format 1 passes through here too, after `format1`. Each key or array that format 3 adds gets the
value here under which an old model predicts as it did.
"""

import numpy as np

from stream_sfm.embed.table import FREQUENCY
from stream_sfm.model.state import MASS, RECORDS
from stream_sfm.model.storage.contents import Arrays, Header


def _migrated(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """The parts that a model and its changes both store: the description and the weights."""
    arrays = arrays | _migrated_weights(arrays, "")
    if "fresh_budget" in header:
        arrays |= _migrated_weights(arrays, "fresh.")
    # Changes did not name their feature set. The first two have weights of the same shapes.
    return {"feature_set": 2} | header, arrays


def _migrated_weights(arrays: Arrays, prefix: str) -> Arrays:
    """One blend served all records, and no class's patterns or age were counted."""
    classes = arrays[prefix + "classes"]
    totals = arrays[prefix + "totals"]
    records = totals[RECORDS]
    patterns_a_record = arrays[prefix + "rows"][:, FREQUENCY].sum(dtype=float) / max(records, 1)
    patterns = classes[:, MASS] * patterns_a_record
    ages = np.where(classes[:, RECORDS] > 0, records, 0)
    migrated = {
        "classes": np.column_stack([classes, patterns, ages]),
        "totals": np.append(totals, 1),  # a target may have been negative
        "lessons": np.array([records]),
    }
    for part in ("blend", "curvature", "task"):
        migrated[part] = arrays[prefix + part][np.newaxis]
    return {prefix + part: array for part, array in migrated.items()}


def migrated_model(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """A model file. In an episode it has a second set of arrays, whose names begin `fresh.`."""
    header = header | {"input_layout": {}}
    return _migrated(header, arrays)


def migrated_changes(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """A worker's changes to a model."""
    return _migrated(header, arrays)
