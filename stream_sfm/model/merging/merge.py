"""Joining what models have learned apart.

Counts simply add. Weights cannot: learners that correct the same mistake at the same time would
overshoot together, and further each round. So they are averaged, each by its share of the evidence:
the records that held its pattern since the learners parted. Squared gradients would favour whoever
was surprised, and so the rarer class. docs/scaling.md compares rules.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from stream_sfm.embed.table import FREQUENCY, MAX_FREQUENCY, Entries
from stream_sfm.errors import StreamSFMError
from stream_sfm.model.checks import too_many_classes
from stream_sfm.model.merging import journal
from stream_sfm.model.merging.changes import Changes, difference
from stream_sfm.model.model import Model
from stream_sfm.model.state import ABSENT, BIAS, DENSE_RECORDS, MASS, RECORDS, SQUARES, WEIGHTS
from stream_sfm.model.storage.model_file import Contents
from stream_sfm.support.compiled import Array, kernel

# A shared blend must follow the heads as they are now, so a change counts for at least this.
_LEAST_BLEND_SHARE = 0.25


class Factors(NamedTuple):
    """The shared weights gain `keep` x a change - `undo` x what others changed since its base."""

    keep: Array
    undo: Array


# From a change's share of the evidence, and the number of classes: 2 for a dense head, whose
# changes always meet.
Rule = Callable[[Array, int], Factors]


def averaged(share: Array, classes: int) -> Factors:
    """The mean of the learners' weights, in whatever order they come."""
    return Factors(share, share)


def averaged_by_overlap(share: Array, classes: int) -> Factors:
    """As `averaged` for two classes. With many, changes seldom meet, so more of each is kept."""
    overlap = 1 / math.log2(max(classes, 2))
    return Factors(share**overlap, overlap * share)


def merge_models(models: Sequence[Model], names: Sequence[str]) -> Model:
    """A new model with all that `models` have learned. Errors call them by `names`."""
    if not models:
        raise StreamSFMError("there are no models to merge")
    lead = max(range(len(models)), key=lambda i: models[i].records_learned)
    merged = Model(models[lead].settings)
    merged.estimate = models[lead].estimate
    for model, name in zip(models, names, strict=True):
        learned = difference(model, Model(model.settings))
        learned.contents.restarts = 0
        _check_alike(merged, names[lead], learned.contents, name)
        absorb(merged, learned, averaged, least_blend_share=0)
    return merged


def changes(local: Model, base: Model) -> bytes:
    """What `local`, once a copy of `base`, has learned since."""
    return difference(local, base).to_bytes()


def apply_changes(shared: Model, data: bytes | memoryview, name: str) -> None:
    """All or nothing. `shared` may have taken in other changes since their base."""
    if data[: len(journal.MAGIC)] == journal.MAGIC:
        journal.relearn(shared, data, name)
        return
    learned = Changes.from_bytes(data, name)
    _check_alike(shared, "the shared model", learned.contents, name)
    absorb(shared, learned, averaged_by_overlap)


def _check_alike(model: Model, model_name: str, other: Contents, other_name: str) -> None:
    """An automatic beta counts as the value that it came to, where any head has used it."""
    beta = model.current_beta
    used = other.weights.classes.any() and any(h.endswith("sfm") for h in other.settings.heads)
    other_beta = (other.settings.beta or other.estimate.beta) if used else beta
    mine = dataclasses.replace(model.settings, beta=beta)
    if differing := mine.difference(dataclasses.replace(other.settings, beta=other_beta)):
        setting, own, theirs = differing
        raise StreamSFMError(
            f"cannot merge: {setting} is {own} in {model_name} but {theirs} in {other_name}; "
            f"train them with the same {setting}"
        )


def absorb(
    shared: Model, learned: Changes, rule: Rule, least_blend_share: float = _LEAST_BLEND_SHARE
) -> None:
    contents = learned.contents
    with shared.lock:
        classes = list(dict.fromkeys(shared.classes + contents.classes))
        if len(classes) > (limit := shared.settings.max_classes):
            raise too_many_classes(classes[limit], limit)
        for label in classes[len(shared.classes) :]:
            shared.add_class(label)
        columns = np.array([classes.index(label) for label in contents.classes], np.int64)
        if contents.restarts > shared.restarts:
            shared.restart()
            shared.restarts = contents.restarts
        slots = _absorb_entries(shared, contents.entries)
        records = contents.weights.classes[: len(columns), RECORDS]
        # What was learned before a restart that another worker has made is only counted.
        if contents.restarts == shared.restarts and records.any():
            _absorb_dense(shared, learned, columns, rule)
            _absorb_rows(shared, learned, slots, columns, rule)
            _absorb_blend(shared, contents, columns, least_blend_share)
        else:
            shared.weights.classes[columns, RECORDS] += records
        shared.dictionary.thin_out()
        shared.refresh()


