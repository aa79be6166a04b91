"""The head `overlap`, for several texts: how many words the first two share, and which not."""

import math

import numpy as np

from stream_sfm.embed.hashing import extend
from stream_sfm.embed.patterns import NODE, Patterns, put_pattern
from stream_sfm.model.heads.head import HeadInput
from stream_sfm.model.heads.linear import linear_head
from stream_sfm.model.heads.words import MOST_WORDS, add_words, text_span
from stream_sfm.support.compiled import step

_WORD_KEY = np.uint64(0x1F83D9ABFB41BD6B)
_SIZE_KEY = np.uint64(0x5BE0CD19137E2179)
_SIZES = 4  # patterns that say how many words differ
_SIZE_VALUE = 0.4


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
                out.counts[i] = 0
                out.counts[j] = 0
                shared += 1
    only_first = middle - first - shared
    only_second = last - middle - shared
    at = first
    for i in range(first, last):
        if out.counts[i]:
            is_first = i < middle
            fingerprint = extend(out.fingerprints[i], is_first)
            value = 1 / math.sqrt(1 + (only_first if is_first else only_second))
            put_pattern(out, at, fingerprint, value, NODE, (out.spans[i, 0], out.spans[i, 1]))
            at += 1
    _add_sizes(shared, only_first, only_second, out, at)
    return at + _SIZES


@step
def _add_sizes(shared: int, only_first: int, only_second: int, out: Patterns, at: int) -> None:
    """Write the patterns that say, coarsely, how many words the texts share and lack."""
    sizes = (
        min(only_first, 8),
        min(only_second, 8),
        10 * shared // max(shared + only_first + only_second, 1),
        8 * min(only_first, 4) + min(only_second, 4),
    )
    for kind in range(_SIZES):
        fingerprint = extend(extend(_SIZE_KEY, kind), sizes[kind])
        put_pattern(out, at + kind, fingerprint, _SIZE_VALUE, NODE, (0, 0))


OVERLAP_HEAD = linear_head(
    "overlap",
    lambda _, fields: len(fields.texts) > 1,
    find=_find,
    most_patterns=lambda records, symbols, _: (
        min(symbols, 2 * MOST_WORDS * records) + _SIZES * records
    ),
    subject=lambda fields, _: "overlap of {} and {}".format(*fields.texts),
)
