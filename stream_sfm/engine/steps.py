"""The calls on the model that a block comes to, once its labels have found their records."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from stream_sfm.engine.waiting import WaitingRecord
from stream_sfm.records.block import take
from stream_sfm.records.columns import Record


class LateLabel(NamedTuple):
    """What a label that came after its record has found."""

    record: WaitingRecord
    lag: int  # how many other labels came between the prediction and this one
    was_served: bool = True  # False if the label carried the record, so there is nothing to score


@dataclass(slots=True)
class Steps:
    """A plan for a block. Each step predicts a record, and learns it if the step has a label.

    A step serves a record of the block, or brings a late label to a record served before.
    """

    rows: Sequence[int]  # the place in the block of the record or late label
    records: Sequence[Record]
    labels: Sequence[str | None]
    weights: Sequence[float] | None
    # These two are by step.
    now_waiting: dict[int, WaitingRecord] = field(default_factory=dict)
    late: dict[int, LateLabel] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.rows)

    def serving(self) -> Sequence[int]:
        """The steps whose prediction goes out."""
        if not self.late:
            return range(len(self))
        return [step for step in range(len(self)) if step not in self.late]

    def labelled(self) -> Sequence[int]:
        """The steps that have a label and a prediction for it to score."""
        unserved = {step for step, late in self.late.items() if not late.was_served}
        if None not in self.labels and not unserved:
            return range(len(self))
        if self.labels.count(None) == len(self):
            return []
        steps = enumerate(self.labels)
        return [step for step, label in steps if label is not None and step not in unserved]

    def without(self, dropped: Container[int]) -> "Steps":
        """The plan with some steps left out."""
        kept = [step for step in range(len(self)) if step not in dropped]
        weights = None if self.weights is None else take(self.weights, kept)
        steps = Steps(
            take(self.rows, kept), take(self.records, kept), take(self.labels, kept), weights
        )
        for new, old in enumerate(kept):
            if old in self.now_waiting:
                steps.now_waiting[new] = self.now_waiting[old]
            if old in self.late:
                steps.late[new] = self.late[old]
        return steps
