"""Cuts a text into stretches by how hard each pushed the model towards a class or away from it."""

import re
from itertools import groupby
from typing import NamedTuple

import numpy as np

from stream_sfm.model.explain import explain
from stream_sfm.model.model import Model
from stream_sfm.records.block import Label
from stream_sfm.records.columns import Record, text_of
from stream_sfm.records.fields import NEXT_TEXT

_SHOWN = 400  # symbols
_EXPLAINED = 10_000
_LEVELS = 3


class Stretch(NamedTuple):
    text: str
    level: int  # from -3, away from the class, to 3


def highlight(model: Model, record: Record, label: Label) -> list[Stretch]:
    """Of a long text, the window around the hardest push away from `label`."""
    fields = model.fields
    text = fields.readable(record)
    if len(text) > _EXPLAINED:
        record = text_of(record)[:_EXPLAINED]
    if not text:
        return []
    pushes = np.zeros(min(len(text), _EXPLAINED))
    starts: dict[str | None, int] = {}
    if not fields.plain:  # parts count from the start of their own field
        pieces = re.finditer(rf"(?:^|{NEXT_TEXT})\s*", text_of(record))
        starts = {name: piece.end() for name, piece in zip(fields.texts, pieces, strict=False)}
    for part in explain(model, record, label).parts:
        first = starts.get(part.field, 0)
        pushes[first + part.start : first + part.end] += part.push / max(part.end - part.start, 1)
    start = max(0, min(int(pushes.argmin()) - _SHOWN // 2, len(pushes) - _SHOWN))
    shown = pushes[start : start + _SHOWN]
    levels = np.rint(shown / (abs(shown).max() or 1) * _LEVELS).astype(int).tolist()
    symbols = zip(text[start : start + _SHOWN], levels, strict=True)
    stretches = [
        Stretch("".join(symbol for symbol, _ in run), level)
        for level, run in groupby(symbols, key=lambda pair: pair[1])
    ]
    cut = [Stretch(" … ", 0)]
    return cut * (start > 0) + stretches + cut * (start + _SHOWN < len(text))
