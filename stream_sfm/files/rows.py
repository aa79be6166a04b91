"""What every reader yields: values as the source spells them, and where they came from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple


class Origin(NamedTuple):
    source: str
    unit: str  # "line", "record" or "offset"
    number: int
    record: str

    def __str__(self) -> str:
        return f"{self.source}, {self.unit} {self.number}"


@dataclass
class Rows:
    """A batch of rows. One with a fault keeps its place, so that later rows keep their numbers."""

    columns: dict[str, list[Any]]  # by role: text, label, id, weight, time
    origin: Callable[[int], Origin]
    faults: dict[int, str] = field(default_factory=dict)
    times: Sequence[float] | None = None  # from a source that stamps its rows itself
    typed: bool = False  # the values have their own types, and are not cells with padding

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))


def line_origins(
    source: str, numbers: Sequence[int], records: Sequence[str]
) -> Callable[[int], Origin]:
    return lambda row: Origin(source, "line", numbers[row], records[row])
