"""A model's answers to the records of requests, as JSON."""

import dataclasses
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

from stream_sfm.engine.engine import Engine
from stream_sfm.errors import RecordError
from stream_sfm.model.explain import explain
from stream_sfm.model.model import Model, Scores
from stream_sfm.records.columns import Record
from stream_sfm.records.validator import Faults
from stream_sfm.tasks.predictions import to_json
from stream_sfm.web.objects import ObjectReader

Answers = list[bytes] | RecordError  # one for each record of a request, or why it is refused


class Answerer:
    """Predicts and explains with one model, which it never changes."""

    def __init__(self, model: Model, top: int | None = None) -> None:
        self.model = model
        self._engine = Engine(model, learn=False, top=top)
        self._reader = ObjectReader(model.fields, model.input_layout.id)

    def predict(self, requests: Sequence[list[Any]]) -> list[Answers]:
        """Predict the records of several requests as one block. A bad one fails only its own."""
        faults: Faults = {}
        block = self._reader.block([record for one in requests for record in one], faults)
        block.ids = _numbered(block.ids, requests)
        if not faults:
            with suppress(RecordError):  # it is rare, so the record is looked for only afterwards
                messages = iter(self._engine.served(block, self._scores(block.records)).messages())
                return [list(islice(messages, len(records))) for records in requests]
        if len(requests) == 1:
            return [_first_fault(faults or self._engine.refusals(block), len(block))]
        return [self.predict([records])[0] for records in requests]

    def _scores(self, records: Sequence[Record]) -> Scores:
        if len(records) == 1:
            return self.model.run_one(records[0])
        return self.model.run(records)

    def explain(self, records: list[Any], label: str | None) -> list[bytes]:
        """Explain each record's prediction, or else `label`."""
        faults: Faults = {}
        block = self._reader.block(records, faults)
        faults = faults or self._engine.refusals(block)
        if faults:
            raise _first_fault(faults, len(block))
        explanations = [explain(self.model, record, label) for record in block.records]
        return [to_json(dataclasses.asdict(one)) for one in explanations]


def _numbered(ids: Sequence[Any], requests: Sequence[list[Any]]) -> list[Any]:
    """The ids. A request that has none is numbered from 1, as a file is."""
    numbered: list[Any] = []
    for records in requests:
        own = ids[len(numbered) : len(numbered) + len(records)]
        numbered += range(1, len(own) + 1) if own.count(None) == len(own) else own
    return numbered


def _first_fault(faults: Faults, count: int) -> RecordError:
    row = min(faults)
    return RecordError(faults[row] if count == 1 else f"record {row + 1}: {faults[row]}")
