"""What every source hands to the engine."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar, cast

from stream_sfm.records.changes import Change
from stream_sfm.records.columns import Columns, Record
from stream_sfm.records.fields import NEXT_TEXT
from stream_sfm.records.proto_defaults import LabelDoubt
from stream_sfm.support.compiled import Array

Label = str | int | bool | float
RecordId = str | int
T = TypeVar("T")


@dataclass(slots=True)
class Block:
    """Records in stream order, a column each, so that no object is made for a record.

    A row with no text is a late label for the record with the same id. Only such a label may have
    None as its weight, and then takes its record's.
    """

    ids: Sequence[RecordId | None]
    texts: Sequence[str | None]  # several text fields are joined
    labels: Sequence[Label | None]
    weights: Sequence[float | None] | None = None
    times: Sequence[float] | None = None  # seconds since the epoch
    # As in `Columns`. There are no `numbers` if there is neither a number nor a vector field.
    numbers: Array | None = None
    vectors: tuple[Sequence[Array], ...] = ()
    # What each row that came as a change event means. There are none if no row did.
    changes: Sequence[Change | None] | None = None
    # The packed record that each late label carries. There are none if no label carries one.
    carried: Sequence[str | None] | None = None
    # There are none unless the format cannot tell a label from a field that was never set.
    label_doubts: Sequence[LabelDoubt] | None = None

    def __len__(self) -> int:
        return len(self.texts)

    @property
    def records(self) -> Sequence[Record]:
        """What a model reads of each row. Leave out the rows of late labels first."""
        texts = cast(Sequence[str], self.texts)
        if self.numbers is None:
            return texts
        return Columns(texts, self.numbers, self.vectors)

    def brings_text(self, row: int) -> bool:
        """Whether any of a row's texts is more than blank."""
        text = self.texts[row]
        return text is not None and text.strip(f" {NEXT_TEXT}") != ""

    def set_records(self, records: Sequence[Record]) -> None:
        """Take the texts, numbers and vectors from bare texts or from `Columns`."""
        if not isinstance(records, Columns):
            self.texts = cast(Sequence[str], records)
            return
        self.texts = records.texts
        if records.has_values:
            self.numbers = records.numbers
            self.vectors = records.vectors

    def select(self, rows: Sequence[int]) -> "Block":
        """The block of some rows, which ascend."""
        weights = None if self.weights is None else take(self.weights, rows)
        times = None if self.times is None else take(self.times, rows)
        block = Block(take(self.ids, rows), (), take(self.labels, rows), weights, times)
        block.set_records(take(self.records, rows))
        if self.changes is not None:
            block.changes = take(self.changes, rows)
        if self.carried is not None:
            block.carried = take(self.carried, rows)
        if self.label_doubts is not None:
            block.label_doubts = take(self.label_doubts, rows)
        return block


def take(column: Sequence[T], rows: Sequence[int]) -> Sequence[T]:
    """The values at `rows`, which ascend."""
    if len(rows) == len(column):
        return column
    if isinstance(rows, range):
        return column[rows.start : rows.stop : rows.step]
    if isinstance(column, Columns):
        return cast(Sequence[T], column.take(rows))
    return [column[row] for row in rows]
