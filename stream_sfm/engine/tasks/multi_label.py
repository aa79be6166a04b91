"""Any number of tags a record."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from stream_sfm.engine.outcome import (
    PROBABILITY_FLOOR,
    Floats,
    Predictions,
    Served,
    json_ids,
    likeliest,
)
from stream_sfm.engine.steps import Steps
from stream_sfm.engine.tasks.task import Task
from stream_sfm.errors import RecordError
from stream_sfm.records.block import Label
from stream_sfm.records.canonical import canonical
from stream_sfm.records.classes import Classes
from stream_sfm.records.labels import unpack_tags
from stream_sfm.records.tags import Tags

THRESHOLD = 0.5  # a tag is predicted above this probability
RANKS = (1, 3, 5)
_LISTED = 20  # the likeliest tags in a message, unless more are predicted


class _TagClasses(Classes):
    """A label is allowed if there is room for all its tags."""

    def allows(self, label: Label | None) -> bool:
        new = () if label is None else self._new(label)
        return not new or len(self.all) + len(new) <= self.limit

    def add(self, label: Label | None) -> None:
        if not self.allows(label):
            raise RecordError(self.reason(label))
        for tag in () if label is None else self._new(label):
            if self.find(tag) is None:  # two of them may be spellings of one
                self.append(tag)

    def reason(self, label: Label | None) -> str:
        return super().reason(self._new(label or "")[-1])

    def _new(self, label: Label) -> list[Label]:
        return [tag for tag in chain(*unpack_tags(label)) if self.find(tag) is None]


class TagPredictions(Predictions):
    def _filled_in(self, rows: slice, names: list[bytes], ending: bytes) -> Iterator[bytes]:
        proba = self.proba[rows, : len(names)]
        predicted = np.count_nonzero(proba > THRESHOLD, axis=1).tolist()
        columns, values = likeliest(proba, min(max(self.top or _LISTED, *predicted), len(names)))
        each = columns.tolist(), values.tolist(), predicted, self.novelty[rows].tolist()
        for name, order, ranked, count, novelty in zip(
            json_ids(self.ids[rows]), *each, strict=True
        ):
            tags = [names[column] for column in order]
            pairs = zip(tags[: self.top or max(_LISTED, count)], ranked, strict=False)
            listed = b",".join(map(b"%b:%r".__mod__, pairs))
            parts = name, b",".join(tags[:count]), listed, novelty, ending
            yield b'{"id":%b,"prediction":[%b],"proba":{%b},"novelty":%r%b' % parts


@dataclass
class ScoredTags(Served):
    task: ClassVar[str] = "multi-label"

    truth: NDArray[np.int8]  # a column for each tag: 1, 0, or -1 for unknown

    @cached_property
    def losses(self) -> Floats:
        """Log loss, summed over a record's tags. One not yet met scores as such a class does."""
        guess = 1 / np.maximum(self.known + 1, 2)
        rows, columns = np.nonzero(self.truth)
        right, given = 1 - self.proba, self.proba[rows, columns]
        given = np.where(given > 0, given, guess[rows])
        right[rows, columns] = np.where(self.truth[rows, columns] > 0, given, 1)
        losses: Floats = -np.log(np.maximum(right, PROBABILITY_FLOOR)).sum(axis=1)
        return losses

    @cached_property
    def hits(self) -> NDArray[np.bool_]:
        """Whether the likeliest tag is present, the next likeliest, and so on. Unknown ones are
        passed over."""
        count = min(RANKS[-1], len(self.classes))
        columns, proba = likeliest(np.where(self.truth < 0, 0, self.proba), count)
        found = (np.take_along_axis(self.truth, columns, axis=1) > 0) & (proba > 0)
        return np.pad(found, ((0, 0), (0, RANKS[-1] - count)))

    @property
    def misses(self) -> NDArray[np.bool_]:
        return ~self.hits[:, 0]


def _for_model(steps: Steps, classes: Classes) -> Sequence[Tags | None]:
    found: dict[str | None, Any] = {
        label: Tags._make(tuple(map(classes.find, tags)) for tags in unpack_tags(label))
        for label in set(steps.labels)
        if label is not None
    }
    return list(map(found.get, steps.labels))


def _judged(served: Served, labels: Sequence[Tags]) -> ScoredTags:
    columns = {name: column for column, name in enumerate(served.classes)}
    truth = np.zeros(served.proba.shape, np.int8)
    for row, tags in enumerate(labels):
        for some, value in ((tags.unknown, -1), (tags.present, 1)):
            for tag in some:
                truth[row, columns[canonical(tag)]] = value
    return ScoredTags(**vars(served), truth=truth)


TASK = Task(
    classes=_TagClasses,
    for_model=_for_model,
    classes_in=lambda labels: [*map(canonical, dict.fromkeys(chain(*chain(*labels))))],
    predictions=TagPredictions,
    judged=_judged,
)
