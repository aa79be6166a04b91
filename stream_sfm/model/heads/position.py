"""The head `position`: pairs of symbols with their offset, for a fixed layout, and the length."""

import math

import numpy as np

from stream_sfm.embed.hashing import GOLDEN, extend, mix
from stream_sfm.embed.patterns import PLACED, Patterns, put_pattern
from stream_sfm.model.heads.head import HeadInput
from stream_sfm.model.heads.linear import linear_head
from stream_sfm.support.compiled import step

REACH = 64  # pairs, from the start of the text
_KEY = np.uint64(0xA54FF53A5F1D36F1)
_LENGTH_KEY = np.uint64(0x152FECD8F70E5939)
_BINS_A_DOUBLING = (1, 3, 8)
_LENGTH_VALUE = 0.2


@step
def _find(source: HeadInput, out: Patterns, at: int) -> int:
    codes = source.codes
    pairs = max(min(len(codes) - 1, REACH), 0)
    value = 1 / math.sqrt(max(pairs, 1))
    for i in range(pairs):
        state = ((_KEY + np.uint64(i)) * GOLDEN + codes[i]) * GOLDEN + codes[i + 1]
        put_pattern(out, at + i, mix(state), value, PLACED, (i, i + 2))
    at += pairs
    if source.features.has_length:
        doublings = math.log2(len(codes) + 1.5)  # never on a bin's edge, where libraries may differ
        for bins in _BINS_A_DOUBLING:
            fingerprint = extend(extend(_LENGTH_KEY, bins), int(bins * doublings))
            put_pattern(out, at, fingerprint, _LENGTH_VALUE, PLACED, (0, 0))
            at += 1
    return at


POSITION_HEAD = linear_head(
    "position",
    lambda settings, _: "position" in settings.heads,
    find=_find,
    most_patterns=lambda records, symbols, _: (
        min(symbols, records * REACH) + records * len(_BINS_A_DOUBLING)
    ),
    subject=lambda fields, _: "text length",
)
