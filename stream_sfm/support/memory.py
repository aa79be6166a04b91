"""Memory that is placed to suit the processor."""

import numpy as np

from stream_sfm.support.compiled import Array

_CACHE_LINE = 64
_HUGE_PAGE = 1 << 21


def aligned_zeros(size: int) -> Array:
    """Bytes that start on a cache line or, if they are many, on a huge page.

    numpy asks for huge pages from 4 MB up. They make random access and first use cheaper.
    """
    alignment = _HUGE_PAGE if 4 * size > _HUGE_PAGE else _CACHE_LINE
    memory = np.zeros(size + 2 * alignment, np.uint8)
    start = -memory.ctypes.data % alignment
    return memory[start : start + size]
