"""What every source hands to the engine."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

Label = str | int | bool
RecordId = str | int
T = TypeVar("T")


@dataclass(slots=True)
class Block:
    """Records in stream order, a column each, so that no object is made for a record.

    A record with no text is a late label for the record with the same id. Only such a label may
    have None as its weight, and then takes its record's.
    """

    ids: Sequence[RecordId | None]
    texts: Sequence[str | None]
    labels: Sequence[Label | None]
    weights: Sequence[float | None] | None = None
    times: Sequence[float] | None = None  # seconds since the epoch

    def __len__(self) -> int:
        return len(self.texts)

    def select(self, rows: Sequence[int]) -> "Block":
        weights = None if self.weights is None else take(self.weights, rows)
        times = None if self.times is None else take(self.times, rows)
        return Block(
            take(self.ids, rows), take(self.texts, rows), take(self.labels, rows), weights, times
        )


def take(column: Sequence[T], rows: Sequence[int]) -> Sequence[T]:
    """The values at `rows`, which ascend."""
    if len(rows) == len(column):
        return column
    if isinstance(rows, range):
        return column[rows.start : rows.stop : rows.step]
    return [column[row] for row in rows]
