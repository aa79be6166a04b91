"""Turns what release 0.2 stored into today's header and arrays, which are then checked as usual.

Format 1 passes through here too, after `format1`. Each key or array that format 3 adds gets the
value here under which an old model predicts as it did.
"""

import numpy as np

from stream_sfm.embed.table import FREQUENCY
from stream_sfm.model.guard import cusum
from stream_sfm.model.state import AS_LABEL, AS_PREDICTION, MASS, RECENT_LOSS, RECORDS, WATCH_SIZE
from stream_sfm.model.storage.contents import Arrays, Header
from stream_sfm.support.compiled import Array

_TESTED_RECORDS = 200  # an old model of this size is taken to know more than the last label
_LOSS_TO_DOUBT = 3  # about the ratio of the two on the public streams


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
    guard_sums = np.zeros((len(classes), 2))  # in place of the old guard's one column
    migrated = {
        "classes": np.column_stack([classes[:, :AS_LABEL], guard_sums, patterns, ages]),
        "watch": _migrated_watch(arrays[prefix + "watch"], totals),
        "totals": np.append(totals, 1),  # a target may have been negative
        "lessons": np.array([records]),
    }
    for part in ("blend", "curvature", "task"):
        migrated[part] = arrays[prefix + part][np.newaxis]
    return {prefix + part: array for part, array in migrated.items()}


def _migrated_watch(old: Array, totals: Array) -> Array:
    """Of the old guard's figures, its one sum and the sharpness of its judge still have a use."""
    watch = np.zeros(WATCH_SIZE)
    watch[[cusum.ALL_LABELS, cusum.SHARPNESS]] = old[:2]
    watch[cusum.USUAL_DOUBT] = min(totals[RECENT_LOSS] / _LOSS_TO_DOUBT, 0.5)
    if totals[RECORDS] >= _TESTED_RECORDS:
        watch[cusum.CHANGES_FORESEEN] = cusum.TESTED
    return watch


def migrated_model(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """A model file. In an episode it has a second set of arrays, whose names begin `fresh.`."""
    header = header | {"input_layout": {}}
    header["contradicting"] = [header["contradicting"]] + [0] * len(header["classes"])
    header["on_appeal"] = []
    header["inquiry"] = [0.0, 0, 0, 0]
    header["suspect_classes"] = []
    header, arrays = _migrated(header, arrays)
    if "fresh_budget" in header:  # all classes were suspect, and were relabelled
        arrays["classes"][: len(header["classes"]), AS_PREDICTION] = cusum.CERTAIN
    return header, arrays


def migrated_changes(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """A worker's changes to a model."""
    return _migrated(header, arrays)
