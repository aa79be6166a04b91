"""The model in the labelling loop: what it learns, and what it says of a record."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import orjson

from stream_sfm.engine.engine import Engine
from stream_sfm.errors import StreamSFMError
from stream_sfm.model.explain import explain
from stream_sfm.model.model import Model
from stream_sfm.model.stretches import stretches
from stream_sfm.records.block import Block
from stream_sfm.records.canonical import canonical
from stream_sfm.records.columns import Record, text_of
from stream_sfm.support.compiled import Array
from stream_sfm.web.labelling.answers import kind_for
from stream_sfm.web.objects import as_object

# Chosen records contradict the model by design, which the guard would take for bad labels.
LOOP_SETTINGS = {"guard": "off"}
NOVELTY_WEIGHT = 0.5
_MOST_REASONS = 12
_EXPLAINED_SYMBOLS = 3000  # of a longer text, only the start is explained


class LoopModel:
    """A model with what the labelling loop asks of it."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.kind = kind_for(model.settings.task)

    def learn(self, records: Sequence[Record], labels: Sequence[str]) -> list[bool]:
        """Learn labels. Returns for each whether it had the class that was likeliest before."""
        scores = self.model.run(records, [self.kind.for_model(label) for label in labels])
        names = [canonical(name) for name in self.model.classes]
        were_right = []
        for proba, known, label in zip(scores.outputs, scores.known, labels, strict=True):
            likeliest = names[proba[:known].argmax()] if known else None
            were_right.append(likeliest in self.kind.names(label))
        return were_right

    def worth(self, records: Sequence[Record]) -> Array:
        """How much a label for each record would teach: the model's doubt, and the novelty."""
        scores = self.model.run(records)
        proba = scores.outputs
        if self.kind.has_tags:
            doubt = 2 * np.minimum(proba, 1 - proba).max(axis=1, initial=0)
        elif proba.shape[1] < 2:
            doubt = np.ones(len(records))
        else:
            second, first = np.partition(proba, -2, axis=1)[:, -2:].T
            doubt = 1 - (first - second)
        worth: Array = doubt + NOVELTY_WEIGHT * scores.novelty
        return worth

    def predictions(self, records: Sequence[Record]) -> list[dict[str, Any]]:
        """What `predict` prints for each record."""
        nothing = [None] * len(records)
        block = Block(nothing, nothing, nothing)
        block.set_records(self.model.fields.columns(records))
        outcome = Engine(self.model, learn=False).process(block)
        return list(map(orjson.loads, outcome.predictions.messages()))

    def reasons(self, record: Record) -> dict[str, Any] | None:
        """The words that push hardest for and against the likeliest class, once there are any."""
        fields = self.model.fields
        start = text_of(record)[:_EXPLAINED_SYMBOLS]
        record = start if isinstance(record, str) else record._replace(text=start)
        try:
            explanation = explain(self.model, record)
        except StreamSFMError:  # too little has been learned
            return None
        values = as_object(fields, record)
        texts: dict[str | None, str] = {name: values.get(name, "") for name in fields.texts}
        words = stretches(explanation.parts, {None: start} if fields.plain else texts)
        return {
            "label": explanation.label,
            "against": explanation.against,
            "parts": [dataclasses.asdict(word) for word in words[:_MOST_REASONS] if word.push],
        }
