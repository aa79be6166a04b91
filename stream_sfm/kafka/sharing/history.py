"""The older models that a group keeps, on a topic beside its model topic.

Partition 0 is an index, so that listing reads no model. Each reason for keeping a model has a
partition of its own, since Kafka can only delete a partition's oldest records.
"""

import logging
import math
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass

from stream_sfm.errors import ModelFileError, NewerFormatError, StreamSFMError
from stream_sfm.kafka.client import clients, topics
from stream_sfm.kafka.client.library import KafkaAdminClient, errors
from stream_sfm.kafka.config import Config
from stream_sfm.kafka.sharing.pieces import Entry, EntryKind
from stream_sfm.kafka.sharing.shared_model import (
    ModelUpdate,
    PartitionProgress,
    exactly,
    read_update,
    write_update,
)
from stream_sfm.kafka.sharing.transport import EntryReader, EntryWriter, ensure_lasting_topic
from stream_sfm.model.model import Model
from stream_sfm.model.storage import model_file
from stream_sfm.model.storage.container import read_container, write_container
from stream_sfm.support.chunks import Chunks

logger = logging.getLogger(__name__)

# The reasons for keeping a model.
SCHEDULED = "scheduled"
BEFORE_EPISODE = "before episode"
BEFORE_RESTORE = "before restore"

_INDEX = 0
_PARTITIONS = {SCHEDULED: 1, BEFORE_EPISODE: 2, BEFORE_RESTORE: 3}
_PARTITION_COUNT = len(_PARTITIONS) + 1
_MAGIC = b"SFMINDEX"
RECENT_SECONDS = 600
_LAST_TIME = 1e11  # within what a date can show


@dataclass(frozen=True)
class KeptModel:
    """What the index says of one kept model."""

    id: int  # its offset in the index, plus one
    reason: str
    time: float
    records_learned: int
    recent_loss: float | None
    generation: int
    episode: int  # the number of the episode that followed it, or 0
    offset: int  # the model's pieces begin here, or soon after
    entry_id: bytes
    progress_id: bytes = b""  # of the entry that says how far the model had read, if that is known

    def precedes(self, generation: int, episode: int, at: float) -> bool:
        """Whether this is the model from before the episode that a worker met at that time."""
        is_same = self.generation == generation and self.episode == episode
        return is_same and episode > 0 and at - self.time < RECENT_SECONDS


