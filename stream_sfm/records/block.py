"""What every source hands to the engine."""

from collections.abc import Sequence
from dataclasses import dataclass

Label = str | int | bool
RecordId = str | int


@dataclass(slots=True)
class Block:
    """Records in stream order, a column each, so that no object is made for a record.

    A record with no text is a late label for the record with the same id.
    """

    ids: Sequence[RecordId | None]
    texts: Sequence[str | None]
    labels: Sequence[Label | None]
    weights: Sequence[float] | None = None
    times: Sequence[float] | None = None  # seconds since the epoch

    def __len__(self) -> int:
        return len(self.texts)
