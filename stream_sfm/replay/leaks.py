"""Finds a field that gives the label away, such as one that is filled in after the fact."""

import random
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from stream_sfm.records.block import Block
from stream_sfm.records.fields import NEXT_TEXT, Fields
from stream_sfm.tasks.task import Task

_SAMPLE = 2000
_FEWEST_LABELS = 40
_FEWEST_IN_MINORITY = 10  # labels other than the commonest
_SYMBOLS = 200  # kept of a text
_ALMOST_NEVER = 0.03  # of the disagreement that chance gives
_VALUES_A_CLASS = 5  # a text field with more distinct values is no category
_LOCKSTEP = 0.995  # a rank correlation


class Leaks:
    """A search for such fields, in an evenly spaced sample of the labelled records."""

    def __init__(self, fields: Fields, task: Task) -> None:
        self._fields = fields
        self._task = task
        self._sample: list[tuple[dict[str, Any], str]] = []  # values by field, and the label
        self._stride = 1
        self._records = 0

    def update(self, block: Block) -> None:
        if self._fields.plain:
            return
        first = -self._records % self._stride
        self._records += len(block)
        rows = [
            row
            for row in range(first, len(block), self._stride)
            if block.texts[row] is not None and block.labels[row] is not None
        ]
        while len(self._sample) + len(rows) > _SAMPLE:
            rows = rows[len(self._sample) % 2 :: 2]
            self._sample = self._sample[::2]
            self._stride *= 2
        columns = self._fields.columns(block.records).take(rows)
        numbers = np.nan_to_num(columns.numbers, nan=-np.inf).tolist()
        for row, text, values in zip(rows, columns.texts, numbers, strict=True):
            texts = [part.strip()[:_SYMBOLS] for part in text.split(NEXT_TEXT)]
            by_field = dict(zip(self._fields.texts, texts, strict=False))
            by_field.update(zip(self._fields.numbers, values, strict=True))
            self._sample.append((by_field, str(block.labels[row])))

    def warnings(self) -> Iterator[str]:
        for name in self._found():
            yield (
                f"The field {name!r} gives the label away. Leave it out unless it is known before "
                "the label is."
            )

    def _found(self) -> Iterator[str]:
        """The names of the fields that give the label away."""
        if len(self._sample) < _FEWEST_LABELS:
            return
        sample = random.Random(0).sample(self._sample, len(self._sample))
        labels = [label for _, label in sample]
        if len(labels) - max(Counter(labels).values()) < _FEWEST_IN_MINORITY:
            return
        for name in (*self._fields.texts, *self._fields.numbers):
            values = [record.get(name, "") for record, _ in sample]
            is_number = name in self._fields.numbers
            if is_number and self._task.has_numbers:
                leaks = _moves_together(values, labels)
            else:
                leaks = _sorts_labels(values, labels, is_number) or _spells_labels(values, labels)
            if leaks:
                yield name


def _sorts_labels(values: Sequence[Any], labels: Sequence[str], is_number: bool) -> bool:
    """Whether records with the same text, or the next number, all but always share their label."""
    counts = Counter(labels).values()
    # Many distinct texts that each have one label are what a model is there to learn.
    if not is_number and len(set(values)) > min(_VALUES_A_CLASS * len(counts), len(labels) / 2):
        return False
    ordered = sorted(zip(values, labels, strict=True), key=lambda pair: pair[0])
    neighbours = 0
    differing = 0
    for (value, label), (next_value, next_label) in pairwise(ordered):
        if is_number or value == next_value:
            neighbours += 1
            if label != next_label:
                differing += 1
    chance_of_agreeing = sum(count * count for count in counts) / len(labels) ** 2
    by_chance = neighbours * (1 - chance_of_agreeing)
    unavoidable = min(len(counts) - 1, by_chance / 4) if is_number else 0
    return differing - unavoidable <= _ALMOST_NEVER * by_chance


def _spells_labels(values: Sequence[Any], labels: Sequence[str]) -> bool:
    """Whether a value all but always contains its own label, and not so another record's."""

    def share_lacking(names: Sequence[str]) -> float:
        pairs = zip(values, names, strict=True)
        return sum(name.lower() not in str(value).lower() for value, name in pairs) / len(values)

    others = [*labels[1:], labels[0]]
    return share_lacking(labels) < _ALMOST_NEVER * share_lacking(others)


def _moves_together(values: Sequence[float], labels: Sequence[str]) -> bool:
    """Whether the order of the values is that of the labels, or its reverse."""
    _, value_ranks = np.unique(values, return_inverse=True)
    _, label_ranks = np.unique([float(label) for label in labels], return_inverse=True)
    if not value_ranks.any():
        return False
    return bool(abs(np.corrcoef(value_ranks, label_ranks)[0, 1]) > _LOCKSTEP)
