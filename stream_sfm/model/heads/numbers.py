"""The head `numbers`: each number's bin on a logarithmic scale, at several widths.

That needs no knowledge of a number's range, and an outlier only gets bins of its own.
"""

import math

import numpy as np

from stream_sfm.embed.hashing import extend
from stream_sfm.embed.patterns import NODE, Patterns, put_pattern
from stream_sfm.model.heads.head import HeadInput
from stream_sfm.model.heads.linear import linear_head
from stream_sfm.support.compiled import step

_KEY = np.uint64(0xCBBB9D5DC1059ED8)
_WIDTHS = (4.0, 1.0, 0.5, 0.25, 0.1, 0.02, 0.005, 0.0012, 0.0003)  # in natural logarithms
_SMALLEST = 1e-9  # numbers nearer to 0 are not told apart
_OFFSET = 1 - math.log(_SMALLEST)  # makes every size positive
_LARGEST_SIZE = 800.0
_STAGGER = 0.37  # each width starts elsewhere, so that their edges do not coincide
_MISSING = -1  # the bin of a missing number


@step
def _find(source: HeadInput, out: Patterns, at: int) -> int:
    widths = source.features.number_widths
    value = source.features.numbers_length / math.sqrt(
        widths * math.sqrt(max(len(source.numbers), 1))
    )
    for field in range(len(source.numbers)):
        number = source.numbers[field]
        key = extend(_KEY, field)
        size = min(math.log(abs(number) + _SMALLEST) + _OFFSET, _LARGEST_SIZE)
        for scale in range(widths):
            place = _MISSING
            if not math.isnan(number):
                place = int(size / _WIDTHS[scale] + _STAGGER * scale)
            fingerprint = extend(extend(extend(key, scale), number < 0), place)
            put_pattern(out, at, fingerprint, value, NODE, (field, field))
            at += 1
    return at


NUMBERS_HEAD = linear_head(
    "numbers",
    lambda _, fields: bool(fields.numbers),
    find=_find,
    most_patterns=lambda records, _, fields: records * len(_WIDTHS) * len(fields.numbers),
    subject=lambda fields, field: fields.numbers[field],
)
