"""The older models that a group keeps, on a topic beside its model topic.

Partition 0 is an index, so that listing reads no model. Each reason for keeping a model has a
partition of its own, since Kafka can only delete a partition's oldest records.
"""

import logging
import math
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, replace

from stream_sfm.errors import ModelFileError, NewerFormatError, StreamSFMError
from stream_sfm.kafka.client import clients, topics
from stream_sfm.kafka.client.library import KafkaAdminClient, errors
from stream_sfm.kafka.config import Config
from stream_sfm.kafka.sharing.pieces import Entry, Kind
from stream_sfm.kafka.sharing.shared_model import exactly
from stream_sfm.kafka.sharing.transport import EntryReader, EntryWriter, ensure_lasting_topic
from stream_sfm.model.model import Model
from stream_sfm.model.storage import model_file
from stream_sfm.model.storage.container import read_container, write_container
from stream_sfm.support.chunks import Chunks

logger = logging.getLogger(__name__)

SCHEDULED, BEFORE_EPISODE, BEFORE_RESTORE = "scheduled", "before episode", "before restore"
_INDEX = 0
_PARTITIONS = {SCHEDULED: 1, BEFORE_EPISODE: 2, BEFORE_RESTORE: 3}
_MAGIC = b"SFMINDEX"
RECENT_SECONDS = 600
_LAST_TIME = 1e11  # within what a date can show


@dataclass(frozen=True)
class KeptModel:
    """A record of the index."""

    id: int  # its offset in the index, plus one
    reason: str
    time: float
    records_learned: int
    recent_loss: float | None
    generation: int
    episode: int  # the number of the episode that followed it, or 0
    offset: int  # the model's pieces begin here, or soon after
    entry_id: bytes

    def precedes(self, generation: int, episode: int, at: float) -> bool:
        """Whether this is the model from before the episode that a worker met at that time."""
        same = (self.generation, self.episode) == (generation, episode)
        return same and episode > 0 and at - self.time < RECENT_SECONDS


class History:
    """Its clients close with `stack`."""

    def __init__(self, stack: ExitStack, config: Config, admin: KafkaAdminClient) -> None:
        self._stack, self._config, self._admin = stack, config, admin
        self.topic = f"{config.model_topic}.history"
        self._reader = EntryReader(stack, config.connection, self.topic)

    def ensure_topic(self) -> None:
        """It is as safe as the model topic."""
        admin, config, count = self._admin, self._config, len(_PARTITIONS) + 1
        replication = topics.Replication.like(admin, [topics.find_topic(admin, config.model_topic)])
        self._check(ensure_lasting_topic(admin, config, self.topic, count, replication))

    def models(self) -> list[KeptModel]:
        """Oldest first."""
        try:
            self._check(topics.find_topic(self._admin, self.topic))
        except topics.MissingTopicError:
            # Not a wrong name or a broker that is down, but a group that has kept nothing yet.
            topics.find_topic(self._admin, self._config.model_topic)
            return []
        while True:
            try:
                firsts = {why: self._reader.first_offset(n) for why, n in _PARTITIONS.items()}
                entries = self._reader.entries_from(self._reader.first_offset(_INDEX), _INDEX)
                listed = (read_index_entry(entry, self.topic) for entry in entries)
                return _one_an_episode(k for k in listed if k and k.offset >= firsts[k.reason])
            except errors.OffsetOutOfRangeError:
                logger.debug("%s was cut while it was read", self.topic)

    def load(self, number: int) -> Model:
        listed = {kept.id: kept for kept in self.models()}
        if number not in listed:
            raise StreamSFMError(
                f"{self.topic} has no model {number}; `stream-sfm history` lists those it has"
            )
        kept, name = listed[number], f"model {number} of {self.topic}"
        for entry in self._reader.entries_from(kept.offset, _PARTITIONS[kept.reason]):
            if entry.id == kept.entry_id:
                entry.check_version(name)
                return model_file.read(Chunks(entry.chunks), name)
        raise ModelFileError(f"{name} is damaged: some of its pieces are missing")

    def keep(self, model: Model, reason: str, generation: int, episode: int = 0) -> KeptModel:
        """After `ensure_topic`: add a model, which must not change, and drop the oldest alike."""
        config, partition = self._config, _PARTITIONS[reason]
        writer = EntryWriter(self._stack, config, self._admin, self.topic)
        offset = self._reader.end_offset(partition)
        model_file.write(model, data := Chunks())
        entry_id = writer.send(Kind.UPDATE, data, number=partition)
        facts = model.records_learned, model.recent_loss, generation, episode
        new = KeptModel(0, reason, time.time(), *facts, offset, entry_id)
        writer.send(Kind.UPDATE, index_data(new), number=_INDEX)
        listed = self.models()
        alike = [kept for kept in listed if kept.reason == reason]
        most = max(config.history_models, 1)
        if dropped := alike[:-most]:
            writer.cut_before(min(kept.offset for kept in alike[-most:]), partition)
            writer.cut_before(min(kept.id for kept in listed if kept not in dropped) - 1, _INDEX)
        return next((kept for kept in listed if replace(kept, id=0) == new), new)

    def _check(self, topic: topics.Topic) -> None:
        if topic.partitions <= len(_PARTITIONS):
            raise StreamSFMError(
                f"the topic {topic.name!r} needs {len(_PARTITIONS) + 1} partitions, "
                f"not {topic.partitions}"
            )


def _one_an_episode(listed: Iterable[KeptModel]) -> list[KeptModel]:
    """Workers that meet the same labels at the same moment each keep a model."""
    first: list[KeptModel] = []
    for kept in listed:
        if not any(one.precedes(kept.generation, kept.episode, kept.time) for one in first):
            first.append(kept)
    return first


@contextmanager
def open_history(config: Config) -> Iterator[History]:
    with clients.clear_errors(config.connection), ExitStack() as stack:
        yield History(stack, config, stack.enter_context(clients.open_admin(config.connection)))


def index_data(kept: KeptModel) -> Chunks:
    header = {name: value for name, value in asdict(kept).items() if name != "id"}
    write_container(data := Chunks(), _MAGIC, header, {})
    return data


def read_index_entry(entry: Entry, topic: str) -> KeptModel | None:
    """None if it is damaged: that must not hide the other models."""
    name = f"the entry at offset {entry.offset} of {topic}"
    try:
        entry.check_version(name)
        kept = KeptModel(entry.offset + 1, **read_container(Chunks(entry.chunks), _MAGIC, name)[0])
        for number in (kept.records_learned, kept.generation, kept.episode, kept.offset):
            exactly(int, number)
        exactly(bytes, kept.entry_id)
        loss = 0.0 if kept.recent_loss is None else exactly(float, kept.recent_loss)
        if kept.reason in _PARTITIONS and 0 <= kept.time < _LAST_TIME and math.isfinite(loss):
            return kept
    except NewerFormatError:
        raise
    except (TypeError, ValueError):
        pass
    logger.warning("ignoring %s, which is damaged", name)
    return None
