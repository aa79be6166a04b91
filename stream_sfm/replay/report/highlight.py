"""Cuts a text into stretches by how much each counted for a class or against it."""

import re
from itertools import groupby
from typing import NamedTuple

import numpy as np

from stream_sfm.metrics.arrays import Floats
from stream_sfm.model.explain import explain
from stream_sfm.model.model import Model
from stream_sfm.records.block import Label
from stream_sfm.records.columns import Record, text_of
from stream_sfm.records.fields import NEXT_TEXT

_SHOWN = 400  # symbols
_EXPLAINED = 10_000
_LEVELS = 3


class Highlight(NamedTuple):
    """A stretch of a text, and how much it counted for the class."""

    text: str
    level: int  # from -3, against the class, to 3


_ELLIPSIS = Highlight(" … ", 0)


def highlight(model: Model, record: Record, label: Label) -> list[Highlight]:
    """A record's text in stretches. Of a long one, the part that counts most against `label`."""
    text = model.fields.readable(record)
    if not text:
        return []
    if len(text) > _EXPLAINED:
        record = text_of(record)[:_EXPLAINED]
    contributions = _contributions(model, record, label, min(len(text), _EXPLAINED))
    centred_start = int(contributions.argmin()) - _SHOWN // 2
    start = max(0, min(centred_start, len(contributions) - _SHOWN))
    end = start + _SHOWN
    shown = contributions[start:end]
    levels = np.rint(shown / (abs(shown).max() or 1) * _LEVELS).astype(int).tolist()
    stretches = [_ELLIPSIS] if start > 0 else []
    for level, run in groupby(zip(text[start:end], levels, strict=True), key=lambda pair: pair[1]):
        stretches.append(Highlight("".join(symbol for symbol, _ in run), level))
    if end < len(text):
        stretches.append(_ELLIPSIS)
    return stretches


def _contributions(model: Model, record: Record, label: Label, length: int) -> Floats:
    """What each symbol adds to the score of `label`."""
    field_starts: dict[str | None, int] = {}
    if not model.fields.plain:  # parts count from the start of their own field
        openings = re.finditer(rf"(?:^|{NEXT_TEXT})\s*", text_of(record))
        for name, opening in zip(model.fields.texts, openings, strict=False):
            field_starts[name] = opening.end()
    contributions = np.zeros(length)
    for part in explain(model, record, label).parts:
        first = field_starts.get(part.field, 0)
        symbols = max(part.end - part.start, 1)
        contributions[first + part.start : first + part.end] += part.push / symbols
    return contributions
