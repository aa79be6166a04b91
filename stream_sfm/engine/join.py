"""Joins records with the labels that come for them later, or earlier, by id.

The rules, for each id of a partition:

- A row with a label and no text is a late label if its id waits or was lately joined, whatever
  else it carries.
- A record without a label waits. A newer record with its id takes its place.
- A label finds the waiting record; if there is none yet, the label waits.
- A label that carries its record never waits: if that record is not waiting, its copy is learned.
- The first label counts. Another is ignored until a new record brings the id again.
- A record that brings its own label is learned at once, and is not remembered.
- A change event that only restates a row means what `records.changes.resolve` makes of it.
- Whatever has waited longer than `max_age`, or is oldest when there is no room, expires.

Age is measured on the records' own times, so relearning a log repeats every decision. Times far in
the future expire nothing else: see `clock`.
"""

import logging
import math
import time
from collections.abc import Sequence
from typing import Any

from stream_sfm.engine.steps import LateLabel, Steps
from stream_sfm.engine.waiting import (
    LABELS_INLINE,
    LABELS_LATE,
    WaitingLabel,
    WaitingQueue,
    WaitingRecord,
    WaitingRoom,
)
from stream_sfm.errors import ModelFileError, StreamSFMError
from stream_sfm.records.block import Block, take
from stream_sfm.records.canonical import canonical
from stream_sfm.records.changes import Change, resolve
from stream_sfm.records.classes import Classes
from stream_sfm.records.columns import Record
from stream_sfm.records.fields import END_OF_TEXTS, pack
from stream_sfm.records.proto_defaults import LabelDoubt

logger = logging.getLogger(__name__)

_COUNTERS = ("joined", "expired_records", "expired_labels", "repeated_ids", "repeated_labels")

# Labelled ids to remember. A second label for an older one finds no record, and expires.
_MAX_JOINED_IDS = 10_000
_FAR_AHEAD = 3600  # seconds; a live time that is further in the future is taken for the present


class LabelJoin:
    """The records and labels that wait for each other. The limits hold for each partition.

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
        if block.changes or (room and not room.is_empty):
            return False
        if block.label_doubts and not (room and room.label_source == LABELS_INLINE):
            return False
        return None not in block.labels and None not in block.texts

    def plan(
        self,
        block: Block,
        labels: Sequence[str | None],
        partition: int,
        classes: Classes,
        refused: dict[int, str],
    ) -> Steps:
        """Turn a block into steps, skipping the rows in `refused`.

        `classes` gains those that the steps bring. Rows that find no room there join `refused`.
        """
        room = self._rooms.setdefault(partition, WaitingRoom())
        present = time.time() if self.live else math.inf
        times = _row_times(block, present)
        weights = [None] * len(block) if block.weights is None else block.weights
        records = block.records
        planner = _Planner(self, room, classes)
        rows = zip(block.ids, block.texts, labels, weights, times, strict=True)
        for row, (record_id, text, label, given_weight, row_time) in enumerate(rows):
            if not classes.allows(label):
                refused.setdefault(row, classes.reason(label))
            if row in refused:
                continue
            weight = 1.0 if given_weight is None else float(given_weight)
            change = block.changes[row] if block.changes else None
            if change and change.needs_history and record_id is not None:
                packed = "" if text is None else pack(records[row])
                record = WaitingRecord(packed, weight, row_time, room.labels_scored)
                late = None if label is None else WaitingLabel(label, given_weight, row_time)
                planner.add_restated_row(row, canonical(record_id), change, record, late)
            elif record_id is None:
                planner.add_step(row, label, weight)
            elif text is None:
                label_weight = None if given_weight is None else weight
                late = WaitingLabel(label or "", label_weight, row_time)
                carried = block.carried[row] if block.carried else None
                planner.add_label(row, canonical(record_id), late, carried)
            elif label is not None and _is_label_with_fields(block, row, room):
                text = None
                # It was read as a record, which has a weight of 1 if it gives none.
                label_weight = None if weight == 1 else weight
                late = WaitingLabel(label, label_weight, row_time)
                planner.add_label(row, canonical(record_id), late, None)
            else:
                if block.label_doubts and not _is_label_meant(block.label_doubts[row], room):
                    label = None
                record = WaitingRecord(pack(records[row]), weight, row_time, room.labels_scored)
                planner.add_record(row, canonical(record_id), record, label)
            if block.label_doubts:
                _note_label_source(room, block.label_doubts[row], is_late=text is None)
            room.clock.advance(min(row_time, present), self.max_age)
            self._expire(room, by_label=text is None, by_record=text is not None)
        return planner.steps(records)

    def catch_up(self, partition: int) -> None:
        """Both streams are read to their ends: let the busy one age what waits for the idle one."""
        if partition in self._rooms:
            self._expire(self._rooms[partition], by_label=True, by_record=True)

    def _expire(self, room: WaitingRoom, *, by_label: bool, by_record: bool) -> None:
        """Drop what is too old or finds no room, now that a label or a record has set the clock."""
        horizon = room.clock.now - self.max_age
        if by_label or not self.two_streams:
            self.counters["expired_records"] += room.records.expire(horizon)
            room.joined_ids.expire(horizon)
        if by_record or not self.two_streams:
            self.counters["expired_labels"] += room.labels.expire(horizon)
        self.counters["expired_records"] += self._make_room(room.records)
        self.counters["expired_labels"] += self._make_room(room.labels)
        room.joined_ids.make_room(_MAX_JOINED_IDS, self.max_bytes)

    def _make_room(self, queue: WaitingQueue[Any]) -> int:
        """Bring a queue within the limits, and count what had to go."""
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
        too_long = []
        for key, record in records.entries.items():
            texts, _, _ = record.text.partition(END_OF_TEXTS)
            if len(texts) > max_length:
                too_long.append(key)
        for key in too_long:
            records.take(key)
        self.counters["expired_records"] += len(too_long)
        return len(too_long)

    def drop(self, partition: int) -> None:
        """Forget a partition that has gone to another worker."""
        self._rooms.pop(partition, None)

    def dump(self, partition: int, changes_only: bool = False) -> dict[str, Any]:
        """A partition's state, or its changes since `mark_stored`, as plain data for msgpack."""
        return self._rooms.get(partition, WaitingRoom()).dump(changes_only)

    def mark_stored(self, partition: int) -> None:
        """Count a partition's changes from here on."""
        if partition in self._rooms:
            self._rooms[partition].mark_stored()

    def restore(self, partition: int, data: Any) -> None:
        """Replace a partition's state by what `dump` gave, or apply the changes that it gave."""
        try:
            room = self._rooms.pop(partition, None)
            if room is None or "removed" not in data:
                room = WaitingRoom()
            room.restore(data)
            self._rooms[partition] = room
        except (LookupError, TypeError, ValueError) as error:
            raise ModelFileError(
                f"the waiting records of partition {partition} are damaged: {error}"
            ) from None


