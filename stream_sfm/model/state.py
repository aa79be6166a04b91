"""The arrays that the heads and the blend learn, and the scratch in which they work.

The weights of the sparse heads are not here: they stand in the dictionary's rows.
"""

from typing import NamedTuple

import numpy as np

from stream_sfm.embed.table import PAYLOAD
from stream_sfm.model.settings import Settings
from stream_sfm.support.compiled import Array, inline

# Columns of a dictionary row: the sum of squared gradients, then `width` weights, then `width`
# counts, one of each for a class.
SQUARES = PAYLOAD
WEIGHTS = PAYLOAD + 1

# Columns of `Weights.classes`.
RECORDS, MASS, BIAS, BIAS_SQUARES = range(4)
# Columns of `Weights.dense_totals`.
DENSE_RECORDS, DENSE_SQUARES = range(2)

COUNT_SIGNALS = ("counts.nodes", "counts.short", "counts.long")
BLEND_RIDGE = 3.0
ABSENT = -1


class Plan(NamedTuple):
    """The row of `Work.signals` that each sparse head writes. Dense heads come before them."""

    nodes: int
    counts: int
    position: int
    hinge: bool
    classes: int  # known so far
    width: int  # classes that there is room for


class Weights(NamedTuple):
    dense: Array  # head, class, feature
    dense_moments: Array  # head, mean or variance, feature
    dense_totals: Array
    classes: Array  # a row a class
    blend: Array  # a weight a signal
    curvature: Array  # of the blend's loss
    alarm: Array  # the evidence that the stream has changed, and the usual evidence of one record


class Work(NamedTuple):
    """What scoring a record leaves for learning it."""

    slots: Array  # of its patterns
    inputs: Array  # their values in the nodes and position heads
    spare: Array
    centred: Array  # dense head, feature
    signals: Array  # signal, class; the last signal is the log class shares
    errors: Array
    proba: Array
    newton: Array


@inline
def class_total(weights: Weights, column: int) -> float:
    total = 0.0
    for k in range(len(weights.classes)):
        total += weights.classes[k, column]
    return total


def signal_names(settings: Settings) -> list[str]:
    """What the blend weighs, in order."""
    names = list(settings.dense_heads)
    for head in ("nodes", "counts", "position"):
        if head in settings.heads:
            names += COUNT_SIGNALS if head == "counts" else [head]
    return [*names, "shares"]


def make_plan(settings: Settings, classes: int) -> Plan:
    names = signal_names(settings)
    nodes, counts, position = (
        names.index(name) if name in names else ABSENT
        for name in ("nodes", COUNT_SIGNALS[0], "position")
    )
    return Plan(nodes, counts, position, settings.loss == "hinge", classes, width_for(classes))


def width_for(classes: int) -> int:
    """In steps, because each one rewrites the dictionary."""
    width = 2
    while width < classes:
        width += 2 if width < 8 else max(8, width // 32 * 8)
    return width


def payload_for(settings: Settings, width: int) -> int:
    return 0 if settings.heads == settings.dense_heads else 1 + 2 * width


def dictionary_budget(settings: Settings, width: int) -> int:
    """What the dense heads leave, but at least an eighth."""
    whole = settings.memory_mb << 20
    return max(whole - 4 * len(settings.dense_heads) * (width + 2) * settings.dim, whole // 8)


def new_weights(settings: Settings, width: int) -> Weights:
    dense, signals = len(settings.dense_heads), len(signal_names(settings))
    return Weights(
        dense=np.zeros((dense, width, settings.dim), np.float32),
        dense_moments=np.zeros((dense, 2, settings.dim), np.float32),
        dense_totals=np.zeros((dense, 2)),
        classes=np.zeros((width, 4)),
        blend=np.append(np.full(signals - 1, 1 / len(settings.heads)), 1.0),
        curvature=BLEND_RIDGE * np.eye(signals),
        alarm=np.zeros(2),
    )


def widened(weights: Weights, width: int) -> Weights:
    more = (0, width - len(weights.classes))
    return weights._replace(
        dense=np.pad(weights.dense, ((0, 0), more, (0, 0))),
        classes=np.pad(weights.classes, (more, (0, 0))),
    )


def restarted(weights: Weights, settings: Settings) -> Weights:
    """Untrained weights that still count the records learned."""
    fresh = new_weights(settings, len(weights.classes))
    fresh.classes[:, RECORDS] = weights.classes[:, RECORDS]
    return fresh


def new_work(weights: Weights, patterns: int) -> Work:
    signals, width = len(weights.blend), len(weights.classes)
    return Work(
        slots=np.empty(patterns, np.uint32),
        inputs=np.empty(patterns, np.float32),
        spare=np.empty(2 * patterns, np.float32),
        centred=np.empty_like(weights.dense_moments[:, 0]),
        signals=np.zeros((signals, width), np.float32),
        errors=np.empty(width, np.float32),
        proba=np.empty(width),
        newton=np.empty((signals + 2, signals)),
    )
