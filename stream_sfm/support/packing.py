"""Decoding msgpack that comes from outside."""

from typing import Any

import msgpack


def unpack(data: bytes | memoryview, unicode_errors: str = "strict") -> Any:
    """The one value in `data`. Whatever is wrong with the data, the error is a ValueError."""
    try:
        # msgpack allocates a list on reading its length, so nested false lengths could claim
        # gigabytes. Skipping first proves them, and allocates nothing.
        unpacker = msgpack.Unpacker(max_buffer_size=max(len(data), 1))
        unpacker.feed(data)
        unpacker.skip()
        return msgpack.unpackb(data, strict_map_key=False, unicode_errors=unicode_errors)
    except (TypeError, ValueError, msgpack.UnpackException) as error:
        raise ValueError(str(error) or type(error).__name__) from None
