"""Strings as arrays of Unicode code points."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stream_sfm.errors import RecordError
from stream_sfm.support.compiled import Array

Text = str | bytes
# A byte-order mark and then the code points. The codecs without a mark are slower to find.
_ENCODING = ("utf-32", "surrogatepass")


class Symbols(NamedTuple):
    """Strings end to end: string i is `codes[offsets[i]:offsets[i + 1]]`."""

    codes: Array  # uint32, read-only
    offsets: Array  # int64


def as_string(text: object) -> str:
    """A text as a string. Of bytes, each that is not UTF-8 stays a symbol of its own."""
    if isinstance(text, str):
        return text
    if isinstance(text, bytes | bytearray | memoryview):
        return bytes(text).decode("utf-8", "surrogateescape")
    raise RecordError(f"the text must be a string or bytes, not {type(text).__name__}")


def code_points(string: str) -> Array:
    """A string's symbols, as a read-only array of uint32."""
    return np.frombuffer(string.encode(*_ENCODING), np.uint32, offset=4)


class OneString:
    """A reusable buffer for the symbols of one string. New arrays would take microseconds."""

    def __init__(self, longest: int) -> None:
        self._memory = memoryview(bytearray(4 + 4 * longest))
        codes = np.frombuffer(self._memory.toreadonly(), np.uint32, offset=4)
        self.symbols = Symbols(codes, np.zeros(2, np.int64))
        self._offsets = self.symbols.offsets.data  # quicker to write to than the array

    def put(self, string: str) -> None:
        """Make `symbols` hold `string`."""
        length = len(string)
        self._memory[: 4 + 4 * length] = string.encode(*_ENCODING)
        self._offsets[1] = length


def to_symbols(strings: Sequence[str]) -> Symbols:
    return Symbols(code_points("".join(strings)), offsets_of(strings))


def offsets_of(strings: Sequence[str]) -> Array:
    """Where each string would start if they were joined, and where the last would end."""
    offsets = np.zeros(len(strings) + 1, np.int64)
    lengths = np.fromiter(map(len, strings), np.int64, len(strings))
    lengths.cumsum(out=offsets[1:])
    return offsets
