"""Strings as arrays of Unicode code points."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stream_sfm.compiled import Array
from stream_sfm.errors import RecordError

Text = str | bytes


class Symbols(NamedTuple):
    """Strings end to end: string i is `codes[offsets[i]:offsets[i + 1]]`."""

    codes: Array  # uint32, read-only
    offsets: Array  # int64


def as_string(text: object) -> str:
    """Bytes are read as UTF-8; each byte that is not UTF-8 stays a symbol of its own."""
    if isinstance(text, str):
        return text
    if isinstance(text, bytes | bytearray | memoryview):
        return bytes(text).decode("utf-8", "surrogateescape")
    raise RecordError(f"the text must be a string or bytes, not {type(text).__name__}")


def code_points(string: str) -> Array:
    # Only the codec with a byte-order mark is found without a look-up.
    return np.frombuffer(string.encode("utf-32", "surrogatepass"), np.uint32, -1, 4)


def to_symbols(strings: Sequence[str]) -> Symbols:
    if len(strings) == 1:  # a few microseconds sooner
        return Symbols(code_points(strings[0]), np.array((0, len(strings[0])), np.int64))
    return Symbols(code_points("".join(strings)), offsets_of(strings))


def offsets_of(strings: Sequence[str]) -> Array:
    offsets = np.zeros(len(strings) + 1, np.int64)
    np.fromiter(map(len, strings), np.int64, len(strings)).cumsum(out=offsets[1:])
    return offsets