def _absorb_entries(shared: Model, entries: Entries) -> Array:
    """Add the labels and their frequencies, and return their slots."""
    dictionary = shared.dictionary
    slots = dictionary.slots(entries.keys[1:, 0])
    new = np.flatnonzero(slots == 0)
    slots[new] = len(dictionary) + 1 + np.arange(len(new))
    dictionary.add(entries._replace(keys=entries.keys[:, :1].copy()), new + 1)
    frequencies = dictionary.table.words[:, FREQUENCY]
    total = frequencies[slots].astype(np.int64) + entries.keys.view(np.uint32)[1:, FREQUENCY]
    frequencies[slots] = np.minimum(total, MAX_FREQUENCY)
    return slots


def _in_columns(values: Array, columns: Array, width: int) -> Array:
    """Values with a column for each of another model's classes, in this model's order."""
    if values.shape[-1] == width and (columns == np.arange(len(columns))).all():
        return values
    placed = np.zeros((*values.shape[:-1], width), values.dtype)
    placed[..., columns] = values[..., : len(columns)]
    return placed


def _share(own: Array, total: Array, base: Array) -> Array:
    """Of the evidence gathered since the base. `total` does not yet include `own`."""
    since = own + np.maximum(total - base, 0)
    return np.asarray(own / np.maximum(since, 1e-30))


def _absorb_blend(shared: Model, contents: Contents, columns: Array, least_share: float) -> None:
    """These are averaged by records. The classes' sums come along."""
    weights, change = shared.weights, contents.weights
    records = change.classes[:, RECORDS].sum()
    share = max(records / (records + shared.records_learned), least_share)
    if not weights.classes[:, MASS].any():
        share = 1
    for name in ("dense_moments", "blend", "curvature", "alarm"):
        average = getattr(weights, name)
        average += share * (getattr(change, name) - average)
    classes = _in_columns(change.classes.T, columns, len(weights.classes)).T
    biases = (1 - share) * weights.classes[:, BIAS] + share * classes[:, BIAS]
    weights.classes[:] += classes
    weights.classes[:, BIAS] = biases


def _absorb_dense(shared: Model, learned: Changes, columns: Array, rule: Rule) -> None:
    weights, change = shared.weights, learned.contents.weights
    own, total = change.dense_totals[:, DENSE_RECORDS], weights.dense_totals[:, DENSE_RECORDS]
    share = _share(own, total, learned.base_dense[:, 0])
    theirs, base = (
        _in_columns(dense.swapaxes(1, 2), columns, len(weights.classes)).swapaxes(1, 2)
        for dense in (change.dense, learned.base_dense[:, 1:].reshape(change.dense.shape))
    )
    keep, undo = rule(share[:, None, None], 2)
    weights.dense[:] += keep * theirs - undo * (weights.dense - base)
    weights.dense_totals[:] += change.dense_totals


def _absorb_rows(shared: Model, learned: Changes, slots: Array, columns: Array, rule: Rule) -> None:
    if not shared.dictionary.payload:
        return
    table, keys = shared.dictionary.table, learned.contents.entries.keys[1:]
    own = keys.view(np.uint32)[:, FREQUENCY]
    earlier = table.words[:, FREQUENCY][slots] - own
    share = _share(own.astype(np.float32), earlier.astype(np.float32), learned.base_rows[1:, 0])
    if not shared.weights.classes[:, MASS].any():  # just restarted: nothing to average with
        share[:] = 1
    sources = np.full(len(shared.weights.classes), ABSENT)
    sources[columns] = np.arange(len(columns))
    factors = rule(share, len(shared.classes))
    add_rows(table.values, slots, keys.view(np.float32), learned.base_rows[1:], sources, factors)


@kernel
def add_rows(
    values: Array, slots: Array, change: Array, base: Array, sources: Array, factors: Factors
) -> None:
    """`sources` has, for each of the shared model's classes, its place among the change's."""
    width, change_width = len(sources), base.shape[1] - 1
    for i in range(len(slots)):
        row = values[slots[i]]
        row[SQUARES] += change[i, SQUARES]
        for k in range(width):
            source, own, before = sources[k], np.float32(0), np.float32(0)
            if source != ABSENT:
                own, before = change[i, WEIGHTS + source], base[i, 1 + source]
                row[WEIGHTS + width + k] += change[i, WEIGHTS + change_width + source]
            others = row[WEIGHTS + k] - before
            row[WEIGHTS + k] += factors.keep[i] * own - factors.undo[i] * others
