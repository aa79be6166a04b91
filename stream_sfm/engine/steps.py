"""The calls on the model that a block comes to, once its labels have found their records."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, field

from stream_sfm.engine.waiting import Waiting
from stream_sfm.records.block import take
from stream_sfm.records.columns import Record

__all__ = ["Steps", "take"]


@dataclass(slots=True)
class Steps:
    """Each step predicts a record, and then learns it if the step has a label.

    A step serves a record of the block, or brings a late label to a record served before.
    """

    rows: Sequence[int]  # the place in the block of the record or late label
    records: Sequence[Record]
    labels: Sequence[str | None]
    weights: Sequence[float] | None
    parked: dict[int, Waiting] = field(default_factory=dict)  # step -> record that starts to wait
    late: dict[int, tuple[Waiting, int]] = field(default_factory=dict)  # step -> record, its lag

    def without(self, dropped: Container[int]) -> "Steps":
        kept = [step for step in range(len(self.rows)) if step not in dropped]
        return Steps(
            take(self.rows, kept),
            take(self.records, kept),
            take(self.labels, kept),
            self.weights and take(self.weights, kept),
            {new: self.parked[old] for new, old in enumerate(kept) if old in self.parked},
            {new: self.late[old] for new, old in enumerate(kept) if old in self.late},
        )
