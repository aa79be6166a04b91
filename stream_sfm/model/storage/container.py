"""The envelope of everything stored: magic number, version, msgpack header, raw arrays, checksum.

docs/formats.md gives the layout byte by byte.
"""

import io
import math
import struct
import zlib
from collections.abc import Mapping
from typing import IO, Any

import msgpack
import numpy as np

from stream_sfm.errors import ModelFileError, NewerFormatError
from stream_sfm.support.compiled import Array
from stream_sfm.support.packing import unpack

VERSION = 3
_PREFIX = struct.Struct("<8sIQ")  # magic, version, length of the header
_CHECKSUM = struct.Struct("<I")
_DTYPES = ("|u1", "<u2", "<u4", "<u8", "<i4", "<i8", "<f4", "<f8")
_MOST_AXES = 3
_MOST_ELEMENTS = 1 << 48
_PIECE = 1 << 19  # still in the processor's cache when its checksum is taken

Readable = io.RawIOBase | io.BufferedIOBase
Writable = io.RawIOBase | IO[bytes]


def write_container(
    file: Writable, magic: bytes, header: Mapping[str, Any], arrays: Mapping[str, Array]
) -> None:
    """Write a header and arrays, as data of the kind that `magic` names."""
    arrays = {
        name: np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
        for name, array in arrays.items()
    }
    listing = [[name, array.dtype.str, array.shape] for name, array in arrays.items()]
    packed = msgpack.packb([dict(header), listing], unicode_errors="surrogatepass")
    prefix = _PREFIX.pack(magic, VERSION, len(packed))
    raw_arrays = [array.reshape(-1).view(np.uint8).data for array in arrays.values()]
    checksum = 0
    for part in (prefix, packed, *raw_arrays):
        file.write(part)
        checksum = zlib.crc32(part, checksum)
    file.write(_CHECKSUM.pack(checksum))


def read_container(
    file: Readable, magic: bytes, name: str
) -> tuple[dict[str, Any], dict[str, Array]]:
    """Read one container and no further. `name` is the place that errors name."""
    _, header, arrays = read_versioned(file, magic, name)
    return header, arrays


def read_versioned(
    file: Readable, magic: bytes, name: str
) -> tuple[int, dict[str, Any], dict[str, Array]]:
    """As `read_container`, with the container's format version first."""
    start = file.read(len(magic)) or b""
    if not start:
        raise ModelFileError(f"{name}: empty")
    if start != magic:
        cause = "truncated" if magic.startswith(start) else "not the stream-sfm data expected here"
        raise ModelFileError(f"{name}: {cause}")
    reader = _ChecksumReader(file, name, zlib.crc32(start))
    _, version, length = _PREFIX.unpack(start + reader.take(_PREFIX.size - len(magic)))
    if version > VERSION:
        raise NewerFormatError(
            f"{name}: format version {version} is newer than this release reads ({VERSION}); "
            "upgrade stream-sfm"
        )
    header, listing = _parse_header(reader.take(length), name)
    parts = [
        reader.take(math.prod(shape) * np.dtype(dtype).itemsize) for _, dtype, shape in listing
    ]
    expected = reader.checksum
    if version < 1 or _CHECKSUM.unpack(reader.take(_CHECKSUM.size)) != (expected,):
        raise ModelFileError(f"{name}: corrupt (its checksum does not match)")
    arrays = {
        key: np.frombuffer(part, dtype).reshape(shape)
        for (key, dtype, shape), part in zip(listing, parts, strict=True)
    }
    return version, header, arrays


class _ChecksumReader:
    """Reads a file, and keeps the checksum of all that it has read."""

    def __init__(self, file: Readable, name: str, checksum: int) -> None:
        self.file = file
        self.name = name
        self.checksum = checksum

    def take(self, length: int) -> memoryview:
        """The next `length` bytes.

        Memory is used only as it is filled, so a false length claims no more than the data.
        """
        try:
            data = np.empty(length, np.uint8).data
        except (MemoryError, ValueError):
            raise ModelFileError(
                f"{self.name}: corrupt, or too large for the memory here ({length:,} bytes)"
            ) from None
        filled = 0
        while filled < length:
            count = self.file.readinto(data[filled : filled + _PIECE])
            if not count:
                raise ModelFileError(f"{self.name}: truncated or corrupt (it ends too early)")
            self.checksum = zlib.crc32(data[filled : filled + count], self.checksum)
            filled += count
        return data


def _parse_header(packed: memoryview, name: str) -> tuple[dict[str, Any], list[Any]]:
    try:
        content = unpack(packed, "surrogatepass")
    except ValueError:
        content = None
    match content:
        case [dict(header), list(listing)] if all(map(_describes_array, listing)):
            return header, listing
    raise ModelFileError(f"{name}: corrupt (its header cannot be read)")


def _describes_array(item: object) -> bool:
    match item:
        case [str(), str(dtype), list(shape)] if dtype in _DTYPES and len(shape) <= _MOST_AXES:
            if all(type(side) is int and side >= 0 for side in shape):
                return math.prod(max(side, 1) for side in shape) < _MOST_ELEMENTS
    return False
