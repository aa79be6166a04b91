"""Measuring one call."""

import time
import tracemalloc
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

T = TypeVar("T")


class Cost(NamedTuple, Generic[T]):
    result: T
    seconds: float  # of CPU
    megabytes: float  # the peak of what Python and NumPy allocated


def cost(work: Callable[[], T]) -> Cost[T]:
    tracemalloc.start()
    start = time.process_time()
    result = work()
    seconds, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return Cost(result, seconds, peak / 1e6)


def best_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least CPU time of several calls, so that compiling is left out."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)
