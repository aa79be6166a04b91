"""Joining what models have learned apart.

Counts simply add. A weight is joined as weight x evidence, where the evidence is a power of its
sum of squared gradients; those products add too. Learners that each saw a pattern for the first
time are thus averaged, small changes to a well-known weight are summed, and the order of joining
does not matter. docs/scaling.md compares the powers.
"""

import dataclasses
import io
from collections.abc import Sequence

import numpy as np

from stream_sfm.compiled import Array
from stream_sfm.embed.table import FREQUENCY, MAX_FREQUENCY, Entries, pick_entries
from stream_sfm.errors import StreamSFMError
from stream_sfm.learn import dense_heads, sparse_heads, state
from stream_sfm.learn.checks import too_many_classes
from stream_sfm.learn.container import read_container, write_container
from stream_sfm.learn.model import Model
from stream_sfm.learn.model_file import Contents, check_contents
from stream_sfm.learn.state import (
    BIAS,
    BIAS_SQUARES,
    DENSE_SQUARES,
    MASS,
    RECORDS,
    SQUARES,
    WEIGHTS,
    Weights,
)

MAGIC = b"\x89SFMchng"
POWER = 1.0
# The blend should follow the heads as they are now, so a change counts for at least this share.
_LEAST_BLEND_SHARE = 0.25


def merge_models(models: Sequence[Model], names: Sequence[str]) -> Model:
    """A new model with all that `models` have learned. Errors call them by `names`."""
    if not models:
        raise StreamSFMError("there are no models to merge")
    lead = max(range(len(models)), key=lambda i: models[i].records_learned)
    merged = Model(models[lead].settings)
    merged.estimate = models[lead].estimate
    for model, name in zip(models, names, strict=True):
        learned = difference(model, Model(model.settings))
        _check_alike(merged, names[lead], learned, name)
        absorb(merged, dataclasses.replace(learned, restarts=0), least_share=0)
    return merged


def changes(local: Model, base: Model) -> bytes:
    """What `local`, once a copy of `base`, has learned since."""
    buffer = io.BytesIO()
    write_container(buffer, MAGIC, *difference(local, base).stored())
    return buffer.getvalue()


def apply_changes(shared: Model, data: bytes, name: str) -> None:
    """All or nothing. `shared` may have taken in other changes since their base."""
    learned = check_contents(*read_container(io.BytesIO(data), MAGIC, name), name)
    _check_alike(shared, "the shared model", learned, name)
    absorb(shared, learned)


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


def difference(local: Model, base: Model, power: float = POWER) -> Contents:
    """Sums as differences, weights as differences of weight x evidence, the blend as it is."""
    with local.lock, base.lock:
        restarted = local.restarts != base.restarts
        before = state.widened(base.weights, len(local.weights.classes))
        if restarted:
            before = state.restarted(before, local.settings)
        return dataclasses.replace(
            Contents.of(local),
            weights=_weights_difference(local.weights, before, power),
            entries=_entries_difference(local, base, restarted, power),
        )


def _products(weights: Weights, power: float) -> Weights:
    """A copy with each weight multiplied by its evidence; a negative power undoes that."""
    evidence = (weights.dense_totals[:, DENSE_SQUARES] + dense_heads.DAMPING) ** power
    copied = Weights(*(part.copy() for part in weights))
    copied.dense[:] *= evidence[:, None, None]
    copied.classes[:, BIAS] *= (1 + weights.classes[:, BIAS_SQUARES]) ** power
    return copied


def _weights_difference(now: Weights, before: Weights, power: float) -> Weights:
    now, before = _products(now, power), _products(before, power)
    return now._replace(
        dense=now.dense - before.dense,
        dense_totals=now.dense_totals - before.dense_totals,
        classes=now.classes - before.classes,
    )


def _evidence(rows: Array, power: float) -> Array:
    return np.asarray((rows[:, SQUARES, None] + sparse_heads.DAMPING) ** np.float32(power))


