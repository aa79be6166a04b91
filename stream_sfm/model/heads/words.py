"""The head `words`, for several texts: each one's words, apart from the others'."""

import math

import numpy as np

from stream_sfm.embed.hashing import GOLDEN, Word, extend
from stream_sfm.embed.patterns import NODE, Patterns, lower_case, put_pattern
from stream_sfm.model.heads.head import HeadInput
from stream_sfm.model.heads.linear import linear_head
from stream_sfm.records.fields import NEXT_TEXT
from stream_sfm.support.compiled import Array, step

MOST_WORDS = 64  # of each text
_LENGTH = 0.7  # of each text's vector of words
_NEXT_TEXT = ord(NEXT_TEXT)
_SPACE = ord(" ")
_WORD_KEY = np.uint64(0x510E527FADE682D1)
_LETTERS = np.array([chr(code).isalnum() for code in range(128)])


@step
def text_span(codes: Array, at: int) -> tuple[int, int, int]:
    """The start and end of the text at `at`, without spaces around it, and where the next is."""
    start = min(at, len(codes))
    end = start
    while end < len(codes) and codes[end] != _NEXT_TEXT:
        end += 1
    after = end + 1
    if start < end and codes[start] == _SPACE:
        start += 1
    if start < end and codes[end - 1] == _SPACE:
        end -= 1
    return start, end, after


@step
def add_words(codes: Array, start: int, end: int, key: Word, out: Patterns, first: int) -> int:
    """Write the distinct words of one text, whatever their case. Returns where they end."""
    at = first
    state = key
    begun = start
    for i in range(start, end + 1):
        if i < end and (codes[i] >= len(_LETTERS) or _LETTERS[codes[i]]):
            state = state * GOLDEN + np.uint64(lower_case(codes[i]))
            continue
        fingerprint = extend(state, 0)
        is_new = i > begun and at - first < MOST_WORDS
        if is_new:
            for other in out.fingerprints[first:at]:
                is_new &= other != fingerprint
        if is_new:
            put_pattern(out, at, fingerprint, 1.0, NODE, (begun, i))
            at += 1
        state = key
        begun = i + 1
    return at


@step
def _find(source: HeadInput, out: Patterns, at: int) -> int:
    codes = source.codes
    after = 0
    for field in range(source.texts):
        start, end, after = text_span(codes, after)
        last = add_words(codes, start, end, extend(_WORD_KEY, field), out, at)
        for i in range(at, last):
            out.counts[i] = _LENGTH / math.sqrt(last - at)
        at = last
    return at


WORDS_HEAD = linear_head(
    "words",
    lambda _, fields: len(fields.texts) > 1,
    find=_find,
    most_patterns=lambda records, symbols, _: symbols,
)
