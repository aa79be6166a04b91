"""The arrays that compiled code learns in, and the scratch in which it works."""

from typing import NamedTuple

import numpy as np

from stream_sfm.embed.table import SlotTable
from stream_sfm.model.dictionary.cells import Cells
from stream_sfm.support.compiled import Array

# Columns of `Weights.classes`. MASS is the records' weight, and PATTERNS that of their shared
# patterns. AGE counts all records from the class's first on. For the AS_ two see guard/cusum.py.
RECORDS, MASS, BIAS, BIAS_SQUARES, AS_LABEL, AS_PREDICTION, PATTERNS, AGE = range(8)
# Columns of `Weights.dense_totals`.
DENSE_RECORDS, DENSE_SQUARES = range(2)
# Places in `Weights.totals`, after RECORDS and MASS.
RECENT_LOSS = 2
NEGATIVE_TARGETS = 3
WATCH_SIZE = 14

BLEND_RIDGE = 3.0
ABSENT = -1


class Plan(NamedTuple):
    """The facts about an ensemble that compiled code reads, and never changes."""

    objective: int  # its place in `OBJECTIVES`
    hinge: bool
    careful: bool  # see `FeatureSet`
    spares_foreseen: bool  # likewise, and only if a record has one class
    least_error: float  # see `Objective`
    classes: int  # known so far
    outputs: int  # numbers in a prediction
    first_outputs: int  # before any label is learned
    signals: Array  # the first row of `Scratch.signals` of each dictionary head, or ABSENT
    counts_signal: int  # that of the counts head
    centroids_signal: int
    by_means: Array  # for each dense head, whether it keeps class means in place of weights
    can_grow: bool  # the dictionary has not reached its budget
    crowded_at: tuple[int, int, int]  # entries, bytes of spelling, bytes of entries and blocks


class Weights(NamedTuple):
    """All that is learned outside the dictionary."""

    dense: Array  # head, class, feature
    dense_moments: Array  # head, mean or variance, feature
    dense_totals: Array
    classes: Array  # a row a class
    totals: Array
    watch: Array  # see guard/cusum.py
    # These have a row for each tier of novelty: see blend.py.
    blend: Array  # a weight a signal, unless the objective has more
    curvature: Array  # of the blend's loss
    lessons: Array  # how many records the blend has learned
    task: Array  # whatever else the objective keeps


class Scratch(NamedTuple):
    """What scoring a record leaves for learning it."""

    bounds: Array  # as in `ParsedRecord`
    tier: Array  # one number: the record's tier of novelty
    slots: Array  # of its patterns
    inputs: Array  # their values in the linear heads
    spare: Array  # a float32 for each pattern
    centred: Array  # dense head, feature
    signals: Array  # signal, class; the last signal is the objective's prior
    lifts: Array  # half of one over each class's share
    offsets: Array  # what each class's blended score starts from
    outputs: Array  # the prediction
    truth: Array  # for each class 1, 0, a share, or NaN if it is unknown
    label: Array  # one float64, for a task whose labels are numbers
    met: Array  # the number of classes that the record has, and then those
    errors: Array  # the gradient of one head's loss
    notable: Array  # scratch for the numbers of classes
    sums: Array  # a float64 for each class
    newton: Array  # see `blend.newton_step`


class State(NamedTuple):
    """One ensemble, as compiled code sees it."""

    plan: Plan
    table: SlotTable
    cells: Cells
    weights: Weights
    scratch: Scratch


class ParsedRecord(NamedTuple):
    """A parsed record. Its patterns are numbered from 0, as in `Scratch.slots`."""

    bounds: Array  # where its nodes, substrings, shapes and each head's own patterns begin
    counts: Array
    dense: Array  # dense head, feature
    weight: float
    rehearsed: bool  # it has been learned before, and must not be counted again
    foreseen: bool  # the model was sure of its label, so the linear heads have nothing to learn


def new_weights(
    dense: int, dim: int, width: int, tiers: int, blend: Array, firmness: Array | float, task: Array
) -> Weights:
    """The weights of `dense` dense heads and `width` classes that have learned nothing."""
    return Weights(
        dense=np.zeros((dense, width, dim), np.float32),
        dense_moments=np.zeros((dense, 2, dim), np.float32),
        dense_totals=np.zeros((dense, 2)),
        classes=np.zeros((width, AGE + 1)),
        totals=np.zeros(NEGATIVE_TARGETS + 1),
        watch=np.zeros(WATCH_SIZE),
        blend=np.tile(blend, (tiers, 1)),
        curvature=np.tile(firmness * BLEND_RIDGE * np.eye(len(blend)), (tiers, 1, 1)),
        lessons=np.zeros(tiers),
        task=np.tile(task, (tiers, 1)),
    )


def widened(weights: Weights, width: int) -> Weights:
    """A copy with room for `width` classes."""
    more = (0, width - len(weights.classes))
    return weights._replace(
        dense=np.pad(weights.dense, ((0, 0), more, (0, 0))),
        classes=np.pad(weights.classes, (more, (0, 0))),
    )


def new_scratch(weights: Weights, signals: int, groups: int, patterns: int) -> Scratch:
    """Scratch for records of up to so many patterns, in so many groups."""
    width = len(weights.classes)
    blend = weights.blend.shape[1]
    return Scratch(
        bounds=np.zeros(groups + 1, np.int64),
        tier=np.zeros(1, np.int64),
        slots=np.empty(patterns, np.uint32),
        inputs=np.empty(patterns, np.float32),
        spare=np.empty(patterns, np.float32),
        centred=np.empty_like(weights.dense_moments[:, 0]),
        signals=np.zeros((signals, width), np.float32),
        lifts=np.zeros(width),
        offsets=np.zeros(width),
        outputs=np.zeros(width + 1),
        truth=np.zeros(width + 1, np.float32),
        label=np.zeros(1),
        met=np.zeros(width + 1, np.int64),
        errors=np.empty(width, np.float32),
        notable=np.empty(width + 1, np.uint32),
        sums=np.empty(width),
        newton=np.empty((blend + 2, blend)),
    )
