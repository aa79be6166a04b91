"""What one partition keeps while records and labels wait for each other, and its stored form."""

import math
from collections import OrderedDict
from dataclasses import astuple, dataclass
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from stream_sfm.engine.clock import Clock

ESTIMATE = ("prediction", "low", "high")  # what a regression serves in the place of classes
_ENTRY_BYTES = 48  # stored beside an entry's id, text and probabilities


@dataclass(slots=True)
class Waiting:
    """A record that has been predicted and has no label yet."""

    text: str
    weight: float
    time: float
    turn: int  # how many labels its partition had scored
    classes: tuple[str, ...] = ()
    proba: bytes = b""  # as served: a little-endian float64 for each class
    size: int = 0


@dataclass(slots=True)
class WaitingLabel:
    """A label that has no record yet; or, with no text, the time at which an id was labelled."""

    text: str
    weight: float | None  # None takes the record's
    time: float
    size: int = 0


class _Entry(Protocol):
    text: str
    time: float
    size: int


E = TypeVar("E", bound=_Entry)


class Queue(Generic[E]):
    """Entries by id, in order of arrival."""

    def __init__(self) -> None:
        self.entries: OrderedDict[str, E] = OrderedDict()
        self.size = 0  # in bytes, as stored
        # Since `mark_stored`; until then every entry is new.
        self.added: dict[str, E] = self.entries
        self.removed: list[str] = []

    def put(self, key: str, entry: E, classes: int = 0) -> None:
        self.take(key)
        entry.size = _ENTRY_BYTES + _length(key) + _length(entry.text) + 8 * classes
        self.entries[key] = self.added[key] = entry
        self.size += entry.size

    def take(self, key: str) -> E | None:
        entry = self.entries.pop(key, None)
        if entry is not None:
            self.size -= entry.size
            if self.added is not self.entries and self.added.pop(key, None) is None:
                self.removed.append(key)
        return entry

    def expire(self, horizon: float) -> int:
        """Drop the oldest entries while they are before `horizon`; count them."""
        entries, dropped = self.entries, 0
        while entries and entries[key := next(iter(entries))].time < horizon:
            self.take(key)
            dropped += 1
        return dropped

    def make_room(self, max_count: int, max_bytes: int) -> int:
        """Drop the oldest entries while there are too many; count them."""
        entries, dropped = self.entries, 0
        while len(entries) > max_count or self.size > max_bytes:
            newest = next(reversed(entries))  # if it can never fit, the others need not go for it
            self.take(newest if entries[newest].size > max_bytes else next(iter(entries)))
            dropped += 1
        return dropped

    def mark_stored(self) -> None:
        self.added, self.removed = {}, []


class WaitingRoom:
    """The state of one partition."""

    def __init__(self) -> None:
        self.records: Queue[Waiting] = Queue()
        self.labels: Queue[WaitingLabel] = Queue()
        self.settled: Queue[WaitingLabel] = Queue()
        self.queues: tuple[Queue[Any], ...] = (self.records, self.labels, self.settled)
        self.turn = 0  # labels scored so far
        self.clock = Clock()

    def mark_stored(self) -> None:
        for queue in self.queues:
            queue.mark_stored()

    def dump(self, changes_only: bool = False) -> dict[str, Any]:
        """All of the state, or what has changed since `mark_stored`."""
        class_lists: dict[tuple[str, ...], int] = {}
        records = []
        for key, record in (self.records.added if changes_only else self.records.entries).items():
            classes = class_lists.setdefault(record.classes, len(class_lists))
            records.append([*_dump_entry(key, record), record.turn, classes, record.proba])
        labels, settled = (
            [
                _dump_entry(*item)
                for item in (queue.added if changes_only else queue.entries).items()
            ]
            for queue in (self.labels, self.settled)
        )
        now, latest, *belief = astuple(self.clock)
        data = {
            "records": records,
            "classes": [[_pack(name) for name in names] for names in class_lists],
            "labels": labels,
            "settled": settled,
            "turn": self.turn,
            "latest": latest,
            "clock": now,
            "belief": belief,
            "null_weights": True,
        }
        if changes_only:
            data["removed"] = [list(map(_pack, queue.removed)) for queue in self.queues]
        return data

    def restore(self, data: Any) -> None:
        """Take in a dump. Raises LookupError, TypeError or ValueError if it is damaged."""
        self.turn, self.clock = int(_within(data["turn"], self.turn, 2**62)), _restore_clock(data)
        for queue, keys in zip(self.queues, data.get("removed", [[]] * 3), strict=True):
            for key in keys:
                queue.take(_unpack(key))
        class_lists = [tuple(map(_unpack, names)) for names in data["classes"]]
        for *entry, turn, classes, proba in data["records"]:
            names = class_lists[classes]
            if not isinstance(proba, bytes) or len(proba) != 8 * len(names):
                raise ValueError("a prediction does not match its classes")
            key, text, weight, time = _restore_entry(*entry)
            turn = int(_within(turn, 0, self.turn))
            self.records.put(key, Waiting(text, weight, time, turn, names, proba), len(names))
        served = np.frombuffer(b"".join(record[-1] for record in data["records"]), "<f8")
        is_possible = np.isfinite(served) if ESTIMATE in class_lists else abs(served - 0.5) <= 0.5
        if not np.all(is_possible):
            raise ValueError("a probability is out of range")
        no_weight = None if data.get("null_weights") else 1  # format 1 wrote 1 for none
        for queue, entries in ((self.labels, data["labels"]), (self.settled, data["settled"])):
            for key, text, given, time in entries:
                own = None if given == no_weight else _within(given, 0)
                queue.put(_unpack(key), WaitingLabel(_unpack(text), own, _within(time)))
        self.mark_stored()


def _restore_clock(data: Any) -> Clock:
    latest = _within(data["latest"])
    now = _within(data.get("clock", latest))
    believed, strays, since = data.get("belief", (now or None, 0, 0))
    believed = None if believed is None else _within(believed)
    return Clock(now, latest, believed, int(_within(strays, 0, 2**62)), _within(since))


def _length(text: str) -> int:
    return len(text) if text.isascii() else len(_pack(text))


def _dump_entry(key: str, entry: Waiting | WaitingLabel) -> list[object]:
    return [_pack(key), _pack(entry.text), entry.weight, entry.time]


def _restore_entry(
    key: bytes, text: bytes, weight: float, time: float
) -> tuple[str, str, float, float]:
    return _unpack(key), _unpack(text), _within(weight, 0), _within(time)


def _pack(text: str) -> bytes:
    """msgpack's own strings refuse lone surrogates."""
    return text.encode("utf-8", "surrogatepass")


def _unpack(data: bytes) -> str:
    return str(data, "utf-8", "surrogatepass")


def _within(value: float, low: float = -math.inf, high: float = math.inf) -> float:
    if not (math.isfinite(value) and low <= value <= high):
        raise ValueError(f"{value} is out of range")
    return float(value)
