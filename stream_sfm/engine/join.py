"""Joins records with the labels that come for them later, or earlier, by id.

The rules, for each id of a partition:

- A record without a label waits. A newer record with its id takes its place.
- A label finds the waiting record; if there is none yet, the label waits.
- The first label counts. Another is ignored until a new record brings the id again.
- A record that brings its own label is learned at once, and is not remembered.
- Whatever has waited longer than `max_age`, or is oldest when there is no room, expires.

Age is measured on the records' own times, so relearning a log repeats every decision. Times far in
the future expire nothing else: see `clock`.
"""

import logging
import math
import time
from collections.abc import Sequence
from typing import Any

from stream_sfm.engine.steps import Steps
from stream_sfm.engine.waiting import Queue, Waiting, WaitingLabel, WaitingRoom
from stream_sfm.errors import ModelFileError, StreamSFMError
from stream_sfm.records.block import Block, take
from stream_sfm.records.canonical import canonical
from stream_sfm.records.classes import Classes
from stream_sfm.records.columns import Record
from stream_sfm.records.fields import END_OF_TEXTS, pack

logger = logging.getLogger(__name__)

_COUNTERS = ("joined", "expired_records", "expired_labels", "repeated_ids", "repeated_labels")

# Labelled ids to remember. A second label for an older one finds no record, and expires.
_MAX_SETTLED = 10_000
_FAR_AHEAD = 3600  # seconds; a live time that is further in the future is taken for the present


class LabelJoin:
    """What waits, partition by partition. The limits hold for each partition.

    With `two_streams`, records and labels come from sources that are read at their own pace. A
    record then ages only by the labels' times and a label by the records', so that reading one
    source ahead of the other expires nothing by age. In a `live` stream, times beyond the present
    age nothing.
    """

    def __init__(
        self,
        max_age: float = 86_400.0,
        max_waiting: int = 100_000,
        *,
        max_bytes: int = 128 << 20,
        two_streams: bool = False,
        live: bool = False,
    ) -> None:
        if not max_age > 0:
            raise StreamSFMError(f"max_age must be positive, not {max_age}")
        if max_waiting < 1:
            raise StreamSFMError(f"max_waiting must be at least 1, not {max_waiting}")
        self.max_age = max_age
        self.max_waiting = max_waiting
        self.max_bytes = max_bytes
        self.two_streams = two_streams
        self.live = live
        self.crowded_out = 0  # of those that expired, how many did so for lack of room
        self.counters = dict.fromkeys(_COUNTERS, 0)
        self._rooms: dict[int, WaitingRoom] = {}

    @property
    def waiting_records(self) -> int:
        return sum(len(room.records.entries) for room in list(self._rooms.values()))

    @property
    def waiting_labels(self) -> int:
        return sum(len(room.labels.entries) for room in list(self._rooms.values()))

    @property
    def waiting_bytes(self) -> int:
        return sum(map(self.stored_bytes, list(self._rooms)))

    def stored_bytes(self, partition: int) -> int:
        """About the size of a partition's `dump`."""
        room = self._rooms.get(partition)
        return sum(queue.size for queue in room.queues) if room else 0

    def is_idle(self, block: Block, partition: int) -> bool:
        """Whether the join has no work: nothing waits, and every record brings its label."""
        room = self._rooms.get(partition)
        idle = not room or not (room.records.entries or room.labels.entries or room.settled.entries)
        return idle and None not in block.labels and None not in block.texts

    def plan(
        self,
        block: Block,
        labels: Sequence[str | None],
        partition: int,
        limit: Classes,
        refused: dict[int, str],
    ) -> Steps:
        """Turn a block into steps. Rows in `refused` are skipped; those past `limit` join them."""
        room = self._rooms.setdefault(partition, WaitingRoom())
        present = time.time() if self.live else math.inf
        given = [time.time()] * len(block) if block.times is None else map(float, block.times)
        times = [present if at > present + _FAR_AHEAD else at for at in given]
        weights = [None] * len(block) if block.weights is None else block.weights
        records = block.records
        planner = _Planner(self, room, limit)
        for row, (record_id, text, label, own_weight, now) in enumerate(
            zip(block.ids, block.texts, labels, weights, times, strict=True)
        ):
            if not limit.allows(label):
                refused.setdefault(row, limit.reason(label))
            if row in refused:
                continue
            weight = 1.0 if own_weight is None else float(own_weight)
            if record_id is None:
                planner.add_step(row, label, weight)
            elif text is None:
                late = WaitingLabel(label or "", None if own_weight is None else weight, now)
                planner.add_label(row, canonical(record_id), late)
            else:
                record = Waiting(pack(records[row]), weight, now, room.turn)
                planner.add_record(row, canonical(record_id), record, label)
            room.clock.advance(min(now, present), self.max_age)
            self._expire(room, by_label=text is None, by_record=text is not None)
        return planner.steps(records)

    def catch_up(self, partition: int) -> None:
        """Both streams are read to their ends: let the busy one age what waits for the idle one."""
        if partition in self._rooms:
            self._expire(self._rooms[partition], by_label=True, by_record=True)

    def _expire(self, room: WaitingRoom, *, by_label: bool, by_record: bool) -> None:
        horizon, counters = room.clock.now - self.max_age, self.counters
        for_records = horizon if by_label or not self.two_streams else -math.inf
        for_labels = horizon if by_record or not self.two_streams else -math.inf
        counters["expired_records"] += room.records.expire(for_records) + self._trim(room.records)
        counters["expired_labels"] += room.labels.expire(for_labels) + self._trim(room.labels)
        room.settled.expire(for_records)
        room.settled.make_room(_MAX_SETTLED, self.max_bytes)

    def _trim(self, queue: Queue[Any]) -> int:
        dropped = queue.make_room(self.max_waiting, self.max_bytes)
        if dropped and self.live and not self.crowded_out:
            logger.warning(
                "records or labels expire before max_age, since more wait than max_waiting or "
                "max_waiting_mb allows"
            )
        self.crowded_out += dropped
        return dropped

    def expire_longer(self, partition: int, max_length: int) -> int:
        """Expire the records that a model with a lower `max_length` could not learn; count them."""
        records = self._rooms.get(partition, WaitingRoom()).records
        keys = [
            key
            for key, record in records.entries.items()
            if len(record.text.partition(END_OF_TEXTS)[0]) > max_length
        ]
        for key in keys:
            records.take(key)
        self.counters["expired_records"] += len(keys)
        return len(keys)

    def drop(self, partition: int) -> None:
        """Forget a partition that has gone to another worker."""
        self._rooms.pop(partition, None)

    def dump(self, partition: int, changes_only: bool = False) -> dict[str, Any]:
        """A partition's state, or its changes since `mark_stored`, as plain data for msgpack."""
        return self._rooms.get(partition, WaitingRoom()).dump(changes_only)

    def mark_stored(self, partition: int) -> None:
        if partition in self._rooms:
            self._rooms[partition].mark_stored()

    def restore(self, partition: int, data: Any) -> None:
        """Replace a partition's state by what `dump` gave, or apply the changes that it gave."""
        try:
            before = self._rooms.pop(partition, None)
            room = before if before and "removed" in data else WaitingRoom()
            room.restore(data)
            self._rooms[partition] = room
        except (LookupError, TypeError, ValueError) as error:
            raise ModelFileError(
                f"the waiting records of partition {partition} are damaged: {error}"
            ) from None


