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


_Held = tuple[float, int, int, Label, RecordId | None]  # due, record number, ticket, label, id
_Row = tuple[int | None, str | None, Label | None, float | None]  # ticket, text, label, weight


class Delay:
    """A label falls due `amount` records, or seconds, after its record.

    It is handed over just before the first record from then on, as in River: a delay of one record
    is no delay.
    """

    def __init__(self, amount: float, *, by_time: bool, max_waiting: int) -> None:
        self.by_time = by_time
        self.steps_back = 0  # records that are older than the one before
        self.early_labels = 0  # labels that are older than their records
        self.amount = amount
        self._max_waiting = max_waiting if by_time else math.inf
        self._held: list[_Held] = []
        self._tickets: list[int] = []  # used again, so that the join remembers few
        self._records = 0
        self._now = -math.inf

    def apply(self, block: Block, label_times: Sequence[float | None] | None = None) -> Delayed:
        """`label_times`, where given, say when each label came."""
        rows: list[_Row] = []
        label_ids: list[RecordId | None] = []
        origins: list[int] = []  # for each of the rows, the record that it is or comes before
        for row, (text, label) in enumerate(zip(block.texts, block.labels, strict=True)):
            self._records += 1
            now = block.times[row] if self.by_time and block.times is not None else self._records
            self.steps_back += now < self._now
            self._now = now
            self._release(now, rows, label_ids)
            ticket = None
            if label is not None:
                given = label_times[row] if label_times else None
                ticket = self._hold(
                    now + self.amount if given is None else given, label, block.ids[row]
                )
            rows.append((ticket, text, None, 1 if block.weights is None else block.weights[row]))
            origins += [row] * (len(rows) - len(origins))
        delayed = _as_block(rows)
        if isinstance(block.records, Columns):
            values = block.records.take(origins)
            delayed.numbers = values.numbers
            delayed.vectors = values.vectors
        return Delayed(delayed, block.ids, label_ids)

    def finish(self) -> Iterator[Delayed]:
        """The labels that were not yet due when the log ended."""
        rows: list[_Row] = []
        label_ids: list[RecordId | None] = []
        self._release(math.inf, rows, label_ids)
        for start in range(0, len(rows), _LABELS_AT_ONCE):
            part = slice(start, start + _LABELS_AT_ONCE)
            yield Delayed(_as_block(rows[part]), [], label_ids[part])

    def _hold(self, due: float, label: Label, record_id: RecordId | None) -> int:
        if len(self._held) >= self._max_waiting:
            raise StreamSFMError(
                f"at record {self._records:,}, more than {self._max_waiting:,} records wait for "
                "their labels: raise --max-waiting, or check the delay and the times"
            )
        self.early_labels += due < self._now
        ticket = self._tickets.pop() if self._tickets else len(self._held)
        heapq.heappush(self._held, (due, self._records, ticket, label, record_id))
        return ticket

    def _release(self, now: float, rows: list[_Row], label_ids: list[RecordId | None]) -> None:
        while self._held and self._held[0][0] <= now:
            _, _, ticket, label, record_id = heapq.heappop(self._held)
            self._tickets.append(ticket)
            rows.append((ticket, None, label, None))
            label_ids.append(record_id)


def _as_block(rows: list[_Row]) -> Block:
    tickets, texts, labels, weights = zip(*rows, strict=True) if rows else [()] * 4
    return Block(tickets, texts, labels, weights)
