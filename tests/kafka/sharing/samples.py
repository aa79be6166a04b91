"""Small checkpoints and model topics from synthetic data, made and read without a broker."""

import struct
import zlib

import msgpack

from stream_sfm.engine.engine import Engine
from stream_sfm.engine.join import LabelJoin
from stream_sfm.kafka.sharing.builder import ModelBuilder, TopicCursor
from stream_sfm.kafka.sharing.pieces import EntryAssembler, EntryKind, cut
from stream_sfm.kafka.sharing.shared_model import (
    ModelUpdate,
    OffsetOwner,
    PartitionProgress,
    SharedModel,
    write_update,
)
from stream_sfm.kafka.sharing.state_folder import StateFolder
from stream_sfm.model.merging.merge import changes
from stream_sfm.model.model import Model
from stream_sfm.model.settings import Settings
from stream_sfm.records.block import Block
from stream_sfm.support.chunks import Chunks
from stream_sfm.support.synthetic import log_stream

SOURCE = OffsetOwner("triage", "logs", "id")
KEY = "logs:id"


def sample_shared(count=70):
    """A shared model that has read `count` records of partition 0. The last three wait."""
    texts, labels = log_stream(count, seed=1)
    join, model = LabelJoin(), Model(Settings(dim=32, memory_mb=1))
    block = Block(range(count), texts, [*labels[:-3], None, None, None], times=range(count))
    Engine(model, join=join).process(block)
    waiting = msgpack.packb(join.dump(0))
    return SharedModel(
        SOURCE, model, {0: PartitionProgress({KEY: count}, waiting), 1: PartitionProgress({KEY: 0})}
    )


def sample_update(shared, partition, count=5, whole=False):
    """What a worker publishes after it has learned `count` more records of a partition."""
    start, local = shared.offsets(partition), shared.model.copy()
    local.run(*log_stream(count, seed=100 * partition + start[KEY]))
    ends = {partition: PartitionProgress({KEY: start[KEY] + count})}
    if whole:
        starts = {number: shared.offsets(number) for number in shared.progress}
        return ModelUpdate(
            SOURCE, starts, shared.progress | ends, local, shared.model.records_learned
        )
    return ModelUpdate(SOURCE, {partition: start}, ends, changes(local, shared.model))


def pieces_of(update, kind, number, size=50_000, resume=0):
    """The values of the records that carry an entry; `number` stands for its random id."""
    buffer = Chunks()
    write_update(update, buffer)
    return list(cut(kind, number.to_bytes(16), buffer, size, resume))


def sample_topic():
    """The record values of a model topic: a snapshot, and an update of partition 1."""
    shared = sample_shared()
    snapshot = pieces_of(shared.snapshot(), EntryKind.SNAPSHOT, 1)
    return snapshot + pieces_of(sample_update(shared, 1), EntryKind.UPDATE, 2)


def with_piece_version(piece, version):
    body = piece[:8] + struct.pack("<H", version) + piece[10:-4]
    return body + struct.pack("<I", zlib.crc32(body))


def newer_container(data, magic):
    """`data` with a far later version in the container that begins with `magic`."""
    at = data.index(magic) + len(magic)
    return data[:at] + struct.pack("<I", 99) + data[at + 4 :]


def newer_pieces(update, kind, part):
    """An entry of a later release, which shows in its pieces or in the container `part`."""
    if part == "piece":
        return [with_piece_version(piece, 3) for piece in pieces_of(update, kind, 99)]
    write_update(update, buffer := Chunks())
    data = newer_container(buffer.readall(), part)
    return list(cut(kind, (99).to_bytes(16), Chunks([data]), 50_000))


def model_from_pieces(pieces, start=0):
    """The shared model, or None, that a newcomer finds in these values from offset `start` on."""

    def entries_from(first):
        assembler = EntryAssembler("topic")
        return filter(None, (assembler.add(*at) for at in enumerate(pieces[first:], first)))

    builder = ModelBuilder("topic", None, TopicCursor())
    builder.begin(entries_from, start)
    return builder.shared


def write_sample_checkpoint(folder):
    """Writes `checkpoint-00000001` into an empty folder. `load_from_folder` reads it."""
    shared = sample_shared()
    StateFolder(folder).save(shared, TopicCursor("id", offset=3))
    return shared