class _Planner:
    """Applies the rules of the join to the rows of one block, and collects the steps."""

    def __init__(self, join: LabelJoin, room: WaitingRoom, limit: Classes) -> None:
        self._max_age, self._counters = join.max_age, join.counters
        self._room, self._limit = room, limit
        self._steps: list[tuple[int, str | None, float]] = []
        self._parked: dict[int, Waiting] = {}
        self._late: dict[int, tuple[Waiting, int]] = {}

    def add_record(self, row: int, key: str, record: Waiting, label: str | None) -> None:
        room, weight = self._room, record.weight
        if room.records.take(key):
            self._counters["repeated_ids"] += 1
        room.settled.take(key)
        if early := room.labels.take(key):
            if label is not None:
                self._counters["repeated_labels"] += 1
            elif record.time - early.time > self._max_age or not self._limit.allows(early.text):
                self._counters["expired_labels"] += 1
            else:
                self._counters["joined"] += 1
                room.settled.put(key, WaitingLabel("", 0.0, record.time))
                label, weight = early.text, _joint_weight(record, early)
        if label is None:
            room.records.put(key, record, len(self._limit.all))
            self._parked[len(self._steps)] = record
        self.add_step(row, label, weight)

    def add_label(self, row: int, key: str, label: WaitingLabel) -> None:
        room = self._room
        if earlier := room.settled.entries.get(key) or room.labels.entries.get(key):
            if label.time - earlier.time <= self._max_age:
                self._counters["repeated_labels"] += 1
                return
            room.settled.take(key)  # the clock is slow to expire it
            self._counters["expired_labels"] += bool(room.labels.take(key))
        record = room.records.take(key)
        if record is None:
            room.labels.put(key, label)
        elif label.time - record.time > self._max_age:
            self._counters["expired_records"] += 1
            room.labels.put(key, label)
        else:
            self._counters["joined"] += 1
            room.settled.put(key, WaitingLabel("", 0.0, label.time))
            self._late[len(self._steps)] = (record, room.turn - record.turn)
            self.add_step(row, label.text, _joint_weight(record, label))

    def add_step(self, row: int, label: str | None, weight: float) -> None:
        self._steps.append((row, label, weight))
        if label is not None:
            self._limit.add(label)
            self._room.turn += 1

    def steps(self, records: Sequence[Record]) -> Steps:
        """The step of a late label still has that row's own record, which is none."""
        rows, labels, weights = zip(*self._steps, strict=True) if self._steps else [()] * 3
        return Steps(rows, take(records, rows), labels, weights, self._parked, self._late)


def _joint_weight(record: Waiting, label: WaitingLabel) -> float:
    """The label's own weight if it has one, else the record's."""
    return record.weight if label.weight is None else label.weight
