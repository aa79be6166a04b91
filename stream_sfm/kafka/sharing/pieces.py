"""Cuts the model topic's entries into checksummed pieces, and puts them together again."""

import logging
import math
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
_VERSION = 2
_MAGIC = b"SFMPIECE"
_HEADER = struct.Struct("<8sHB16sIIq")  # magic, version, kind, entry id, index, count, resume
_CHECKSUM = struct.Struct("<I")
OVERHEAD = _HEADER.size + _CHECKSUM.size


class EntryKind(IntEnum):
    """What an entry of the model topic is for."""

    UPDATE = 0  # moves some partitions on, or replaces the model
    SNAPSHOT = 1  # an update that holds the whole state, so that a reader can begin with it
    SUMMARY = 2  # the whole state as the entries before `resume` left it; it changes nothing


@dataclass
class Entry:
    """One item of a model or history topic. It may be larger than a record, and so has pieces."""

    kind: EntryKind
    id: bytes
    count: int  # of its pieces
    offset: int  # of its first piece
    resume: int  # where a reader that begins with this entry goes on
    chunks: list[memoryview] = field(default_factory=list)
    newer: bool = False  # stands for a piece of a later version, of which nothing is known

    @property
    def size(self) -> int:
        return sum(map(len, self.chunks))

    def check_version(self, name: str) -> None:
        """Raise if a newer release wrote it.

        This takes no decoding, so it also serves for entries that a reader passes over.
        """
        start = Chunks(self.chunks).read(12)  # a container's magic and version
        is_container = start.startswith(b"SFM")
        version = int.from_bytes(start[8:], "little")
        if self.newer or (is_container and version > container.VERSION):
            raise NewerFormatError(f"{name} is from a newer release; upgrade stream-sfm")


def cut(
    kind: EntryKind, entry_id: bytes, data: Chunks, size: int, resume: int = 0
) -> Iterator[bytes]:
    """The pieces of an entry, each with at most `size` bytes of `data`."""
    count = math.ceil(data.size / size)
    for index in range(count):
        header = _HEADER.pack(_MAGIC, _VERSION, kind, entry_id, index, count, resume)
        chunk = data.read(size)
        checksum = zlib.crc32(chunk, zlib.crc32(header))
        yield b"".join([header, chunk, _CHECKSUM.pack(checksum)])


class EntryAssembler:
    """Puts pieces together into entries. That depends only on the topic, so all readers agree."""

    def __init__(self, topic: str) -> None:
        self._topic = topic
        self._unfinished: dict[bytes, Entry] = {}

    def resume_offset(self, position: int) -> int:
        """Where to read from, after a restart, to miss no entry that is unfinished now."""
        starts = [entry.offset for entry in self._unfinished.values()]
        return min([position, *starts])

    def add(self, offset: int, piece: bytes | None) -> Entry | None:
        """The entry that this piece completes, if any."""
        if piece is None or not _is_sound(piece):
            logger.warning("%s: ignoring the damaged piece at offset %d", self._topic, offset)
            return None
        _, version, kind, entry_id, index, count, resume = _HEADER.unpack_from(piece)
        if version > _VERSION or kind > max(EntryKind):
            return Entry(EntryKind.UPDATE, entry_id, 1, offset, offset, newer=True)
        if index == 0 and entry_id not in self._unfinished:
            if kind != EntryKind.UPDATE:
                # Readers may begin here, so nothing may straddle it. This also forgets what
                # writers left unfinished when they died.
                self._unfinished.clear()
            if kind != EntryKind.SUMMARY:
                resume = offset
            self._unfinished[entry_id] = Entry(EntryKind(kind), entry_id, count, offset, resume)
        entry = self._unfinished.get(entry_id)
        if entry is None or index != len(entry.chunks):
            return None  # a piece sent twice, or one whose entry has lost a piece
        entry.chunks.append(memoryview(piece)[_HEADER.size : -_CHECKSUM.size])
        if len(entry.chunks) < entry.count:
            return None
        return self._unfinished.pop(entry_id)


def _is_sound(piece: bytes) -> bool:
    """Whether these bytes are a piece, with the right checksum."""
    if len(piece) <= OVERHEAD or not piece.startswith(_MAGIC):
        return False
    body = memoryview(piece)[: -_CHECKSUM.size]
    checksum = piece[-_CHECKSUM.size :]
    return checksum == _CHECKSUM.pack(zlib.crc32(body))
