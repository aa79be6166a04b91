"""Holds back the labels of a log, so that they reach the engine as late as they would in life."""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from stream_sfm.errors import StreamSFMError
from stream_sfm.records.block import Block, Label, RecordId
from stream_sfm.records.columns import Columns

_LABELS_AT_ONCE = 4096


@dataclass
class Delayed:
    """Records without their labels, and between them the labels that have fallen due.

    A log's own ids may repeat, so the block's are tickets that tie each label to its record.
    """

    block: Block
    record_ids: Sequence[RecordId | None]
    label_ids: Sequence[RecordId | None]


class _Rows:
    """The rows of a `Delayed` that is being made."""

    def __init__(self) -> None:
        self.tickets: list[int | None] = []
        self.texts: list[str | None] = []
        self.labels: list[Label | None] = []
        self.weights: list[float | None] = []
        self.label_ids: list[RecordId | None] = []

    def add(
        self, ticket: int | None, text: str | None, label: Label | None, weight: float | None
    ) -> None:
        self.tickets.append(ticket)
        self.texts.append(text)
        self.labels.append(label)
        self.weights.append(weight)

    def block(self) -> Block:
        return Block(self.tickets, self.texts, self.labels, self.weights)


_Held = tuple[float, int, int, Label, RecordId | None]  # due, record number, ticket, label, id


class Delay:
    """The labels that are held back. Each falls due `amount` records, or seconds, after its own.

    A label is handed over just before the first record from then on, as in River: a delay of one
    record is no delay.
    """

    def __init__(self, amount: float, *, by_time: bool, max_waiting: int) -> None:
        self.by_time = by_time
        self.steps_back = 0  # records that are older than the one before
        self.early_labels = 0  # labels that are older than their records
        self.amount = amount
        self._max_waiting = max_waiting if by_time else math.inf
        self._held: list[_Held] = []
        self._free_tickets: list[int] = []  # used again, so that the join remembers few
        self._records = 0
        self._now = -math.inf

    def apply(self, block: Block, label_times: Sequence[float | None] | None = None) -> Delayed:
        """The block with its labels delayed. `label_times`, where given, say when each came."""
        rows = _Rows()
        origins: list[int] = []  # for each of the rows, the record that it is or comes before
        for row, (text, label) in enumerate(zip(block.texts, block.labels, strict=True)):
            self._records += 1
            now = block.times[row] if self.by_time and block.times is not None else self._records
            if now < self._now:
                self.steps_back += 1
            self._now = now
            while self._held and self._held[0][0] <= now:
                self._release_next(rows)
                origins.append(row)
            ticket = None
            if label is not None:
                label_time = label_times[row] if label_times else None
                due = now + self.amount if label_time is None else label_time
                ticket = self._hold(due, label, block.ids[row])
            rows.add(ticket, text, None, 1 if block.weights is None else block.weights[row])
            origins.append(row)
        delayed = rows.block()
        if isinstance(block.records, Columns):
            values = block.records.take(origins)
            delayed.numbers = values.numbers
            delayed.vectors = values.vectors
        return Delayed(delayed, block.ids, rows.label_ids)

    def finish(self) -> Iterator[Delayed]:
        """The labels that were not yet due when the log ended."""
        while self._held:
            rows = _Rows()
            for _ in range(min(len(self._held), _LABELS_AT_ONCE)):
                self._release_next(rows)
            yield Delayed(rows.block(), [], rows.label_ids)

    def _hold(self, due: float, label: Label, record_id: RecordId | None) -> int:
        """Keep a label until it is due, and return its ticket."""
        if len(self._held) >= self._max_waiting:
            raise StreamSFMError(
                f"at record {self._records:,}, more than {self._max_waiting:,} records wait for "
                "their labels: raise --max-waiting, or check the delay and the times"
            )
        if due < self._now:
            self.early_labels += 1
        ticket = self._free_tickets.pop() if self._free_tickets else len(self._held)
        heapq.heappush(self._held, (due, self._records, ticket, label, record_id))
        return ticket

    def _release_next(self, rows: _Rows) -> None:
        """Hand over the label that is due first."""
        _, _, ticket, label, record_id = heapq.heappop(self._held)
        self._free_tickets.append(ticket)
        rows.add(ticket, None, label, None)
        rows.label_ids.append(record_id)
