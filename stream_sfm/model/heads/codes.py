"""The head `codes`, for several texts: the symbols, pairs and triples of a short one, in place."""

import math

import numpy as np

from stream_sfm.embed.hashing import extend
from stream_sfm.embed.patterns import NODE, Patterns, put_pattern
from stream_sfm.model.heads.head import HeadInput
from stream_sfm.model.heads.linear import linear_head
from stream_sfm.model.heads.words import text_span
from stream_sfm.support.compiled import step

_KEY = np.uint64(0x9B05688C2B3E6C1F)
_LONGEST_CODE = 12  # symbols; a longer text has no patterns here
_LONGEST_RUN = 3


@step
def _find(source: HeadInput, out: Patterns, at: int) -> int:
    codes = source.codes
    after = 0
    for field in range(source.texts):
        start, end, after = text_span(codes, after)
        if end - start > _LONGEST_CODE:
            continue
        for i in range(start, end):
            run = extend(extend(_KEY, field), i - start)
            for j in range(i, min(i + _LONGEST_RUN, end)):
                run = extend(run, codes[j])
                put_pattern(out, at, run, 1 / math.sqrt(end - start), NODE, (i, j + 1))
                at += 1
    return at


CODES_HEAD = linear_head(
    "codes",
    lambda _, fields: len(fields.texts) > 1,
    find=_find,
    most_patterns=lambda records, symbols, _: _LONGEST_RUN * symbols,
)