class ModelHistory:
    """The kept models of one group. Its clients close with `stack`."""

    def __init__(self, stack: ExitStack, config: Config, admin: KafkaAdminClient) -> None:
        self._stack = stack
        self._config = config
        self._admin = admin
        self.topic = f"{config.model_topic}.history"
        self._reader = EntryReader(stack, config.connection, self.topic)

    def ensure_topic(self) -> None:
        """Find or create the history's topic, with as many replicas as the model topic."""
        admin = self._admin
        model_topic = topics.find_topic(admin, self._config.model_topic)
        replication = topics.Replication.like(admin, [model_topic])
        topic = ensure_lasting_topic(admin, self._config, self.topic, _PARTITION_COUNT, replication)
        _check_partitions(topic)

    def models(self) -> list[KeptModel]:
        """The kept models, oldest first."""
        try:
            _check_partitions(topics.find_topic(self._admin, self.topic))
        except topics.MissingTopicError:
            # Not a wrong name or a broker that is down, but a group that has kept nothing yet.
            topics.find_topic(self._admin, self._config.model_topic)
            return []
        while True:
            try:
                return _one_for_each_episode(self._read_index())
            except errors.OffsetOutOfRangeError:
                logger.debug("%s was cut while it was read", self.topic)

    def load(self, number: int) -> Model:
        """The kept model with this id."""
        kept = self._find(number)
        name = f"model {number} of {self.topic}"
        return model_file.read(self._read_entry(kept, kept.entry_id, name), name)

    def load_progress(self, number: int) -> dict[int, PartitionProgress]:
        """How far the kept model with this id had read, and what waited there."""
        kept = self._find(number)
        name = f"model {number} of {self.topic}"
        if not kept.progress_id:
            raise StreamSFMError(
                f"it is not known how far {name} had read, so the topic cannot be learned again "
                'from there; choose a model that has "yes" under "can relearn" in '
                "`stream-sfm history`"
            )
        return read_update(self._read_entry(kept, kept.progress_id, name), name).ends

    def _find(self, number: int) -> KeptModel:
        for kept in self.models():
            if kept.id == number:
                return kept
        raise StreamSFMError(
            f"{self.topic} has no model {number}; `stream-sfm history` lists those it has"
        )

    def _read_entry(self, kept: KeptModel, entry_id: bytes, name: str) -> Chunks:
        for entry in self._reader.entries_from(kept.offset, _PARTITIONS[kept.reason]):
            if entry.id == entry_id:
                entry.check_version(name)
                return Chunks(entry.chunks)
        raise ModelFileError(f"{name} is damaged: some of its pieces are missing")

    def keep(
        self,
        model: Model,
        reason: str,
        generation: int,
        progress: ModelUpdate | None,
        episode: int = 0,
    ) -> KeptModel:
        """Add a model, and drop the oldest that were kept for the same reason.

        `progress` is how far the model has read, as `SharedModel.progress_only` gives it. Call
        `ensure_topic` first. The model must not change meanwhile.
        """
        partition = _PARTITIONS[reason]
        writer = EntryWriter(self._stack, self._config, self._admin, self.topic)
        offset = self._reader.end_offset(partition)
        data = Chunks()
        model_file.write(model, data)
        entry_id = writer.send(EntryKind.UPDATE, data, number=partition).entry.id
        progress_id = b""
        if progress:
            data = Chunks()
            write_update(progress, data)
            progress_id = writer.send(EntryKind.UPDATE, data, number=partition).entry.id
        new = KeptModel(
            id=0,  # known only once the index is read back
            reason=reason,
            time=time.time(),
            records_learned=model.records_learned,
            recent_loss=model.recent_loss,
            generation=generation,
            episode=episode,
            offset=offset,
            entry_id=entry_id,
            progress_id=progress_id,
        )
        writer.send(EntryKind.UPDATE, index_data(new), number=_INDEX)
        listed = self.models()
        self._drop_oldest(writer, listed, reason)
        for kept in listed:
            if kept.entry_id == entry_id:
                return kept
        return new

    def _read_index(self) -> Iterator[KeptModel]:
        """The sound records of the index whose models have not been deleted."""
        reader = self._reader
        first_offsets = {reason: reader.first_offset(n) for reason, n in _PARTITIONS.items()}
        for entry in reader.entries_from(reader.first_offset(_INDEX), _INDEX):
            kept = read_index_entry(entry, self.topic)
            if kept and kept.offset >= first_offsets[kept.reason]:
                yield kept

    def _drop_oldest(self, writer: EntryWriter, listed: list[KeptModel], reason: str) -> None:
        """Leave `history_models` of those that were kept for this reason, and at least one."""
        alike = [kept for kept in listed if kept.reason == reason]
        most = max(self._config.history_models, 1)
        dropped = alike[:-most]
        if not dropped:
            return
        first_model_offset = min(kept.offset for kept in alike[-most:])
        writer.cut_before(first_model_offset, _PARTITIONS[reason])
        first_id = min(kept.id for kept in listed if kept not in dropped)
        writer.cut_before(first_id - 1, _INDEX)


def _check_partitions(topic: topics.Topic) -> None:
    if topic.partitions < _PARTITION_COUNT:
        raise StreamSFMError(
            f"the topic {topic.name!r} needs {_PARTITION_COUNT} partitions, not {topic.partitions}"
        )


def _one_for_each_episode(listed: Iterable[KeptModel]) -> list[KeptModel]:
    """The list without repeats: workers that meet the same labels together each keep a model."""
    first: list[KeptModel] = []
    for kept in listed:
        if not any(one.precedes(kept.generation, kept.episode, kept.time) for one in first):
            first.append(kept)
    return first


@contextmanager
def open_history(config: Config) -> Iterator[ModelHistory]:
    """The history of the config's group, with clients of its own."""
    with clients.clear_errors(config.connection), ExitStack() as stack:
        admin = stack.enter_context(clients.open_admin(config.connection))
        yield ModelHistory(stack, config, admin)


def index_data(kept: KeptModel) -> Chunks:
    """A record of the index, as it is stored."""
    header = asdict(kept)
    del header["id"]
    data = Chunks()
    write_container(data, _MAGIC, header, {})
    return data


def read_index_entry(entry: Entry, topic: str) -> KeptModel | None:
    """A record of the index, or None if it is damaged: that must not hide the other models."""
    name = f"the entry at offset {entry.offset} of {topic}"
    try:
        entry.check_version(name)
        header, _ = read_container(Chunks(entry.chunks), _MAGIC, name)
        kept = KeptModel(id=entry.offset + 1, **header)
        _check_values(kept)
    except NewerFormatError:
        raise
    except (TypeError, ValueError):
        logger.warning("ignoring %s, which is damaged", name)
        return None
    return kept


def _check_values(kept: KeptModel) -> None:
    """Raise ValueError or TypeError for a value that no writer would have stored."""
    for number in (kept.records_learned, kept.generation, kept.episode, kept.offset):
        exactly(int, number)
    exactly(bytes, kept.entry_id)
    exactly(bytes, kept.progress_id)
    if kept.recent_loss is not None and not math.isfinite(exactly(float, kept.recent_loss)):
        raise ValueError("the loss is not finite")
    if kept.reason not in _PARTITIONS or not 0 <= kept.time < _LAST_TIME:
        raise ValueError("no such reason or time")
