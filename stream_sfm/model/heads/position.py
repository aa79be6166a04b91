"""The head `position`: pairs of symbols together with their offset, for a fixed layout."""

import math

import numpy as np

from stream_sfm.embed.hashing import GOLDEN, mix
from stream_sfm.embed.patterns import PLACED, Patterns, put_pattern
from stream_sfm.model.heads.head import Source
from stream_sfm.model.heads.linear import linear_head
from stream_sfm.support.compiled import step

REACH = 64
_KEY = np.uint64(0xA54FF53A5F1D36F1)


@step
def _find(source: Source, out: Patterns, at: int) -> int:
    codes, pairs = source.codes, max(min(len(source.codes) - 1, REACH), 0)
    value = 1 / math.sqrt(max(pairs, 1))
    for i in range(pairs):
        state = ((_KEY + np.uint64(i)) * GOLDEN + codes[i]) * GOLDEN + codes[i + 1]
        put_pattern(out, at + i, mix(state), value, PLACED, (i, i + 2))
    return at + pairs


HEAD = linear_head(
    "position",
    lambda settings, _: "position" in settings.heads,
    find=_find,
    most=lambda records, symbols, _: min(symbols, records * REACH),
)
