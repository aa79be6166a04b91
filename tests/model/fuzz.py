"""Damages stored models and changes, mostly behind a valid checksum, and uses what is accepted.

Run as a program, since it caps its own memory. It prints how many were accepted and refused.
"""

import io
import random
import resource
import sys
from pathlib import Path

import numpy as np

from stream_sfm.errors import StreamSFMError
from stream_sfm.model.explain import explain
from stream_sfm.model.merging.journal import journal_bytes
from stream_sfm.model.merging.merge import apply_changes, changes
from stream_sfm.model.model import Model
from stream_sfm.model.settings import Settings
from stream_sfm.model.storage import model_file
from stream_sfm.model.storage.container import read_container, write_container
from stream_sfm.model.strongest import strongest_patterns
from tests.model.streams import KINDS, new_model, stream

FORMAT_1 = Path(__file__).parents[1] / "format1"
ODD = [
    None,
    -1,
    0,
    1,
    64,
    2**63,
    1e308,
    float("nan"),
    "x",
    b"x",
    [],
    [[]],
    {},
    True,
    [1, 2],
    [0, 9.0],
]


def small_model():
    model = Model(Settings(dim=8))
    model.run(["the first of three texts", "second", "third"] * 22, ["a", 2, True] * 22)
    return model


def damage(data, chance):
    if chance.random() < 0.3:
        at = chance.randrange(chance.choice([600, len(data)]))
        return data[:at] + chance.randbytes(chance.randrange(3)) + data[at + 1 :]
    header, arrays = read_container(io.BytesIO(data), data[:8], "good")
    name = chance.choice([name for name in arrays if arrays[name].size] or [None])
    match chance.randrange(5) if name else 0:
        case 0:
            part = chance.choice(
                [header, header.get("settings", header), header.get("fields", header)]
            )
            part[chance.choice(list(part))] = chance.choice(ODD)
        case 1:
            array = arrays[name]
            arrays[name] = chance.choice(
                [array[1:], array[:0], array.ravel(), array.view(np.uint8)]
            )
        case 2:
            del arrays[name]
        case _:
            raw = arrays[name].reshape(-1).view(np.uint8)
            raw[chance.randrange(len(raw))] = chance.randrange(256)
    buffer = io.BytesIO()
    write_container(buffer, data[:8], header, arrays)
    return buffer.getvalue()


def use(model, texts, labels):
    model.run(texts, labels)
    explain(model, texts[0])
    strongest_patterns(model, 1)


def samples():
    """A model, bytes that it can take or that are a model, and records to use the result on."""
    for kind in KINDS:
        texts, labels = stream(kind, 420, wrong=range(380, 420))
        texts = [text if kind == "fields" else text[-24:] for text in texts]
        base = new_model(kind, dim=8, memory_mb=1)
        base.run(texts[:370], labels[:370])
        (local := base.copy()).keep_journal()
        local.run(texts[370:386], labels[370:386])
        stored = [changes(local, base), journal_bytes(local)]
        local.run(texts[386:], labels[386:])
        for data in (*stored, model_file.to_bytes(local)):
            yield base, data, texts[:2], labels[:2]
    for name in ("many-classes.sfm", "restart.changes"):
        base = model_file.load(FORMAT_1 / "many-classes.sfm")
        yield base, (FORMAT_1 / name).read_bytes(), ["ab", "c"], ["c1", "new"]


def attempt(base, data, texts, labels):
    if data.startswith(model_file.MAGIC):
        model = model_file.from_bytes(data)
    else:
        apply_changes(model := base.copy(), data, "fuzzed")
    use(model, texts, labels)


def main():
    good, chance = list(samples()), random.Random(0)
    for sample in good:
        attempt(*sample)
    in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (in_use + (256 << 20),) * 2)
    outcomes = []
    for turn in range(int(sys.argv[1])):
        base, data, texts, labels = good[turn % len(good)]
        try:
            attempt(base, damage(data, chance), texts, labels)
            outcomes.append(True)
        except StreamSFMError:
            outcomes.append(False)
    print(outcomes.count(True), outcomes.count(False))


if __name__ == "__main__":
    main()
