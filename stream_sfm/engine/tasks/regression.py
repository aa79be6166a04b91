"""A number a record."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from stream_sfm.engine.outcome import Floats, Predictions, Served, json_ids
from stream_sfm.engine.tasks.task import Task
from stream_sfm.engine.waiting import ESTIMATE
from stream_sfm.records.block import Label
from stream_sfm.records.classes import Classes


class _NoClasses(Classes):
    def allows(self, label: Label | None) -> bool:
        return True

    def add(self, label: Label | None) -> None:
        pass


class NumberPredictions(Predictions):
    def _filled_in(self, rows: slice, names: list[bytes], ending: bytes) -> Iterator[bytes]:
        answer = b'%r,"interval":[%r,%r]' if names else b'null,"interval":null'
        template = (
            b'{"id":%b,"prediction":' + answer + b',"novelty":%r' + ending.replace(b"%", b"%%")
        )
        columns = np.column_stack([self.proba[rows, : len(names)], self.novelty[rows]]).T.tolist()
        return map(template.__mod__, zip(json_ids(self.ids[rows]), *columns, strict=True))


@dataclass
class ScoredNumbers(Served):
    """`proba` holds the prediction and the two ends of its interval."""

    task: ClassVar[str] = "regression"

    truth: Floats

    @cached_property
    def losses(self) -> Floats:
        """The absolute error."""
        return np.where(self.known > 0, abs(self.proba[:, 0] - self.truth), np.nan)

    @cached_property
    def misses(self) -> NDArray[np.bool_]:
        """Whether the label is outside the interval."""
        return (self.truth < self.proba[:, 1]) | (self.truth > self.proba[:, 2])


def _judged(served: Served, labels: Sequence[float]) -> ScoredNumbers:
    return ScoredNumbers(**vars(served), truth=np.array(labels, np.float64))


TASK = Task(
    classes=lambda _, limit: _NoClasses(ESTIMATE, limit),
    for_model=lambda steps, _: [None if one is None else float(one) for one in steps.labels],
    classes_in=lambda _: [],
    predictions=NumberPredictions,
    judged=_judged,
    outputs=ESTIMATE,
)
