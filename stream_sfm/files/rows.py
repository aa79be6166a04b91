"""What every reader yields: values as the source spells them, and where they came from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple


class Origin(NamedTuple):
    """Where a row is in its source, and how it is written there."""

    source: str
    unit: str  # "line", "record" or "offset"
    number: int
    record: str

    def __str__(self) -> str:
        return f"{self.source}, {self.unit} {self.number}"


OriginOfRow = Callable[[int], Origin]  # from a row's index in its batch


@dataclass
class Rows:
    """A batch of rows. One with a fault keeps its place, so that later rows keep their numbers."""

    columns: dict[str, list[Any]]  # by role: text, label, id, weight, time
    origin: OriginOfRow
    faults: dict[int, str] = field(default_factory=dict)
    times: Sequence[float] | None = None  # from a source that stamps its rows itself
    typed: bool = False  # the values have their own types, and are not cells with padding
    source: str = ""  # the name of its file, which `FileRows` adds

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))


def role_kind(role: str) -> str:
    """The kind of a role, which may also name one of several columns of that kind.

    >>> role_kind("label"), role_kind("numbers unit price")
    ('label', 'numbers')
    """
    return role.partition(" ")[0]


def line_origins(source: str, numbers: Sequence[int], records: Sequence[str]) -> OriginOfRow:
    """Origins for records that start at the lines with those numbers."""
    return lambda row: Origin(source, "line", numbers[row], records[row])
