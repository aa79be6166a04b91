"""Every input to a decoder gives a result or a clear error, within a cap on memory."""

import copy
import io
import logging
import random
import resource
import struct
import subprocess
import sys
import tempfile
import zlib
from collections import Counter
from pathlib import Path

import msgpack
import numpy as np
import orjson

from stream_sfm.cli import history
from stream_sfm.engine.engine import Engine
from stream_sfm.engine.join import LabelJoin
from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.consumer.sink import dead_letter
from stream_sfm.kafka.sharing.history import SCHEDULED, KeptModel, index_data, read_index_entry
from stream_sfm.kafka.sharing.pieces import Entry, EntryKind, cut
from stream_sfm.kafka.sharing.shared_model import (
    ModelUpdate,
    restore_waiting,
    take_progress,
    write_update,
)
from stream_sfm.kafka.sharing.state_folder import read_checkpoint
from stream_sfm.model.merging.journal import take_journal
from stream_sfm.model.storage.container import read_container, write_container
from stream_sfm.records.block import Block
from stream_sfm.records.messages import Decoder
from stream_sfm.support.chunks import Chunks
from tests.kafka.sharing.samples import (
    model_from_pieces,
    pieces_of,
    sample_update,
    write_sample_checkpoint,
)
from tests.kafka.support import message

ODD_VALUES = [None, True, -1, 0, 2**64 - 1, 1.5, float("nan"), "", "x", b"", [], [[]], {}, {"a": 1}]
# Lists within lists, each of which claims nearly as many items as the whole has bytes.
NESTED_CLAIMS = (b"\xdd" + struct.pack(">I", 900_000)) * 1000 + bytes(900_000)


def mutated(data, chance):
    data = bytearray(data)
    for _ in range(chance.randint(1, 3)):
        at = chance.randrange(min(len(data), chance.choice([200, len(data)])) + 1)
        data[at : at + chance.choice([0, 1, 1, 4])] = chance.randbytes(chance.choice([0, 1, 1, 4]))
    return bytes(data)


def with_odd_value(value, chance):
    if not isinstance(value, dict | list) or not value or chance.random() < 0.15:
        return chance.choice(ODD_VALUES)
    value, key = (
        copy.copy(value),
        chance.choice(list(value if type(value) is dict else range(len(value)))),
    )
    value[key] = with_odd_value(value[key], chance)
    return value


def forged(data, chance):
    """The first container with a wrong header or array, under a checksum that is right."""
    source, target = io.BytesIO(data), io.BytesIO()
    header, arrays = read_container(source, data[:8], "")
    if arrays and chance.random() < 0.4:
        name = chance.choice(list(arrays))
        junk = NESTED_CLAIMS if chance.random() < 0.1 else mutated(arrays[name].tobytes(), chance)
        arrays[name] = np.frombuffer(junk, np.uint8)
    else:
        header = with_odd_value(header, chance)
    write_container(target, data[:8], header if isinstance(header, dict) else {}, arrays)
    return target.getvalue() + source.read()


def use(shared):
    join = LabelJoin()
    for partition, progress in shared.progress.items():
        restore_waiting(join, partition, progress, "fuzz")
    Engine(shared.model, join=join).process(Block([69, "a"], [None, "text"], ["ok", "ok"]))


def payloads(chance, engine):
    record = {"id": 7, "text": "héllo", "label": "x", "w": 2, "more": [1.5, {"a": None}]}
    kind, pack = chance.choice([("json", orjson.dumps), ("msgpack", msgpack.packb), ("text", None)])
    values = [mutated((pack or orjson.dumps)(record), chance) for _ in range(30)] + [NESTED_CLAIMS]
    decoded = Decoder(kind, weight="w").decode([message(value) for value in values])
    outcome = engine.process(decoded.block)
    assert len(decoded.block) + len(decoded.refused) == len(values)
    assert all("id" in orjson.loads(line) for line in outcome.predictions.messages())
    assert all(len(dead_letter(*bad, 2000)[0]) < 2000 for bad in decoded.refused)


def index_entries(chance):
    kept = KeptModel(1, SCHEDULED, 1.7e9, 70, 0.5, 0, 0, 3, bytes(16))
    data = chance.choice([mutated, forged])(index_data(kept).readall(), chance)
    if kept := read_index_entry(
        Entry(EntryKind.UPDATE, bytes(16), 1, 0, 0, [memoryview(data)]), "it"
    ):
        assert history._as_text([history._facts(kept)])


def updates_of_every_kind(shared):
    """As bytes: differences, a lone worker's changes, a restore, and other settings."""
    join, model = LabelJoin(), shared.model.copy()
    restore_waiting(join, 0, shared.progress[0], "it")
    model.keep_journal()
    Engine(model, join=join).process(Block([68, 70], [None, "new"], ["ok", None], times=[70, 70]))
    ends = {0: take_progress(join, 0, {"logs:id": 72}, shared.progress[0])}
    assert ends[0].changes
    lone = ModelUpdate(shared.owner, {0: shared.offsets(0)}, ends, take_journal(model))
    others = [shared.restoring(model), shared.changing({"memory_mb": 2, "max_classes": 9})]
    for update in [sample_update(shared, 0), lone, *others]:
        write_update(update, file := io.BytesIO())
        yield file.getvalue()


def fuzz(rounds, folder):
    shared, chance, outcomes = write_sample_checkpoint(folder), random.Random(0), Counter()
    (path,) = folder.iterdir()
    checkpoint, snapshot = path.read_bytes(), pieces_of(shared.snapshot(), EntryKind.SNAPSHOT, 1)
    updates = list(updates_of_every_kind(shared))
    engine = Engine(shared.model.copy(), join=LabelJoin())
    cursor_end = checkpoint.index(b"SFMUPDAT")

    def checkpoints():
        head, rest = checkpoint[:cursor_end], checkpoint[cursor_end:]
        choices = [mutated(checkpoint, chance), forged(checkpoint, chance)]
        path.write_bytes(chance.choice([*choices, head + forged(rest, chance)]))
        use(read_checkpoint(path)[0])

    def model_topics():
        entry = chance.choice([mutated, forged])(chance.choice(updates), chance)
        pieces = list(cut(chance.choice(list(EntryKind)), bytes(16), Chunks([entry]), 50_000))
        if chance.random() < 0.3:
            body = mutated(pieces[0][:-4], chance)
            pieces[0] = body + struct.pack("<I", zlib.crc32(body))
        use(model_from_pieces(snapshot + pieces))

    use(shared)
    pages = int(Path("/proc/self/statm").read_text().split()[0]) if sys.platform == "linux" else 0
    if pages:
        cap = pages * resource.getpagesize() + (512 << 20)
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    for _ in range(rounds):
        others = [lambda: payloads(chance, engine), lambda: index_entries(chance)]
        for attempt in (checkpoints, model_topics, model_topics, *others):
            try:
                attempt()
                outcomes["used"] += 1
            except StreamSFMError:
                outcomes["refused"] += 1
    return outcomes


def test_decoders_under_a_memory_cap():
    command = [sys.executable, "-m", "tests.kafka.sharing.test_fuzz", "250"]
    root = Path(__file__).parents[3]
    done = subprocess.run(command, cwd=root, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert min(orjson.loads(done.stdout).values()) > 100


if __name__ == "__main__":
    logging.disable()
    with tempfile.TemporaryDirectory() as temporary:
        print(orjson.dumps(fuzz(int(sys.argv[1]), Path(temporary))).decode())
