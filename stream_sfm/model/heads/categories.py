"""The head `categories`, for several texts: how often each whole value came with each class."""

import numpy as np

from stream_sfm.embed.hashing import GOLDEN, extend, mix
from stream_sfm.embed.patterns import NODE, Patterns, put_pattern
from stream_sfm.model.heads.counts import SCALE, add_count_contributions, learn_slots, score_slots
from stream_sfm.model.heads.head import Head, HeadInput, HeadSpan, ScoredRecord
from stream_sfm.model.heads.words import text_span
from stream_sfm.model.state import ParsedRecord, State
from stream_sfm.support.compiled import Array, step

_KEY = np.uint64(0x428A2F98D728AE22)


@step
def _find(source: HeadInput, out: Patterns, at: int) -> int:
    after = 0
    for field in range(source.texts):
        start, end, after = text_span(source.codes, after)
        whole = extend(_KEY, field)
        for i in range(start, end):
            whole = whole * GOLDEN + source.codes[i]
        put_pattern(out, at + field, mix(whole), 1.0, NODE, (start, end))
    return at + source.texts


@step
def _score(state: State, record: ParsedRecord, place: HeadSpan) -> None:
    score_slots(state, place, SCALE)


def _add_contributions(scored: ScoredRecord, out: Array) -> None:
    add_count_contributions(scored, scored.place, SCALE, out)


CATEGORIES_HEAD = Head(
    "categories",
    ("categories",),
    lambda _, fields: len(fields.texts) > 1,
    _score,
    learn_slots,
    _add_contributions,
    find=_find,
    most_patterns=lambda records, _, fields: records * len(fields.texts),
)
