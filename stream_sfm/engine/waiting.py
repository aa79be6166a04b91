"""What one partition keeps while records and labels wait for each other, and its stored form."""

import math
from collections import OrderedDict
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import numpy as np


@dataclass(slots=True)
class Waiting:
    """A record that has been predicted and has no label yet."""

    text: str
    weight: float
    time: float
    turn: int  # how many labels its partition had scored
    classes: tuple[str, ...] = ()
    proba: bytes = b""  # as served: a little-endian float64 for each class


@dataclass(slots=True)
class WaitingLabel:
    """A label that has no record yet; or, with no text, the time at which an id was labelled."""

    text: str
    weight: float | None  # None takes the record's
    time: float


class _Entry(Protocol):
    text: str
    time: float


E = TypeVar("E", bound=_Entry)


class Queue(Generic[E]):
    """Entries by id, in order of arrival."""

    def __init__(self) -> None:
        self.entries: OrderedDict[str, E] = OrderedDict()
        self._symbols = 0

    def put(self, key: str, entry: E) -> None:
        self.entries[key] = entry
        self._symbols += len(key) + len(entry.text)

    def take(self, key: str) -> E | None:
        entry = self.entries.pop(key, None)
        if entry is not None:
            self._symbols -= len(key) + len(entry.text)
        return entry

    def expire(self, horizon: float, max_count: int, max_symbols: int) -> int:
        """Drop the oldest entries while they are before `horizon` or too many; count them."""
        entries, dropped = self.entries, 0
        while entries and (
            len(entries) > max_count
            or self._symbols > max_symbols
            or entries[next(iter(entries))].time < horizon
        ):
            self.take(next(iter(entries)))
            dropped += 1
        return dropped


class WaitingRoom:
    """The state of one partition."""

    def __init__(self) -> None:
        self.records: Queue[Waiting] = Queue()
        self.labels: Queue[WaitingLabel] = Queue()
        self.settled: Queue[WaitingLabel] = Queue()
        self.turn = 0  # labels scored so far
        self.latest = 0.0  # the time of the last record or label
        self.clock = 0.0  # the earlier of the last two times

    def dump(self) -> dict[str, Any]:
        class_lists: dict[tuple[str, ...], int] = {}
        records = []
        for key, record in self.records.entries.items():
            classes = class_lists.setdefault(record.classes, len(class_lists))
            records.append([*_dump_entry(key, record), record.turn, classes, record.proba])
        return {
            "records": records,
            "classes": [[_pack(name) for name in names] for names in class_lists],
            "labels": [_dump_entry(*item) for item in self.labels.entries.items()],
            "settled": [_dump_entry(*item) for item in self.settled.entries.items()],
            "turn": self.turn,
            "latest": self.latest,
            "clock": self.clock,
            "null_weights": True,
        }

    @classmethod
    def restore(cls, data: Any) -> "WaitingRoom":
        """Raises LookupError, TypeError or ValueError unless `data` is as `dump` gives it."""
        room = cls()
        room.turn, room.latest = int(_within(data["turn"], 0, 2**62)), _within(data["latest"])
        room.clock = _within(data.get("clock", room.latest))
        class_lists = [tuple(map(_unpack, names)) for names in data["classes"]]
        for *entry, turn, classes, proba in data["records"]:
            names = class_lists[classes]
            if not isinstance(proba, bytes) or len(proba) != 8 * len(names):
                raise ValueError("a prediction does not match its classes")
            key, text, weight, time = _restore_entry(*entry)
            turn = int(_within(turn, 0, room.turn))
            room.records.put(key, Waiting(text, weight, time, turn, names, proba))
        served = np.frombuffer(b"".join(r.proba for r in room.records.entries.values()), "<f8")
        if not np.all((served >= 0) & (served <= 1)):
            raise ValueError("a probability is out of range")
        no_weight = None if data.get("null_weights") else 1  # format 1 wrote 1 for none
        for queue, entries in ((room.labels, data["labels"]), (room.settled, data["settled"])):
            for key, text, given, time in entries:
                own = None if given == no_weight else _within(given, 0)
                queue.put(_unpack(key), WaitingLabel(_unpack(text), own, _within(time)))
        return room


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