def _entries_difference(local: Model, base: Model, restarted: bool, power: float) -> Entries:
    entries, old = local.dictionary.entries(), base.dictionary.table
    slots = _slots_in(base, entries.keys[:, 0])
    frequencies, old_frequencies = (
        entries.keys.view(np.uint32)[:, FREQUENCY],
        old.words[slots, FREQUENCY],
    )
    changed = np.flatnonzero(frequencies != old_frequencies)
    # An entry that is rarer than it was has been forgotten and learned anew.
    slots = np.append(0, np.where(frequencies > old_frequencies, slots, 0)[changed])
    picked = pick_entries(entries, changed)
    picked.keys.view(np.uint32)[:, FREQUENCY] -= old.words[slots, FREQUENCY]
    if local.dictionary.payload:
        width, old_width = len(local.weights.classes), len(base.weights.classes)
        rows, old_rows = picked.keys.view(np.float32), old.values.take(slots * (not restarted), 0)
        weights, counts = rows[:, WEIGHTS : WEIGHTS + width], rows[:, WEIGHTS + width :]
        weights *= _evidence(rows, power)
        weights[:, :old_width] -= old_rows[:, WEIGHTS:][:, :old_width] * _evidence(old_rows, power)
        counts[:, :old_width] -= old_rows[:, WEIGHTS + old_width :]
        rows[:, SQUARES] -= old_rows[:, SQUARES]
        for sums in (counts, rows[:, SQUARES]):
            np.maximum(sums, 0, out=sums)
    return picked


def _slots_in(model: Model, labels: Array) -> Array:
    """Most labels still have the slot that they had, and need no search."""
    own = model.dictionary.entries().keys[: len(labels), 0]
    slots = np.arange(len(labels))
    moved = np.append(np.flatnonzero(own != labels[: len(own)]), slots[len(own) :])
    slots[moved] = model.dictionary.slots(labels[moved])
    return slots


def absorb(
    shared: Model, learned: Contents, power: float = POWER, least_share: float = _LEAST_BLEND_SHARE
) -> None:
    """Add a `difference` to a model."""
    with shared.lock:
        classes = list(dict.fromkeys(shared.classes + learned.classes))
        if len(classes) > (limit := shared.settings.max_classes):
            raise too_many_classes(classes[limit], limit)
        for label in classes[len(shared.classes) :]:
            shared.add_class(label)
        columns = np.array([classes.index(label) for label in learned.classes], np.int64)
        if learned.restarts > shared.restarts:
            shared.restart()
            shared.restarts = learned.restarts
        slots = _absorb_entries(shared, learned.entries)
        if learned.restarts == shared.restarts:
            _absorb_weights(shared, learned.weights, columns, power, least_share)
            _absorb_rows(shared, learned, slots, columns, power)
        else:  # learned before a change of the stream that another worker has since found
            shared.weights.classes[columns, RECORDS] += learned.weights.classes[
                : len(columns), RECORDS
            ]
        shared.dictionary.thin_out()
        shared.refresh()


def _absorb_weights(
    shared: Model, change: Weights, columns: Array, power: float, least_share: float
) -> None:
    records = change.classes[:, RECORDS].sum()
    if not records:
        return
    share = max(records / (records + shared.records_learned), least_share)
    if not shared.weights.classes[:, MASS].any():
        share = 1
    total = _products(shared.weights, power)
    total.dense[:, columns] += change.dense[:, : len(columns)]
    total.classes[columns] += change.classes[: len(columns)]
    total.dense_totals[:] += change.dense_totals
    for name in ("dense_moments", "blend", "curvature", "alarm"):
        average = getattr(total, name)
        average += share * (getattr(change, name) - average)
    shared.weights = _products(total, -power)


def _absorb_entries(shared: Model, entries: Entries) -> Array:
    """Add the labels and their frequencies, and return their slots."""
    dictionary = shared.dictionary
    slots = dictionary.slots(entries.keys[1:, 0])
    new = np.flatnonzero(slots == 0)
    slots[new] = len(dictionary) + 1 + np.arange(len(new))
    dictionary.add(entries._replace(keys=entries.keys[:, :1].copy()), new + 1)
    words = dictionary.table.words
    total = words[slots, FREQUENCY].astype(np.int64) + entries.keys.view(np.uint32)[1:, FREQUENCY]
    words[slots, FREQUENCY] = np.minimum(total, MAX_FREQUENCY)
    return slots


def _absorb_rows(
    shared: Model, learned: Contents, slots: Array, columns: Array, power: float
) -> None:
    if not shared.dictionary.payload:
        return
    width, their_width = len(shared.weights.classes), len(learned.weights.classes)
    values, change = shared.dictionary.table.values, learned.entries.keys.view(np.float32)[1:]
    rows = values.take(slots, 0)
    weights, counts = rows[:, WEIGHTS : WEIGHTS + width], rows[:, WEIGHTS + width :]
    weights *= _evidence(rows, power)
    weights[:, columns] += change[:, WEIGHTS:][:, : len(columns)]
    counts[:, columns] += change[:, WEIGHTS + their_width :][:, : len(columns)]
    rows[:, SQUARES] += change[:, SQUARES]
    weights /= _evidence(rows, power)
    values[slots] = rows
