"""What a model said of a block's records: as it is served, and beside the labels."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import orjson

from stream_sfm.metrics.arrays import Flags, Floats, Ints
from stream_sfm.records.block import RecordId
from stream_sfm.records.columns import Record

if TYPE_CHECKING:
    from stream_sfm.tasks.task import Task

_NUMBERS_AT_ONCE = 1 << 13  # each is spelled as an object of its own, and should stay in the cache


@dataclass
class Predictions:
    """One prediction for each accepted record with a text, in the order of the block."""

    task: "Task"
    rows: Sequence[int]  # the records' places in the block
    ids: Sequence[RecordId | None]
    records: Sequence[Record]
    classes: Sequence[str]  # or the task's `output_names`
    outputs: Floats  # a column for each of those
    known: Ints  # how many of the columns the model had when it predicted
    novelty: Floats
    top: int | None = None  # a message has only this many classes, the likeliest first
    min_probability: float | None = None  # the model's setting

    def __len__(self) -> int:
        return len(self.rows)

    def messages(self, extra: Mapping[str, object] | None = None) -> list[bytes]:
        """Each prediction as a JSON object, with the fields of `extra` added."""
        ending = b"}"
        if extra:
            ending = b"," + to_json(dict(extra)).removeprefix(b"{")
        names = [to_json(name) for name in self.classes]
        messages: list[bytes] = []
        for start, end in pairwise(self._cuts()):
            known_names = names[: self.known[start]]
            messages += self.task.messages(self, slice(start, end), known_names, ending)
        return messages

    def lines(self) -> bytes:
        """The predictions as JSON Lines."""
        return b"\n".join([*self.messages(), b""])

    def _cuts(self) -> list[int]:
        """The edges of short runs of rows for which the model knew the same classes."""
        if len(self) == 1:  # as a server mostly has it
            return [0, 1]
        class_changes = (np.flatnonzero(np.diff(self.known)) + 1).tolist()
        numbers_a_row = max(self.top or len(self.classes), 1)
        longest_run = 1 + _NUMBERS_AT_ONCE // numbers_a_row
        return sorted({*class_changes, *range(0, len(self), longest_run), len(self)})


@dataclass
class LabelledPredictions:
    """Labels in the order in which they came, each with the prediction served for its record."""

    task: "Task"
    ids: Sequence[RecordId | None]
    records: Sequence[Record]
    classes: Sequence[str]  # as in `Predictions`, and then any that the model has not learned
    outputs: Floats  # a column for each of those
    known: Ints  # how many columns the model had when it predicted
    lag: Ints  # how many other labels came between the prediction and its own
    truth: Any  # the labels, as the array that `Task.truth` makes
    min_probability: float | None = None  # the model's setting
    # The known columns are the first ones, except for late labels: these are rows, with theirs.
    known_columns: list[tuple[list[int], Ints]] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.known)

    @cached_property
    def losses(self) -> Floats:
        """The task's loss for each prediction, or NaN where there is none."""
        return self.task.losses(self)

    @cached_property
    def misses(self) -> Flags:
        """Whether each prediction counts as wrong."""
        return self.task.misses(self)


def likeliest(proba: Floats, count: int) -> tuple[Ints, Floats]:
    """The columns of each row's largest values, and those values."""
    rows = np.arange(len(proba))
    remaining = proba.copy()
    columns = np.empty((len(proba), count), np.int64)
    for rank in range(count):  # a few passes cost much less than a sort
        columns[:, rank] = remaining.argmax(axis=1)
        remaining[rows, columns[:, rank]] = -1
    return columns, np.take_along_axis(proba, columns, axis=1)


def json_ids(ids: Sequence[RecordId | None]) -> list[bytes]:
    try:
        if isinstance(ids, range) and ids:  # the records' numbers, which need no quoting
            return orjson.dumps(list(ids))[1:-1].split(b",")
        return list(map(orjson.dumps, ids))
    except orjson.JSONEncodeError:
        return list(map(to_json, ids))


def to_json(value: object) -> bytes:
    try:
        return orjson.dumps(value)
    except orjson.JSONEncodeError:  # an id past 64 bits, or a lone surrogate
        return json.dumps(value, separators=(",", ":")).encode()


def template_text(text: bytes) -> bytes:
    """Text that stays as it is in a template for the operator %."""
    return text.replace(b"%", b"%%")
