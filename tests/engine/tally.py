"""A learner simple enough to follow by hand, and helpers that feed it through the engine."""

from collections import Counter

import numpy as np

from stream_sfm.model.model import Scores
from stream_sfm.model.settings import Settings
from stream_sfm.records.block import Block
from stream_sfm.records.fields import Fields
from stream_sfm.tasks.predictions import LabelledPredictions
from stream_sfm.tasks.registry import TASKS


class Tally:
    """Predicts each class's weight so far, and keeps a list of what it learned."""

    fields, vector_lengths = Fields(), ()
    guard_facts = dict

    def __init__(self, **settings):
        self.settings = Settings(**settings)
        self.counts = Counter()
        self.learned = []

    @property
    def classes(self):
        return list(self.counts)

    def refusals(self, texts, labels, weights):
        limit = self.settings.max_length
        return {row: "too long" for row, text in enumerate(texts) if len(text) > limit}

    def run(self, texts, labels, weights, threads):
        served = []
        for row, text in enumerate(texts):
            served.append([count / self.counts.total() for count in self.counts.values()])
            if labels is not None and labels[row] is not None:
                self.counts[labels[row]] += 1 if weights is None else weights[row]
                self.learned.append((text, labels[row]))
        assert len(self.counts) <= self.settings.max_classes
        proba = np.zeros((len(texts), len(self.counts)))
        for row, values in enumerate(served):
            proba[row, : len(values)] = values
        known = np.array([len(values) for values in served], np.int64)
        return Scores(proba, known, np.zeros(len(texts)))


def block(*rows):
    """A block from rows of (id, text, label) or (id, text, label, time)."""
    ids, texts, labels = ([row[column] for row in rows] for column in range(3))
    return Block(ids, texts, labels, times=[row[3] if len(row) > 3 else 0 for row in rows])


def pairs(outcome):
    """What was scored, as (text, label, served probabilities, lag)."""
    scored = outcome.labelled
    return [
        (
            text,
            scored.classes[truth],
            {c: p for c, p in zip(scored.classes, row, strict=True) if p},
            lag,
        )
        for text, truth, row, lag in zip(
            scored.records, scored.truth, scored.outputs, scored.lag, strict=True
        )
    ]


def scored(proba, truth):
    """The scores of a model that knew every class."""
    rows, classes = proba.shape
    names = [str(column) for column in range(classes)]
    known, lag = np.full(rows, classes), np.zeros(rows, np.int64)
    task = TASKS["classification"]
    return LabelledPredictions(task, range(rows), [""] * rows, names, proba, known, lag, truth)
