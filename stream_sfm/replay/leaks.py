"""Finds a field that gives the label away, such as one that is filled in after the fact."""

import random
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from stream_sfm.records.block import Block
from stream_sfm.records.fields import Fields

_SAMPLE = 2000
_FEWEST = 40
_SYMBOLS = 200  # kept of a text
_ALMOST_NEVER = 0.03  # of the disagreement that chance gives


class Leaks:
    """Keeps an evenly spaced sample of the labelled records."""

    def __init__(self, fields: Fields, task: str) -> None:
        self._fields, self._task = fields, task
        self._sample: list[tuple[dict[str, Any], str]] = []
        self._stride, self._records = 1, 0

    def update(self, block: Block) -> None:
        if self._fields.plain:
            return
        first, self._records = -self._records % self._stride, self._records + len(block)
        records = block.records
        for row in range(first, len(block), self._stride):
            if block.texts[row] is not None and (label := block.labels[row]) is not None:
                values = self._fields.by_name(records[row])
                kept = {
                    name: values[name][:_SYMBOLS] for name in self._fields.texts if name in values
                }
                kept |= {name: values.get(name, -np.inf) for name in self._fields.numbers}
                self._sample.append((kept, str(label)))
        while len(self._sample) > _SAMPLE:
            self._sample, self._stride = self._sample[::2], 2 * self._stride

    def found(self) -> Iterator[str]:
        sample = random.Random(0).sample(self._sample, len(self._sample))
        labels = [label for _, label in sample]
        if len(labels) - max(Counter(labels).values(), default=0) < _FEWEST / 4:
            return
        for name in (*self._fields.texts, *self._fields.numbers) if len(labels) >= _FEWEST else ():
            values = [record.get(name, "") for record, _ in sample]
            is_number = name in self._fields.numbers
            if is_number and self._task == "regression":
                leaks = _moves_together(values, labels)
            else:
                leaks = _sorts_labels(values, labels, is_number) or _spells_labels(values, labels)
            if leaks:
                yield name


def _sorts_labels(values: Sequence[Any], labels: Sequence[str], is_number: bool) -> bool:
    """Whether records with the same text, or the next number, all but always share their label."""
    ordered = sorted(zip(values, labels, strict=True), key=lambda pair: pair[0])
    pairs = [(a[1], b[1]) for a, b in pairwise(ordered) if is_number or a[0] == b[0]]
    counts = Counter(labels).values()
    by_chance = len(pairs) * (1 - sum(count * count for count in counts) / len(labels) ** 2)
    unavoidable = min(len(counts) - 1, by_chance / 4) if is_number else 0
    differing = sum(one != other for one, other in pairs) - unavoidable
    # Many distinct texts that each have one label are what a model is there to learn.
    is_category = is_number or len(set(values)) <= min(5 * len(counts), len(labels) / 2)
    return is_category and differing <= _ALMOST_NEVER * by_chance


def _spells_labels(values: Sequence[Any], labels: Sequence[str]) -> bool:
    def share(names: Sequence[str]) -> float:
        pairs = zip(values, names, strict=True)
        return sum(name.lower() in str(value).lower() for value, name in pairs) / len(values)

    own = share(labels)
    return 1 - own < _ALMOST_NEVER * (1 - share([*labels[1:], labels[0]]))


def _moves_together(values: Sequence[float], labels: Sequence[str]) -> bool:
    columns = [np.unique(one, return_inverse=True)[1] for one in (values, [*map(float, labels)])]
    return bool(columns[0].any() and abs(np.corrcoef(columns).min()) > 0.995)
