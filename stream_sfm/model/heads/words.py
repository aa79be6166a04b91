"""The head `words`, for several texts: each one's words, and its whole value, kept apart."""

import math

import numpy as np

from stream_sfm.embed.hashing import GOLDEN, Word, extend
from stream_sfm.embed.patterns import NODE, Patterns, lower_case, put_pattern
from stream_sfm.model.heads.head import Source
from stream_sfm.model.heads.linear import linear_head
from stream_sfm.records.fields import NEXT_TEXT
from stream_sfm.support.compiled import Array, step

MOST_WORDS = 64  # of each text
_NEXT_TEXT = ord(NEXT_TEXT)
_WORD_KEY, _WHOLE_KEY = np.uint64(0x510E527FADE682D1), np.uint64(0x9B05688C2B3E6C1F)
_LETTERS = np.array([chr(code).isalnum() for code in range(128)])


@step
def text_end(codes: Array, start: int) -> int:
    """Of the text that begins at `start`."""
    for i in range(start, len(codes)):
        if codes[i] == _NEXT_TEXT:
            return i
    return len(codes)


@step
def add_words(codes: Array, start: int, end: int, key: Word, out: Patterns, first: int) -> int:
    """The distinct words of one text, whatever their case. Returns where they end in `out`."""
    at, state, begun = first, key, start
    for i in range(start, end + 1):
        if i < end and (codes[i] >= len(_LETTERS) or _LETTERS[codes[i]]):
            state = state * GOLDEN + np.uint64(lower_case(codes[i]))
            continue
        fingerprint, is_new = extend(state, 0), i > begun and at - first < MOST_WORDS
        for other in out.fingerprints[first : at if is_new else first]:
            is_new &= other != fingerprint
        if is_new:
            put_pattern(out, at, fingerprint, 1.0, NODE, (begun, i))
            at += 1
        state, begun = key, i + 1
    return at


@step
def _find(source: Source, out: Patterns, at: int) -> int:
    codes, start = source.codes, 0
    for field in range(source.texts):
        end = text_end(codes, start)
        last = add_words(codes, start, end, extend(_WORD_KEY, field), out, at)
        whole = extend(_WHOLE_KEY, field)
        for i in range(at, last):
            whole = extend(whole, out.fingerprints[i])
            out.counts[i] = 0.7 / math.sqrt(last - at)
        put_pattern(out, last, whole, 0.5, NODE, (start + (field > 0), max(end - 1, start + 1)))
        at, start = last + 1, min(end + 1, len(codes))
    return at


HEAD = linear_head(
    "words",
    lambda _, fields: len(fields.texts) > 1,
    find=_find,
    most=lambda records, symbols, fields: symbols + records * len(fields.texts),
)
