"""What one partition keeps while records and labels wait for each other, and its stored form."""

import math
from collections import OrderedDict
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from stream_sfm.engine.clock import Clock
from stream_sfm.tasks.registry import TASKS

OUTPUT_TYPE = np.dtype("<f8")
_OUTPUT_BYTES = OUTPUT_TYPE.itemsize
_ENTRY_BYTES = 48  # stored beside an entry's id, text and outputs
_LARGEST_COUNT = 2**62

# How a partition's labels come: with their records, or at least sometimes after them.
LABELS_INLINE = "inline"
LABELS_LATE = "late"


@dataclass(slots=True)
class WaitingRecord:
    """A record that has been predicted and has no label yet."""

    text: str  # the whole record, packed
    weight: float
    time: float
    labels_before: int  # how many labels its partition had scored
    classes: tuple[str, ...] = ()  # or the names of the task's outputs
    outputs: bytes = b""  # as served: an OUTPUT_TYPE for each of those
    size: int = 0
    vector: object = None  # the encoder's, held so that the label finds it cached; never stored


@dataclass(slots=True)
class WaitingLabel:
    """A label that has no record yet; or, with no text, the time at which an id was labelled."""

    text: str
    weight: float | None  # None takes the record's
    time: float
    size: int = 0


class _Queued(Protocol):
    """What a queue needs of the things in it."""

    text: str
    time: float
    size: int


E = TypeVar("E", bound=_Queued)


class WaitingQueue(Generic[E]):
    """Entries by id, in order of arrival, with a note of what changed since they were stored."""

    def __init__(self) -> None:
        self.entries: OrderedDict[str, E] = OrderedDict()
        self.size = 0  # in bytes, as stored
        # Since `mark_stored`; until then every entry is new.
        self.added: dict[str, E] = self.entries
        self.removed: list[str] = []

    def put(self, key: str, entry: E, outputs: int = 0) -> None:
        """Add an entry at the end. It is going to hold so many `outputs`."""
        self.take(key)
        entry.size = _ENTRY_BYTES + _length(key) + _length(entry.text) + _OUTPUT_BYTES * outputs
        self.entries[key] = entry
        self.added[key] = entry
        self.size += entry.size

    def take(self, key: str) -> E | None:
        """Remove the entry of an id, and return it if there was one."""
        entry = self.entries.pop(key, None)
        if entry is None:
            return None
        self.size -= entry.size
        if self.added is not self.entries:
            was_stored = self.added.pop(key, None) is None
            if was_stored:
                self.removed.append(key)
        return entry

    def expire(self, horizon: float) -> int:
        """Drop the oldest entries while they are before `horizon`, and count them."""
        dropped = 0
        while self.entries:
            oldest = next(iter(self.entries))
            if self.entries[oldest].time >= horizon:
                break
            self.take(oldest)
            dropped += 1
        return dropped

    def make_room(self, max_count: int, max_bytes: int) -> int:
        """Drop the oldest entries while there are too many, and count them."""
        dropped = 0
        while len(self.entries) > max_count or self.size > max_bytes:
            newest = next(reversed(self.entries))
            if self.entries[newest].size > max_bytes:  # the others need not go for its sake
                self.take(newest)
            else:
                self.take(next(iter(self.entries)))
            dropped += 1
        return dropped

    def to_store(self, changes_only: bool) -> dict[str, E]:
        return self.added if changes_only else self.entries

    def mark_stored(self) -> None:
        self.added = {}
        self.removed = []


