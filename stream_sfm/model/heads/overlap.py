"""The head `overlap`, for several texts: how many words the first two share, and which not."""

import math

import numpy as np

from stream_sfm.embed.hashing import extend
from stream_sfm.embed.patterns import NODE, Patterns, put_pattern
from stream_sfm.model.heads.head import HeadInput
from stream_sfm.model.heads.linear import linear_head
from stream_sfm.model.heads.words import MOST_WORDS, add_words, text_span
from stream_sfm.support.compiled import step

_WORD_KEY, _SIZE_KEY = np.uint64(0x1F83D9ABFB41BD6B), np.uint64(0x5BE0CD19137E2179)
_SIZES = 4


@step
def _find(source: HeadInput, out: Patterns, first: int) -> int:
    start, end, after = text_span(source.codes, 0)
    middle = add_words(source.codes, start, end, _WORD_KEY, out, first)
    start, end, after = text_span(source.codes, after)
    last = add_words(source.codes, start, end, _WORD_KEY, out, middle)
    shared = 0
    for i in range(first, middle):
        for j in range(middle, last):
            if out.fingerprints[i] == out.fingerprints[j]:
                out.counts[i] = out.counts[j] = 0
                shared += 1
    at, one, other = first, middle - first - shared, last - middle - shared
    for i in range(first, last):
        if out.counts[i]:
            fingerprint = extend(out.fingerprints[i], i < middle)
            value = 1 / math.sqrt(1 + (one if i < middle else other))
            put_pattern(out, at, fingerprint, value, NODE, (out.spans[i, 0], out.spans[i, 1]))
            at += 1
    sizes = (
        min(one, 8),
        min(other, 8),
        10 * shared // max(shared + one + other, 1),
        8 * min(one, 4) + min(other, 4),
    )
    for kind in range(_SIZES):
        put_pattern(out, at + kind, extend(extend(_SIZE_KEY, kind), sizes[kind]), 0.4, NODE, (0, 0))
    return at + _SIZES


HEAD = linear_head(
    "overlap",
    lambda _, fields: len(fields.texts) > 1,
    find=_find,
    most=lambda records, symbols, _: min(symbols, 2 * MOST_WORDS * records) + _SIZES * records,
    subject=lambda fields, _: "overlap of {} and {}".format(*fields.texts),
)