def _is_label_with_fields(block: Block, row: int, room: WaitingRoom) -> bool:
    """Whether a labelled row that was read as a record is a late label after all."""
    if block.brings_text(row):
        return False
    record_id = block.ids[row]
    assert record_id is not None
    key = canonical(record_id)
    return key in room.records.entries or key in room.joined_ids.entries


def _is_label_meant(doubt: LabelDoubt, room: WaitingRoom) -> bool:
    """Whether a record's label counts, in a format where it may be a field that was never set.

    It goes by how the partition's other labels come. Before any has, a zero counts and an empty
    list does not: a schema can mark a number as optional, but not a list.
    """
    if doubt is LabelDoubt.NONE:
        return True
    if room.label_source is None:
        return doubt is LabelDoubt.ZERO
    return room.label_source == LABELS_INLINE


def _note_label_source(room: WaitingRoom, doubt: LabelDoubt, is_late: bool) -> None:
    """Remember how labels come. After one that was late, records can always come without."""
    if not is_late:
        if doubt is LabelDoubt.NONE and room.label_source is None:
            room.label_source = LABELS_INLINE
        return
    if room.label_source != LABELS_LATE and room.labels.entries and room.labels_scored:
        logger.warning(
            "a late label has come, so records whose label was only unset may have been learned as "
            "if it were 0, false or empty: make the label's field optional in the schema, or send "
            "labels to a label_topic"
        )
    room.label_source = LABELS_LATE


def _row_times(block: Block, present: float) -> list[float]:
    """The time of each row. One that is far ahead of the present is taken for the present."""
    given = [time.time()] * len(block) if block.times is None else map(float, block.times)
    return [present if row_time > present + _FAR_AHEAD else row_time for row_time in given]


