"""Cuts the model topic's entries into checksummed pieces, and puts them together again."""

import logging
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import IntEnum

from stream_sfm.errors import NewerFormatError
from stream_sfm.model.storage import container
from stream_sfm.support.chunks import Chunks

logger = logging.getLogger(__name__)

# Release 0.1.0 stops at a piece of version 2, whereas it takes a newer container for damage.
_MAGIC, _VERSION = b"SFMPIECE", 2
_HEADER = struct.Struct("<8sHB16sIIq")  # magic, version, kind, entry id, index, count, resume
_CHECKSUM = struct.Struct("<I")
OVERHEAD = _HEADER.size + _CHECKSUM.size


class Kind(IntEnum):
    UPDATE = 0  # moves some partitions on, or replaces the model
    SNAPSHOT = 1  # an update that holds the whole state, so that a reader can begin with it
    SUMMARY = 2  # the whole state as the entries before `resume` left it; it changes nothing


@dataclass
class Entry:
    kind: Kind
    id: bytes
    count: int
    offset: int  # of its first piece
    resume: int  # where a reader that begins with this entry goes on
    chunks: list[memoryview] = field(default_factory=list)
    newer: bool = False  # stands for a piece of a later version, of which nothing is known

    @property
    def size(self) -> int:
        return sum(map(len, self.chunks))

    def check_version(self, name: str) -> None:
        """This takes no decoding, so it also serves for entries that a reader passes over."""
        start = Chunks(self.chunks).read(12)
        is_container, version = start.startswith(b"SFM"), int.from_bytes(start[8:], "little")
        if self.newer or (is_container and version > container.VERSION):
            raise NewerFormatError(f"{name} is from a newer release; upgrade stream-sfm")


def cut(kind: Kind, entry_id: bytes, data: Chunks, size: int, resume: int = 0) -> Iterator[bytes]:
    """The pieces of an entry, each with at most `size` bytes of `data`."""
    count = -(-data.size // size)
    for index in range(count):
        header = _HEADER.pack(_MAGIC, _VERSION, kind, entry_id, index, count, resume)
        chunk = data.read(size)
        yield b"".join([header, chunk, _CHECKSUM.pack(zlib.crc32(chunk, zlib.crc32(header)))])


class Assembler:
    """Collects pieces. What it yields depends only on the topic, so all readers agree."""

    def __init__(self, topic: str) -> None:
        self._topic = topic
        self._open: dict[bytes, Entry] = {}

    def resume_offset(self, position: int) -> int:
        """Where to read from, after a restart, to miss no entry that is unfinished now."""
        return min([position, *(entry.offset for entry in self._open.values())])

    def add(self, offset: int, piece: bytes | None) -> Entry | None:
        """The entry that this piece completes, if any."""
        if piece is None or not _is_sound(piece):
            logger.warning("%s: ignoring the damaged piece at offset %d", self._topic, offset)
            return None
        _, version, kind, entry_id, index, count, resume = _HEADER.unpack_from(piece)
        if version > _VERSION or kind > max(Kind):
            return Entry(Kind.UPDATE, entry_id, 1, offset, offset, newer=True)
        if index == 0 and entry_id not in self._open:
            if kind != Kind.UPDATE:
                # Readers may begin here, so nothing may straddle it. This also forgets what
                # writers left unfinished when they died.
                self._open.clear()
            resume = resume if kind == Kind.SUMMARY else offset
            self._open[entry_id] = Entry(Kind(kind), entry_id, count, offset, resume)
        entry = self._open.get(entry_id)
        if entry is None or index != len(entry.chunks):
            return None  # a piece sent twice, or one whose entry has lost a piece
        entry.chunks.append(memoryview(piece)[_HEADER.size : -_CHECKSUM.size])
        return self._open.pop(entry_id) if len(entry.chunks) >= entry.count else None


def _is_sound(piece: bytes) -> bool:
    body, checksum = memoryview(piece)[: -_CHECKSUM.size], piece[-_CHECKSUM.size :]
    return (
        len(piece) > OVERHEAD
        and piece.startswith(_MAGIC)
        and checksum == _CHECKSUM.pack(zlib.crc32(body))
    )
