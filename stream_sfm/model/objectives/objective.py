"""What an objective consists of, and the compiled steps that those with classes share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from stream_sfm.maps.elementary import logarithm
from stream_sfm.model.state import BIAS, MASS, State, Weights
from stream_sfm.support.compiled import Array, step

LEAST_PROBABILITY = 1e-6  # in a loss
# A young model leans on the heads that do not care in which order their examples came.
FIRST_BLEND = {
    "centroids": 2.0,
    "sfm": 0.0,
    "nodes": 0.25,
    "counts.nodes": 0.0,
    "counts.short": 0.5,
    "counts.long": 0.5,
    "shares": 0.5,
}
# An encoder's centroids take the lead. More would cost too much on texts that it knows nothing of.
FIRST_WITH_ENCODER = FIRST_BLEND | {"encoder.means": 1.0, "centroids": 0.5}
_OTHER_WEIGHT = 0.25


class Targets(NamedTuple):
    """Labels for compiled code: record i has `values` in `columns`, from `starts[i]` on."""

    starts: Array
    columns: Array
    values: Array


class CompiledSteps(NamedTuple):
    """An objective's part in the compiled loop, in the order of a record's way."""

    set_prior: Callable[[State], None]  # before the heads: the last signal, and the lifts
    predict: Callable[[State], None]  # after them
    take_label: Callable[[State, Array, Array], None]  # its columns and values into `Scratch`
    judge: Callable[[State, bool], tuple[float, float]]  # the loss, and see guard/cusum.py
    head_errors: Callable[[Array, Array, Array, bool, Array], None]  # one head's gradient
    # Given the record's weight, and whether to learn also what all tiers share.
    learn_blend: Callable[[State, float, bool], None]


class Objective(ABC):
    """How a model turns its heads' scores into a prediction, and learns from a label."""

    steps: CompiledSteps
    exclusive = False  # a record has exactly one class
    checks_once = False  # a label is its one class, so a known one needs no check
    outputs: tuple[str, ...] = ()  # what a prediction holds, if not a probability a class
    columns = 0  # that the heads keep, if not one a class
    least_error = 1e-3  # a head learns nothing from a record with less squared error

    @abstractmethod
    def checked(self, label: Any) -> Any:
        """A caller's label as the model keeps it. A RecordError if it is none."""

    @abstractmethod
    def classes_in(self, label: Any) -> Sequence[Any]:
        """The classes that a checked label names."""

    @abstractmethod
    def targets(self, labels: Sequence[Any], numbers: dict[Any, int]) -> Targets:
        """Checked labels for compiled code, given each class's number."""

    @abstractmethod
    def loss(self, prediction: Array, target: Targets, weights: Weights) -> float:
        """The loss of one prediction."""

    @abstractmethod
    def contrast(self, state: State, own: int, rival: int | None) -> tuple[Array, float]:
        """The score that an explanation accounts for, as a linear function of the signals.

        Returns a factor for each signal and class, and a constant.
        """

    def restored(self, stored: Any) -> Any:
        """A label from what msgpack made of it."""
        return stored

    def first_blend(self, signals: list[str], heads: int) -> tuple[Array, Array | float]:
        """The blend's weights before any label, and how firmly they are held."""
        if "centroids" in signals:
            first = FIRST_WITH_ENCODER if "encoder.means" in signals else FIRST_BLEND
            return np.array([first.get(name, _OTHER_WEIGHT) for name in signals]), 1
        weights = np.full(len(signals), 1 / heads)
        weights[-1] = 1  # of the prior
        return weights, 1

    def first_state(self) -> Array:
        """A row of `Weights.task` before any label."""
        return np.zeros(0)

    def is_possible(self, stored: Array) -> bool:
        """Whether learning can have led to this row of `Weights.task`."""
        return True


@step
def class_shares(state: State, spread: float) -> None:
    """Set the lifts and the offsets, and the prior to the logarithm of each class's share.

    Each class starts with half a record, and all of them with `spread` records.
    """
    lifts = state.scratch.lifts
    prior = state.scratch.signals[-1]
    mass = state.weights.totals[MASS] + spread
    for k in range(state.plan.classes):
        lifts[k] = 0.5 * mass / (state.weights.classes[k, MASS] + 0.5)
        state.scratch.offsets[k] = state.weights.classes[k, BIAS]
    for k in range(state.plan.classes):
        prior[k] = -logarithm(np.float32(2 * lifts[k]))


@step
def take_classes(state: State, columns: Array, values: Array) -> None:
    """Put a label that consists of classes into `Scratch.truth` and `Scratch.met`."""
    scratch = state.scratch
    scratch.truth[:] = 0
    count = 0
    for i in range(len(columns)):
        scratch.truth[columns[i]] = values[i]
        if values[i] > 0:
            count += 1
            scratch.met[count] = columns[i]
    scratch.met[0] = count
