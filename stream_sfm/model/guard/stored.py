"""Labelled records that are kept for later, and how they are counted and run when it comes."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stream_sfm.model.ensemble import Ensemble
from stream_sfm.model.objectives.objective import Targets
from stream_sfm.model.parsing.parser import RecordParser
from stream_sfm.model.state import RECORDS
from stream_sfm.model.step import TRUSTING, Job, new_job
from stream_sfm.records.columns import Record

ALL = -1  # the key of the records' total among counts by class


class StoredRecord(NamedTuple):
    """A labelled record that is kept to be learned later."""

    text: str  # the record, packed
    label: Any
    weight: float


class StoredReader:
    """Reads one model's stored records, and runs them outside the block at hand."""

    def __init__(self, like: Ensemble, numbers: dict[Any, int]) -> None:
        # Not the ensemble itself, which must be freed once a fresh one has taken its place.
        self._settings = like.settings
        self._fields = like.fields
        self._feature_set = like.feature_set
        self._objective = like.objective
        self._numbers = numbers

    @cached_property
    def parser(self) -> RecordParser:
        """A parser of its own, as the model's is in the middle of a block."""
        return RecordParser(self._settings, self._fields, self._feature_set)

    def records(self, stored: Sequence[StoredRecord]) -> list[Record]:
        return [self._fields.unpack(one.text) for one in stored]

    def targets(self, stored: Sequence[StoredRecord]) -> Targets:
        return self._objective.targets([one.label for one in stored], self._numbers)

    def counts(self, stored: Sequence[StoredRecord]) -> Counter[int]:
        """The labels of each class, and of ALL."""
        counts = Counter({ALL: len(stored)})
        if self._objective.exclusive:  # the same as below, and much quicker for one label
            counts.update(self._numbers[one.label] for one in stored)
        elif not self._objective.columns:
            _, columns, values = self.targets(stored)
            counts.update(columns[values > 0].tolist())
        return counts

    def job(self, stored: Sequence[StoredRecord], ensemble: Ensemble) -> Job:
        """The job of teaching them to the ensemble."""
        weights = np.array([one.weight for one in stored], np.float64)
        return new_job(self.targets(stored), weights, ensemble.state.plan.outputs)

    def run(self, ensemble: Ensemble, records: Sequence[Record], job: Job, beta: float) -> None:
        """Predict records and learn their labels, with no suspicion."""
        if len(records) == 1:
            ensemble.run(self.parser.one(records[0], beta), job, 0, 1, TRUSTING)
            return
        with self.parser.many(records, beta, 1) as feed:
            ensemble.run(feed, job, 0, len(records), TRUSTING)


def interleaved(some: list[StoredRecord], others: list[StoredRecord]) -> list[StoredRecord]:
    """Two lists as one, with each spread evenly over it."""
    records = some + others
    places = np.append(np.linspace(0, 1, len(some)), np.linspace(0, 1, len(others)))
    return [records[row] for row in np.argsort(places, kind="stable")]


def learned_counts(ensemble: Ensemble) -> dict[int, int]:
    """The records that an ensemble has learned of each class, and of ALL."""
    classes = 0 if ensemble.objective.columns else ensemble.classes
    counts = ensemble.weights.classes[:classes, RECORDS].astype(np.int64).tolist()
    return {ALL: ensemble.records, **dict(enumerate(counts))}
