"""The calls on the model that a block comes to, once its labels have found their records."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from stream_sfm.engine.waiting import Waiting

T = TypeVar("T")


@dataclass(slots=True)
class Steps:
    """Each step predicts a text, and then learns it if the step has a label.

    A step serves a record of the block, or brings a late label to a record served before.
    """

    rows: Sequence[int]  # the place in the block of the record or late label
    texts: Sequence[str]
    labels: Sequence[str | None]
    weights: Sequence[float] | None
    parked: dict[int, Waiting] = field(default_factory=dict)  # step -> record that starts to wait
    late: dict[int, tuple[Waiting, int]] = field(default_factory=dict)  # step -> record, its lag


class ClassLimit:
    """The classes that the model will have once the steps planned so far have run."""

    def __init__(self, classes: Iterable[str], limit: float) -> None:
        self.classes = set(classes)
        self.limit = limit

    def allows(self, label: str | None) -> bool:
        return label in self.classes or label is None or len(self.classes) < self.limit

    def add(self, label: str | None) -> None:
        if label is not None:
            self.classes.add(label)

    def reason(self, label: str | None) -> str:
        return (
            f"the label {str(label)[:40]!r} is a class too many (max_classes is {self.limit:,}): "
            "is the label read from the right place?"
        )


def take(column: Sequence[T], rows: Sequence[int]) -> Sequence[T]:
    """The values at `rows`, which ascend."""
    return column if len(rows) == len(column) else [column[row] for row in rows]
