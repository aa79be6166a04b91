"""The head `symbols`, for regression: the logarithm of each symbol's and each pair's count.

The other heads scale a record to unit length, but many measures grow with what a string holds.
"""

import math

import numpy as np

from stream_sfm.embed.hashing import extend
from stream_sfm.embed.patterns import NODE, Patterns, put_pattern
from stream_sfm.model.heads.head import NODES, SHAPES, HeadInput
from stream_sfm.model.heads.linear import linear_head
from stream_sfm.model.objectives.registry import OBJECTIVES
from stream_sfm.support.compiled import step

_KEY = np.uint64(0x629A292A367CD507)


@step
def _find(source: HeadInput, out: Patterns, first: int) -> int:
    at = first
    for i in range(source.bounds[NODES], source.bounds[SHAPES]):
        start = out.spans[i, 0]
        end = out.spans[i, 1]
        wanted_length = 1 if out.kinds[i] == NODE else 2
        if end - start == wanted_length:
            fingerprint = extend(_KEY, out.fingerprints[i])
            value = math.log1p(out.counts[i])
            put_pattern(out, at, fingerprint, value, NODE, (start, end))
            at += 1
    for i in range(first, at):
        out.counts[i] *= 0.5 / math.sqrt(at - first + 16)
    return at


SYMBOLS_HEAD = linear_head(
    "symbols",
    lambda settings, _: OBJECTIVES[settings.task].columns > 0 and "nodes" in settings.heads,
    find=_find,
    most_patterns=lambda records, symbols, _: 2 * symbols + records,
)
