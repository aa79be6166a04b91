"""Applies the entries of a model topic to the shared model. It does no I/O."""

import logging
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from stream_sfm.errors import NewerFormatError, StreamSFMError
from stream_sfm.kafka.sharing.pieces import Entry, EntryKind
from stream_sfm.kafka.sharing.shared_model import ModelUpdate, SharedModel, read_update
from stream_sfm.model.merging import journal
from stream_sfm.model.model import Model
from stream_sfm.support.chunks import Chunks

logger = logging.getLogger(__name__)

# An update weighs what it costs a newcomer. That is at least a fixed amount, and far more than its
# bytes if it holds records to learn.
_LEAST_WEIGHT = 16 << 10
_JOURNAL_WEIGHT = 16
_STARTS_TRIED = 4


@dataclass
class TopicCursor:
    """How far a model topic has been read."""

    topic_id: str = ""
    offset: int = 0
    snapshot_offset: int = 0  # the last place at which a reader could begin
    backlog: int = 0  # the weight of the updates since then


class ModelBuilder:
    """A shared model, and how far its topic has been applied to it.

    Damaged entries are skipped, as by every reader. An entry of a newer release raises, unless
    `skip_newer` is set.
    """

    def __init__(self, topic: str, shared: SharedModel | None, cursor: TopicCursor) -> None:
        self.topic = topic
        self.shared = shared
        self.cursor = cursor
        self.skip_newer = False
        self.skipped: StreamSFMError | None = None  # why an entry was last skipped
        self.skipped_newer = False

    def begin(self, entries_from: Callable[[int], Iterable[Entry]], log_start: int) -> bool:
        """Start anew, if the topic has a snapshot or summary that can be used.

        The topic is read more than once, so as to hold only one entry at a time.
        """
        for start in self._starts(entries_from(log_start), log_start):
            first = _read_again(start, entries_from(start.offset))
            try:
                self.shared = SharedModel.from_snapshot(self._decode(first), self._name(first))
            except StreamSFMError as error:
                self._skip(error)
                continue
            del first  # its data is as large as the model
            self._note_snapshot(start)
            for entry in entries_from(start.resume):
                if entry.id != start.id:
                    self.add(entry)
            return True
        return False

    def _starts(self, entries: Iterable[Entry], log_start: int) -> list[Entry]:
        """Where a reader can begin, best first, without the data.

        A summary is right by itself. Of the snapshots only the first is known to have counted:
        it is the topic's first entry, or the topic was cut there by a writer that saw it count.
        """
        summaries: deque[Entry] = deque(maxlen=_STARTS_TRIED)
        snapshots: list[Entry] = []
        for entry in filter(self._is_of_known_version, entries):
            if entry.kind == EntryKind.SUMMARY and entry.resume >= log_start:
                summaries.append(replace(entry, chunks=[]))
            elif entry.kind == EntryKind.SNAPSHOT and len(snapshots) < _STARTS_TRIED:
                snapshots.append(replace(entry, chunks=[]))
        latest_first = sorted(summaries, key=lambda entry: entry.resume, reverse=True)
        return latest_first + snapshots

    def add(self, entry: Entry, update: ModelUpdate | None = None) -> bool:
        """Apply an entry; whether it counted. Its writer passes the `update`, to save decoding."""
        assert self.shared is not None
        if not self._is_of_known_version(entry):
            return False
        if entry.kind == EntryKind.SUMMARY:
            self._note_snapshot(entry)
            return True
        self.cursor.backlog += max(entry.size, _LEAST_WEIGHT)
        try:
            update = update or self._decode(entry)
            counted = self.shared.apply(update, self._name(entry))
        except StreamSFMError as error:
            self._skip(error)
            return False
        if not isinstance(update.learned, Model) and _is_journal(update.learned):
            self.cursor.backlog += _JOURNAL_WEIGHT * len(update.learned)
        if counted and entry.kind == EntryKind.SNAPSHOT:
            self._note_snapshot(entry)
        return counted

    def _is_of_known_version(self, entry: Entry) -> bool:
        try:
            entry.check_version(self._name(entry))
        except NewerFormatError as error:
            self._skip(error)
            return False
        return True

    def _skip(self, error: StreamSFMError) -> None:
        if isinstance(error, NewerFormatError):
            if not self.skip_newer:
                raise error
            self.skipped_newer = True
        self.skipped = type(error)(str(error))  # its traceback would keep the entry alive
        logger.warning("ignoring %s", self.skipped)

    def _note_snapshot(self, entry: Entry) -> None:
        """Remember that a new reader could begin with this entry."""
        if entry.resume >= self.cursor.snapshot_offset:
            self.cursor.snapshot_offset = entry.resume
            self.cursor.backlog = 0

    def _decode(self, entry: Entry) -> ModelUpdate:
        return read_update(Chunks(entry.chunks), self._name(entry))

    def _name(self, entry: Entry) -> str:
        return f"the entry at offset {entry.offset} of {self.topic}"


def _read_again(wanted: Entry, entries: Iterable[Entry]) -> Entry:
    """The entry with its data. If it is gone, it stays empty and so fails to decode."""
    for entry in entries:
        if entry.id == wanted.id:
            return entry
    return wanted


def _is_journal(learned: bytes | memoryview) -> bool:
    """Whether these changes are records, which each reader has to learn."""
    return learned[: len(journal.MAGIC)] == journal.MAGIC
