"""Adding one learner's differences to another.

Counts simply add. Weights cannot: learners that correct the same mistake at the same time would
overshoot together, and further each round. So they are averaged, each by its share of the evidence:
the records that held its pattern since the learners parted. Squared gradients would favour whoever
was surprised, and so the rarer class. benchmarks/accuracy/merging.py compares rules.
"""

import math
from collections.abc import Callable

import numpy as np

from stream_sfm.embed.table import FREQUENCY, MAX_FREQUENCY, Entries
from stream_sfm.model.dictionary.cells import SQUARES
from stream_sfm.model.dictionary.transfer import MergeFactors
from stream_sfm.model.ensemble import Ensemble
from stream_sfm.model.guard.cusum import CHANGES_FORESEEN, SHARPNESS, SUSPECT, USUAL_DOUBT
from stream_sfm.model.merging.changes import AVERAGED_COLUMNS, Difference
from stream_sfm.model.state import (
    AS_LABEL,
    AS_PREDICTION,
    DENSE_RECORDS,
    MASS,
    RECENT_LOSS,
    RECORDS,
    Weights,
)
from stream_sfm.support.compiled import Array

# A shared blend must follow the heads as they are now, so a change counts for at least this.
LEAST_BLEND_SHARE = 0.25

# From a change's share of the evidence, and the number of classes: 2 for a dense head, whose
# changes always meet.
Rule = Callable[[Array, int], MergeFactors]


def averaged(share: Array, classes: int) -> MergeFactors:
    """The mean of the learners' weights, in whatever order they come."""
    return MergeFactors(share, share)


def averaged_by_overlap(share: Array, classes: int) -> MergeFactors:
    """As `averaged` for two classes. With many, changes seldom meet, so more of each is kept."""
    overlap = 1 / math.log2(max(classes, 2))
    return MergeFactors(share**overlap, overlap * share)


def absorb(
    shared: Ensemble, learned: Difference, columns: Array, rule: Rule, least_blend_share: float
) -> None:
    """Add what another has learned to `shared`.

    `columns` has the number in `shared` of each of the other's classes.
    """
    slots = _absorb_entries(shared, learned.entries)
    if learned.weights.totals[RECORDS]:
        _absorb_dense(shared.weights, learned, columns, rule)
        _absorb_cells(shared, learned, slots, columns, rule)
        _absorb_blend(shared.weights, learned.weights, columns, least_blend_share)
    shared.store.thin_out()
    shared.refresh()


def _absorb_entries(shared: Ensemble, entries: Entries) -> Array:
    """Add the patterns and their frequencies, and return their slots."""
    dictionary = shared.store.dictionary
    slots = dictionary.slots(entries.keys[1:, 0])
    new = np.flatnonzero(slots == 0)
    slots[new] = len(dictionary) + 1 + np.arange(len(new))
    dictionary.add(entries._replace(keys=entries.keys[:, :1].copy()), new + 1)
    frequencies = dictionary.table.words[:, FREQUENCY]
    added = entries.keys.view(np.uint32)[1:, FREQUENCY]
    total = frequencies[slots].astype(np.int64) + added
    frequencies[slots] = np.minimum(total, MAX_FREQUENCY)
    return slots


def _in_columns(values: Array, columns: Array, width: int) -> Array:
    """Values with a column for each of another model's classes, in this model's order."""
    if values.shape[-1] == width and (columns == np.arange(len(columns))).all():
        return values
    placed = np.zeros((*values.shape[:-1], width), values.dtype)
    np.add.at(placed, (..., columns), values[..., : len(columns)])  # type: ignore[arg-type]
    return placed


def _share(own: Array, total: Array, base: Array) -> Array:
    """A change's share of the evidence gathered since its base. `total` does not include `own`."""
    since = own + np.maximum(total - base, 0)
    return np.asarray(own / np.maximum(since, 1e-30))


def _absorb_blend(weights: Weights, change: Weights, columns: Array, least_share: float) -> None:
    """Average the blend and the running means by records, and add up the sums beside them."""
    records = change.totals[RECORDS]
    share = max(records / (records + weights.totals[RECORDS]), least_share)
    if not weights.totals[MASS]:  # nothing to average with
        share = 1
    averaged_parts = ["dense_moments"]
    if change.blend.shape == weights.blend.shape:  # an older release's blend does not fit
        averaged_parts += ["blend", "curvature", "lessons", "task"]
    for name in averaged_parts:
        average = getattr(weights, name)
        average += share * (getattr(change, name) - average)
    classes = _in_columns(change.classes.T, columns, len(weights.classes))
    # The guard's sums add up too, but only until the next miss is held, and so judged by all.
    sums = [AS_LABEL, AS_PREDICTION]
    limits = np.maximum(weights.classes[:, sums], SUSPECT)
    _add_or_average(weights.classes.T, classes, AVERAGED_COLUMNS, share)
    weights.classes[:, sums] = weights.classes[:, sums].clip(0, limits)
    _add_or_average(weights.totals, change.totals, [RECENT_LOSS], share)
    watch = weights.watch
    usual = [SHARPNESS, USUAL_DOUBT]
    watch[usual] += share * (change.watch[usual] - watch[usual])
    watch[CHANGES_FORESEEN] = max(watch[CHANGES_FORESEEN], change.watch[CHANGES_FORESEEN])


def _add_or_average(own: Array, theirs: Array, averaged_rows: list[int], share: float) -> None:
    """Add `theirs` to `own`, but for some rows, which move `share` of the way to theirs."""
    means = (1 - share) * own[averaged_rows] + share * theirs[averaged_rows]
    own += theirs
    own[averaged_rows] = means


def _absorb_dense(weights: Weights, learned: Difference, columns: Array, rule: Rule) -> None:
    """Merge the weights of the heads on vectors."""

    def in_own_order(dense: Array) -> Array:
        return _in_columns(dense.swapaxes(1, 2), columns, len(weights.classes)).swapaxes(1, 2)

    change = learned.weights
    share = _share(
        own=change.dense_totals[:, DENSE_RECORDS],
        total=weights.dense_totals[:, DENSE_RECORDS],
        base=learned.base_dense[:, 0],
    )
    theirs = in_own_order(change.dense)
    base = in_own_order(learned.base_dense[:, 1:].reshape(change.dense.shape))
    keep, undo = rule(share[:, None, None], 2)
    weights.dense[:] += keep * theirs - undo * (weights.dense - base)
    weights.dense_totals[:] += change.dense_totals


def _absorb_cells(
    shared: Ensemble, learned: Difference, slots: Array, columns: Array, rule: Rule
) -> None:
    """Merge the weights and counts in the dictionary, whose frequencies are already added up."""
    if not shared.store.width:
        return
    table = shared.store.dictionary.table
    rows = learned.entries.keys[1:]
    own = rows.view(np.uint32)[:, FREQUENCY]
    earlier = table.words[:, FREQUENCY][slots] - own
    share = _share(own.astype(np.float32), earlier.astype(np.float32), learned.base_frequencies)
    if not shared.weights.totals[MASS]:  # nothing to average with
        share[:] = 1
    table.values[:, SQUARES][slots] += rows.view(np.float32)[:, SQUARES]
    shared.store.add(slots, learned.cells, columns, rule(share, shared.classes))