class _Planner:
    """The rules of the join, applied to the rows of one block in turn. It collects the steps."""

    def __init__(self, join: LabelJoin, room: WaitingRoom, classes: Classes) -> None:
        self._max_age = join.max_age
        self._counters = join.counters
        self._room = room
        self._classes = classes
        self._rows: list[int] = []
        self._labels: list[str | None] = []
        self._weights: list[float] = []
        self._now_waiting: dict[int, WaitingRecord] = {}
        self._late: dict[int, LateLabel] = {}

    def add_record(self, row: int, key: str, record: WaitingRecord, label: str | None) -> None:
        """Serve a record. It is learned if it brings its label or finds one, and else it waits."""
        room = self._room
        if room.records.take(key):
            self._counters["repeated_ids"] += 1
        room.joined_ids.take(key)
        early = room.labels.take(key)
        if label is not None:
            if early:
                self._counters["repeated_labels"] += 1
            self.add_step(row, label, record.weight)
            return
        if early:
            is_in_time = record.time - early.time <= self._max_age
            if is_in_time and self._classes.allows(early.text):
                self._join(row, key, record, early, record.time)
                return
            self._counters["expired_labels"] += 1
        room.records.put(key, record, len(self._classes.all))
        self._now_waiting[len(self._rows)] = record
        self.add_step(row, None, record.weight)

    def add_label(
        self, row: int, key: str, label: WaitingLabel, carried: str | None = None
    ) -> None:
        """Bring a label to its waiting record. If there is none, it waits or uses `carried`."""
        room = self._room
        earlier = room.joined_ids.entries.get(key) or room.labels.entries.get(key)
        if earlier:
            if label.time - earlier.time <= self._max_age:
                self._counters["repeated_labels"] += 1
                return
            # The earlier label is too old to count, though the clock has not yet expired it.
            room.joined_ids.take(key)
            if room.labels.take(key):
                self._counters["expired_labels"] += 1
        if carried and not self._is_waiting(key, carried, label.time):
            self._learn_carried(row, key, carried, label)
            return
        record = room.records.take(key)
        if record is None:
            room.labels.put(key, label)
        elif label.time - record.time > self._max_age:
            self._counters["expired_records"] += 1
            room.labels.put(key, label)
        else:
            lag = room.labels_scored - record.labels_before
            self._late[len(self._rows)] = LateLabel(record, lag)
            self._join(row, key, record, label, label.time)

    def _is_waiting(self, key: str, packed: str, now: float) -> bool:
        """Whether this very record waits under the id, and is not too old."""
        record = self._room.records.entries.get(key)
        if record is None or now - record.time > self._max_age:
            return False
        return record.text.strip() == packed

    def _learn_carried(self, row: int, key: str, packed: str, label: WaitingLabel) -> None:
        """Learn a label's own copy of its record, without serving it."""
        room = self._room
        record = WaitingRecord(packed, 1.0, label.time, room.labels_scored)
        self._late[len(self._rows)] = LateLabel(record, 0, was_served=False)
        self._join(row, key, record, label, label.time)
        newer = room.records.entries.get(key)
        if newer and newer.text.strip() != packed:  # it has taken the id, and needs its own label
            room.joined_ids.take(key)

    def add_restated_row(
        self, row: int, key: str, change: Change, record: WaitingRecord, label: WaitingLabel | None
    ) -> None:
        """Take a table's row for a record, a label or nothing, by what is known of its id."""
        room = self._room
        waiting = room.records.entries.get(key)
        was_labelled = key in room.joined_ids.entries
        meaning = resolve(
            change,
            has_label=label is not None,
            is_waiting=waiting is not None,
            is_edited=waiting is not None and waiting.text != record.text,
            was_labelled=was_labelled,
        )
        if meaning is Change.LABEL and label is not None:
            self.add_label(row, key, label)
            return
        if meaning is Change.RECORD:
            self.add_record(row, key, record, label.text if label else None)
        if change is Change.UPSERT and (was_labelled or label is not None):
            # Nothing else will tell its next update from a new row.
            room.joined_ids.put(key, WaitingLabel("", 0.0, record.time))

    def _join(
        self, row: int, key: str, record: WaitingRecord, label: WaitingLabel, row_time: float
    ) -> None:
        """Learn a record with its label, and remember that its id has had one."""
        self._counters["joined"] += 1
        self._room.joined_ids.put(key, WaitingLabel("", 0.0, row_time))
        weight = record.weight if label.weight is None else label.weight
        self.add_step(row, label.text, weight)

    def add_step(self, row: int, label: str | None, weight: float) -> None:
        self._rows.append(row)
        self._labels.append(label)
        self._weights.append(weight)
        if label is not None:
            self._classes.add(label)
            self._room.labels_scored += 1

    def steps(self, records: Sequence[Record]) -> Steps:
        """The plan. The step of a late label still has that row's own record, which is none."""
        return Steps(
            self._rows,
            take(records, self._rows),
            self._labels,
            self._weights,
            self._now_waiting,
            self._late,
        )
