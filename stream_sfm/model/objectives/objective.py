"""What a task consists of, and the steps that those with classes share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stream_sfm.maps.elementary import logarithm
from stream_sfm.model.state import MASS, State, Weights
from stream_sfm.support.compiled import Array, step

LEAST_PROBABILITY = 1e-6  # in a loss


class Targets(NamedTuple):
    """Labels for compiled code: record i has `values` in `columns`, from `starts[i]` on."""

    starts: Array
    columns: Array
    values: Array


def even_blend(signals: list[str], heads: int) -> tuple[Array, float]:
    return np.append(np.full(len(signals) - 1, 1 / heads), 1.0), 1


@dataclass(frozen=True)
class Objective:
    checked: Callable[[Any], Any]  # a caller's label as the task keeps it, or a RecordError
    classes_in: Callable[[Any], Sequence[Any]]  # of a checked label
    targets: Callable[[Sequence[Any], dict[Any, int]], Targets]  # given the classes' numbers
    loss: Callable[[Array, Targets, Weights], float]  # of one prediction
    contrast: Callable[[State, int, int | None], tuple[Array, float]]  # see explain.py

    # These are compiled.
    prior: Callable[[State], None]  # before the heads: the last signal, and the lifts
    predict: Callable[[State], None]  # after them
    take: Callable[[State, Array, Array], None]  # a record's columns and values into `Scratch`
    errors: Callable[[Array, Array, Array, bool, Array], None]  # a head's gradient
    judge: Callable[[State, bool], tuple[float, float]]  # the loss, and see guard/witness.py
    learn: Callable[[State, float], None]  # the blend

    sure: float = 1e-3  # a head learns nothing from a record with less squared error
    checks_once: bool = False  # a label is its one class, so a known one needs no check
    restored: Callable[[Any], Any] = lambda label: label  # from what msgpack made of it
    outputs: tuple[str, ...] = ()  # what a prediction holds, if not a probability a class
    columns: int = 0  # that the heads keep, if not one a class
    # From the signals and the number of heads: the weights, and how firmly they are held.
    first_blend: Callable[[list[str], int], tuple[Array, float]] = even_blend
    first_state: Callable[[], Array] = lambda: np.zeros(0)
    is_possible: Callable[[Array], bool] = lambda stored: True  # for that state


@step
def class_shares(state: State, spread: float) -> None:
    """Each class starts with half a record, and all of them with `spread` records."""
    scratch, classes = state.scratch, state.weights.classes
    mass, prior = state.weights.totals[MASS] + spread, scratch.signals[-1]
    for k in range(state.plan.classes):
        scratch.lifts[k] = 0.5 * mass / (classes[k, MASS] + 0.5)
    for k in range(state.plan.classes):
        prior[k] = -logarithm(np.float32(2 * scratch.lifts[k]))


@step
def take_classes(state: State, columns: Array, values: Array) -> None:
    scratch, count = state.scratch, 0
    scratch.truth[:] = 0
    for i in range(len(columns)):
        scratch.truth[columns[i]] = values[i]
        if values[i] > 0:
            count += 1
            scratch.met[count] = columns[i]
    scratch.met[0] = count
