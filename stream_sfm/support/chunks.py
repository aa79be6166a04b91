"""A file in memory that is never in one piece.

Joining the parts of a large model would cost a copy, and hold up all other threads meanwhile.
"""

import io
from collections import deque
from collections.abc import Iterable
from typing import Any


class Chunks(io.RawIOBase):
    """A queue of bytes that acts as a file: reads give back what was written, once.

    Nothing is copied on writing, so the data must not change until it has been read.
    """

    def __init__(self, chunks: Iterable[bytes | memoryview] = ()) -> None:
        self._chunks = deque(memoryview(chunk) for chunk in chunks)

    @property
    def size(self) -> int:
        """The bytes that have yet to be read."""
        return sum(map(len, self._chunks))

    def views(self) -> list[memoryview]:
        """The parts that have yet to be read. They stay in the queue."""
        return list(self._chunks)

    def write(self, data: Any) -> int:
        self._chunks.append(memoryview(data))
        return len(data)

    def readinto(self, buffer: Any) -> int:
        target = memoryview(buffer)
        filled = 0
        while self._chunks and filled < len(target):
            chunk = self._chunks.popleft()
            count = min(len(chunk), len(target) - filled)
            target[filled : filled + count] = chunk[:count]
            filled += count
            if count < len(chunk):
                self._chunks.appendleft(chunk[count:])
        return filled