class WaitingRoom:
    """The join's state for one partition. docs/formats.md describes its stored form."""

    def __init__(self) -> None:
        self.records: WaitingQueue[WaitingRecord] = WaitingQueue()
        self.labels: WaitingQueue[WaitingLabel] = WaitingQueue()
        self.joined_ids: WaitingQueue[WaitingLabel] = WaitingQueue()
        self.labels_scored = 0
        self.label_source: str | None = None  # noted only where a label can be in doubt
        self.clock = Clock()

    @property
    def queues(self) -> tuple[WaitingQueue[Any], ...]:
        return self.records, self.labels, self.joined_ids

    @property
    def is_empty(self) -> bool:
        return not any(queue.entries for queue in self.queues)

    def mark_stored(self) -> None:
        for queue in self.queues:
            queue.mark_stored()

    def dump(self, changes_only: bool = False) -> dict[str, Any]:
        """All of the state, or what has changed since `mark_stored`."""
        class_lists: dict[tuple[str, ...], int] = {}  # each is stored once, and has a number
        records = []
        for key, record in self.records.to_store(changes_only).items():
            class_list = class_lists.setdefault(record.classes, len(class_lists))
            served = [record.labels_before, class_list, record.outputs]
            records.append(_dump_entry(key, record) + served)
        clock = self.clock
        data = {
            "records": records,
            "classes": [list(map(_encoded, names)) for names in class_lists],
            "labels": _dump_labels(self.labels, changes_only),
            "settled": _dump_labels(self.joined_ids, changes_only),
            "turn": self.labels_scored,
            "latest": clock.latest,
            "clock": clock.now,
            "belief": [clock.watermark, clock.outliers, clock.outliers_since],
            "null_weights": True,
        }
        if self.label_source:
            data["label_source"] = self.label_source
        if changes_only:
            data["removed"] = [list(map(_encoded, queue.removed)) for queue in self.queues]
        return data

    def restore(self, data: Any) -> None:
        """Take in a dump. Raises LookupError, TypeError or ValueError if it is damaged."""
        self.labels_scored = int(_within(data["turn"], self.labels_scored, _LARGEST_COUNT))
        self.clock = _restore_clock(data)
        self.label_source = data.get("label_source")
        if self.label_source not in (None, LABELS_INLINE, LABELS_LATE):
            raise ValueError("no such source of labels")
        if "removed" in data:
            for queue, keys in zip(self.queues, data["removed"], strict=True):
                for key in keys:
                    queue.take(_decoded(key))
        class_lists = [tuple(map(_decoded, names)) for names in data["classes"]]
        self._restore_records(data["records"], class_lists)
        no_weight = None if data.get("null_weights") else 1  # format 1 wrote 1 for none
        _restore_labels(self.labels, data["labels"], no_weight)
        _restore_labels(self.joined_ids, data["settled"], no_weight)
        self.mark_stored()

    def _restore_records(self, entries: Any, class_lists: list[tuple[str, ...]]) -> None:
        all_outputs = []
        for key, text, weight, time, labels_before, class_list, outputs in entries:
            classes = class_lists[class_list]
            if not isinstance(outputs, bytes) or len(outputs) != _OUTPUT_BYTES * len(classes):
                raise ValueError("a prediction does not match its classes")
            record = WaitingRecord(
                text=_decoded(text),
                weight=_within(weight, 0),
                time=_within(time),
                labels_before=int(_within(labels_before, 0, self.labels_scored)),
                classes=classes,
                outputs=outputs,
            )
            self.records.put(_decoded(key), record, len(classes))
            all_outputs.append(outputs)
        _check_outputs(b"".join(all_outputs), class_lists)


def _check_outputs(stored: bytes, class_lists: list[tuple[str, ...]]) -> None:
    """Outputs are probabilities, unless they have the names of some task's own."""
    outputs = np.frombuffer(stored, OUTPUT_TYPE)
    if any(task.output_names in class_lists for task in TASKS.values() if task.output_names):
        is_possible = np.isfinite(outputs)
    else:
        is_possible = (outputs >= 0) & (outputs <= 1)
    if not is_possible.all():
        raise ValueError("a prediction is out of range")


def _dump_entry(key: str, entry: WaitingRecord | WaitingLabel) -> list[object]:
    return [_encoded(key), _encoded(entry.text), entry.weight, entry.time]


def _dump_labels(queue: WaitingQueue[WaitingLabel], changes_only: bool) -> list[list[object]]:
    return [_dump_entry(key, label) for key, label in queue.to_store(changes_only).items()]


def _restore_labels(queue: WaitingQueue[WaitingLabel], entries: Any, no_weight: object) -> None:
    for key, text, stored_weight, time in entries:
        weight = None if stored_weight == no_weight else _within(stored_weight, 0)
        queue.put(_decoded(key), WaitingLabel(_decoded(text), weight, _within(time)))


def _restore_clock(data: Any) -> Clock:
    latest = _within(data["latest"])
    now = _within(data.get("clock", latest))
    watermark, outliers, outliers_since = data.get("belief", (now or None, 0, 0))
    return Clock(
        now=now,
        latest=latest,
        watermark=None if watermark is None else _within(watermark),
        outliers=int(_within(outliers, 0, _LARGEST_COUNT)),
        outliers_since=_within(outliers_since),
    )


def _length(text: str) -> int:
    """The bytes that a text takes when it is stored."""
    return len(text) if text.isascii() else len(_encoded(text))


def _encoded(text: str) -> bytes:
    """A text as bytes, since msgpack's own strings refuse lone surrogates."""
    return text.encode("utf-8", "surrogatepass")


def _decoded(data: bytes) -> str:
    return str(data, "utf-8", "surrogatepass")


def _within(value: float, low: float = -math.inf, high: float = math.inf) -> float:
    """A stored number, or a ValueError if it is out of range."""
    if not (math.isfinite(value) and low <= value <= high):
        raise ValueError(f"{value} is out of range")
    return float(value)
