"""What the engine hands back for a block: predictions, and the labels that judged them."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar, Protocol

import numpy as np
import orjson
from numpy.typing import NDArray

from stream_sfm.records.block import RecordId
from stream_sfm.records.columns import Record

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

PROBABILITY_FLOOR = 1e-6
_NUMBERS_AT_ONCE = 1 << 13  # each is spelled as an object of its own, and should stay in the cache


@dataclass
class Predictions:
    """One prediction for each accepted record with a text, in the order of the block."""

    rows: Sequence[int]  # the records' places in the block
    ids: Sequence[RecordId | None]
    texts: Sequence[Record]
    classes: Sequence[str]
    proba: Floats  # a column for each class
    known: Ints  # how many of the classes the model had met
    novelty: Floats
    top: int | None = None  # a message has only this many classes, the likeliest first

    def __len__(self) -> int:
        return len(self.rows)

    def messages(self, extra: Mapping[str, object] | None = None) -> list[bytes]:
        """Each prediction as a JSON object, with the fields of `extra` added."""
        ending = b"," + to_json(dict(extra))[1:] if extra else b"}"
        names = [to_json(name) for name in self.classes]
        changes = (np.flatnonzero(np.diff(self.known)) + 1).tolist()
        step = 1 + _NUMBERS_AT_ONCE // max(self.top or len(names), 1)
        cuts = sorted({*changes, *range(0, len(self), step), len(self)})
        messages: list[bytes] = []
        for start, end in pairwise(cuts):
            messages += self._filled_in(slice(start, end), names[: self.known[start]], ending)
        return messages

    def lines(self) -> bytes:
        """The predictions as JSON Lines."""
        return b"\n".join([*self.messages(), b""])

    def _filled_in(self, rows: slice, names: list[bytes], ending: bytes) -> Iterator[bytes]:
        """Rows with the same classes share a template: several times as fast as a dict each."""
        proba = self.proba[rows, : len(names)]
        best = map((names or [b"null"]).__getitem__, _best(proba).tolist())
        if self.top:
            columns, proba = likeliest(proba, min(self.top, len(names)))
            fields = [b"%b:%b"] * proba.shape[1]
        else:
            fields = [name.replace(b"%", b"%%") + b":%b" for name in names]
        template = b'{"id":%b,"prediction":%b,"proba":{' + b",".join(fields) + b'},"novelty":%b'
        template += ending.replace(b"%", b"%%")
        numbers = np.column_stack([proba, self.novelty[rows]]).ravel()
        spelled = iter(orjson.dumps(numbers, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1].split(b","))
        each: list[Iterator[bytes]] = [spelled]
        if self.top:
            each.insert(0, map(names.__getitem__, columns.ravel().tolist()))
        values = zip(json_ids(self.ids[rows]), best, *each * len(fields), spelled, strict=True)
        return map(template.__mod__, values)


class Judged(Protocol):
    """Served predictions beside their labels, in the order in which the labels came."""

    ids: Sequence[RecordId | None]
    texts: Sequence[Record]
    task: ClassVar[str]

    def __len__(self) -> int: ...
    @property
    def losses(self) -> Floats: ...  # NaN where there is none
    @property
    def misses(self) -> NDArray[np.bool_]: ...


@dataclass
class Served:
    """What the model had said of each record whose label has come."""

    ids: Sequence[RecordId | None]
    texts: Sequence[Record]
    classes: Sequence[str]  # the model's, then any that it has not learned
    proba: Floats  # a column for each class
    known: Ints  # how many classes the model had met when it predicted
    lag: Ints  # how many other labels came between the prediction and its own
    # For rows with late labels, the columns of those classes. For the others they are the first.
    columns_then: list[tuple[list[int], Ints]]

    def __len__(self) -> int:
        return len(self.known)


@dataclass
class Scored:
    """`Judged`, for a class a record."""

    task: ClassVar[str] = "classification"

    ids: Sequence[RecordId | None]
    texts: Sequence[Record]
    classes: Sequence[str]  # the model's, then any that it has not learned
    proba: Floats  # a column for each class
    truth: Ints  # the label's column
    known: Ints  # how many classes the model had met when it predicted
    foreseen: NDArray[np.bool_]  # whether the label's class was among them
    lag: Ints  # how many other labels came between the prediction and its own

    def __len__(self) -> int:
        return len(self.truth)

    @cached_property
    def predicted(self) -> Ints:
        """The column of the likeliest class; -1 where the model knew none."""
        return np.where(self.known > 0, _best(self.proba), -1)

    @cached_property
    def misses(self) -> NDArray[np.bool_]:
        misses: NDArray[np.bool_] = self.predicted != self.truth
        return misses

    @cached_property
    def true_proba(self) -> Floats:
        return self.proba[np.arange(len(self)), self.truth]

    @cached_property
    def losses(self) -> Floats:
        """Log loss. A class that the model had not met scores as an even guess with it added."""
        guess = 1 / np.maximum(self.known + 1, 2)
        proba = np.where(self.foreseen, self.true_proba, guess)
        losses: Floats = -np.log(np.maximum(proba, PROBABILITY_FLOOR))
        return losses


@dataclass
class Outcome:
    predictions: Predictions
    scored: Any  # `Judged`, in the form of the task
    refused: dict[int, str]  # place in the block -> reason


def _best(proba: Floats) -> Ints:
    return proba.argmax(axis=1) if proba.shape[1] else np.zeros(len(proba), np.int64)


def likeliest(proba: Floats, count: int) -> tuple[Ints, Floats]:
    """Each row's largest values and their columns. A few passes cost much less than a sort."""
    left, rows = proba.copy(), np.arange(len(proba))
    columns = np.empty((len(proba), count), np.int64)
    for place in range(count):
        columns[:, place] = left.argmax(axis=1)
        left[rows, columns[:, place]] = -1
    return columns, np.take_along_axis(proba, columns, axis=1)


def json_ids(ids: Sequence[RecordId | None]) -> list[bytes]:
    try:
        return list(map(orjson.dumps, ids))
    except orjson.JSONEncodeError:
        return list(map(to_json, ids))


def to_json(value: object) -> bytes:
    try:
        return orjson.dumps(value)
    except orjson.JSONEncodeError:  # an id past 64 bits, or a lone surrogate
        return json.dumps(value, separators=(",", ":")).encode()
