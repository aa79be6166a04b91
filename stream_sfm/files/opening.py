"""A file or standard input as a stream of bytes, unpacked if it is compressed."""

import bz2
import gzip
import io
import logging
import lzma
import os
import re
import stat
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any, BinaryIO

from stream_sfm.errors import StreamSFMError

logger = logging.getLogger(__name__)

STANDARD_INPUT = "-"
PIECE_BYTES = 1 << 18

_COMPRESSIONS = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\0",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
}
_COMPRESSED_ENDINGS = (".gz", ".gzip", ".bz2", ".xz", ".zst", ".zstd")
_MAGIC_BYTES = 10
# Four bytes of zstd can stand for 128 KB, and its decoder takes no limit on what it returns.
_ZSTD_STEP = 512


class InputFile:
    """An open file or pipe, unpacked if it is compressed.

    `head` holds its first bytes, and `pieces` yields all of them.
    """

    def __init__(self, file: BinaryIO, name: str) -> None:
        self.file = file
        self.name = name
        self.ending = stem_and_ending(name)[1]
        self.bytes_read = 0
        self.misencoded = False  # and the user was told so
        self.head, self.pieces = _peek(self._read())
        self.compression = _compression_of(self.head)
        if self.compression:
            self.head, self.pieces = _peek(self._unpack(self.compression, self.pieces))

    @contextmanager
    def seekable(self) -> Iterator[BinaryIO]:
        """The content as a file that can seek, for formats that keep their index at the end."""
        if self.file.seekable() and not self.compression:
            yield self.file
            return
        with tempfile.TemporaryFile() as file:
            file.writelines(self.pieces)
            yield file

    def _read(self) -> Iterator[bytes]:
        # read1 returns what a pipe has now; read would wait for a whole piece.
        read = getattr(self.file, "read1", self.file.read)
        while piece := read(PIECE_BYTES):
            self.bytes_read += len(piece)
            yield piece

    def _unpack(self, compression: str, pieces: Iterator[bytes]) -> Iterator[bytes]:
        try:
            if compression == "zstd":
                yield from _unpack_zstd(pieces)
                return
            module: Any = {"gzip": gzip, "bzip2": bz2, "xz": lzma}[compression]
            with module.open(_PieceReader(pieces)) as file:
                while piece := file.read(PIECE_BYTES):
                    yield piece
        except EOFError:
            raise StreamSFMError(f"{self.name}: the {compression} data is cut short") from None
        except (OSError, zlib.error, lzma.LZMAError) as error:
            raise StreamSFMError(
                f"{self.name}: the {compression} data is damaged ({error})"
            ) from None


@contextmanager
def open_input(path: str) -> Iterator[InputFile]:
    if path == STANDARD_INPUT:
        if sys.stdin.buffer.isatty():
            logger.info("Reading standard input; Ctrl-D ends it")
        yield InputFile(sys.stdin.buffer, "standard input")
    else:
        with open(path, "rb") as file:
            yield InputFile(file, path)


def size_of(path: str) -> int | None:
    """The size of a regular file, and None for a pipe. A missing file raises OSError."""
    if path == STANDARD_INPUT:
        return None
    status = os.stat(path)
    return status.st_size if stat.S_ISREG(status.st_mode) else None


def stem_and_ending(name: str) -> tuple[str, str]:
    """A file's name and its ending in lower case, leaving out that of a compression.

    >>> stem_and_ending("mail/Spam.TXT.gz")
    ('Spam', '.txt')
    """
    stem, ending = os.path.splitext(os.path.basename(name))
    if ending.lower() in _COMPRESSED_ENDINGS:
        stem, ending = os.path.splitext(stem)
    return stem, ending.lower()


def _compression_of(head: bytes) -> str | None:
    for compression, magic in _COMPRESSIONS.items():
        if re.match(magic, head):
            return compression
    return None


def _peek(pieces: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
    """Enough bytes to tell a magic number, without waiting past a short typed line."""
    head = b""
    for piece in pieces:
        head += piece
        if len(head) >= _MAGIC_BYTES or head.endswith(b"\n"):
            return head, chain([head], pieces)
    return head, iter([head])


def _unpack_zstd(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """Unpack frame by frame, since zstandard's readers take a cut-off frame for the end."""
    import zstandard

    decompressor = zstandard.ZstdDecompressor()
    frame = None
    for piece in pieces:
        unpacked = bytearray()
        start = 0
        while start < len(piece):
            frame = frame or decompressor.decompressobj()
            try:
                unpacked += frame.decompress(piece[start : start + _ZSTD_STEP])
            except zstandard.ZstdError as error:
                raise OSError(str(error)) from None
            start = min(start + _ZSTD_STEP, len(piece))
            if frame.eof:
                start -= len(frame.unused_data)
                frame = None
            while len(unpacked) >= PIECE_BYTES or (unpacked and start == len(piece)):
                yield bytes(unpacked[:PIECE_BYTES])
                del unpacked[:PIECE_BYTES]
    if frame is not None:
        raise EOFError


class _PieceReader(io.RawIOBase):
    """Pieces as the file object that the standard decompressors ask for."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces = pieces
        self._piece = io.BytesIO()

    def read(self, size: int = -1) -> bytes:
        data = self._piece.read(size)
        while len(data) < size and (piece := next(self._pieces, b"")):
            self._piece = io.BytesIO(piece)
            data += self._piece.read(size - len(data))
        return data
