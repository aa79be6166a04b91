"""Applies the entries of a model topic to the shared model. It does no I/O."""

import logging
from dataclasses import dataclass

from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.sharing.pieces import Entry, Kind
from stream_sfm.kafka.sharing.shared_model import SharedModel, Update, read_update
from stream_sfm.support.chunks import Chunks

logger = logging.getLogger(__name__)

# Applying an update has a fixed cost too, so a small one counts as this many bytes.
_LEAST_WEIGHT = 16 << 10


@dataclass
class Cursor:
    """How far a model topic has been read."""

    topic_id: str = ""
    offset: int = 0
    snapshot_offset: int = 0  # the last place at which a reader could begin
    backlog: int = 0  # bytes of updates since then


class ModelBuilder:
    def __init__(self, topic: str, shared: SharedModel | None, cursor: Cursor) -> None:
        self.topic = topic
        self.shared = shared
        self.cursor = cursor

    def begin(self, entries: list[Entry], log_start: int) -> bool:
        """Start anew from a topic's entries, if a snapshot or summary among them can be used.

        A summary is right by itself. Of the snapshots only the first is known to have counted:
        it is the topic's first entry, or the topic was cut there by a writer that saw it count.
        """
        summaries = [e for e in entries if e.kind == Kind.SUMMARY and e.resume >= log_start]
        summaries.sort(key=lambda entry: -entry.resume)
        for first in summaries + [e for e in entries if e.kind == Kind.SNAPSHOT]:
            try:
                self.shared = SharedModel.from_snapshot(self._decode(first), self._name(first))
            except StreamSFMError as error:
                logger.warning("ignoring %s", error)
                continue
            self._note_snapshot(first)
            for entry in entries:
                if entry.offset >= first.resume and entry is not first:
                    self.add(entry)
            return True
        return False

    def add(self, entry: Entry, update: Update | None = None) -> None:
        """Apply an entry if it counts. Its writer passes the `update`, to save decoding it."""
        assert self.shared is not None
        if entry.kind == Kind.SUMMARY:
            self._note_snapshot(entry)
            return
        self.cursor.backlog += max(entry.size, _LEAST_WEIGHT)
        try:
            counted = self.shared.apply(update or self._decode(entry), self._name(entry))
        except StreamSFMError as error:
            logger.warning("ignoring %s", error)
            return
        if counted and entry.kind == Kind.SNAPSHOT:
            self._note_snapshot(entry)

    def _note_snapshot(self, entry: Entry) -> None:
        if entry.resume >= self.cursor.snapshot_offset:
            self.cursor.snapshot_offset, self.cursor.backlog = entry.resume, 0

    def _decode(self, entry: Entry) -> Update:
        return read_update(Chunks(entry.chunks), self._name(entry))

    def _name(self, entry: Entry) -> str:
        return f"the entry at offset {entry.offset} of {self.topic}"
