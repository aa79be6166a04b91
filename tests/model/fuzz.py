"""Damages stored models and changes, mostly behind a valid checksum, and uses what is accepted.

Run as a program, since it caps its own memory. It prints how many were accepted and refused.
"""

import io
import random
import resource
from pathlib import Path

import numpy as np

from stream_sfm.errors import StreamSFMError
from stream_sfm.model.explain import explain, strongest_patterns
from stream_sfm.model.merging.merge import apply_changes, changes
from stream_sfm.model.model import Model
from stream_sfm.model.settings import Settings
from stream_sfm.model.storage import model_file
from stream_sfm.model.storage.container import read_container, write_container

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
    name = chance.choice(list(arrays))
    match chance.randrange(5):
        case 0:
            part = chance.choice([header, header["settings"]])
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


def use(model):
    model.run(["the first", "a fourth text"], ["a", "new"])
    explain(model, "the first of three texts")
    strongest_patterns(model, 1)


def main():
    base, chance = small_model(), random.Random(0)
    use(local := base.copy())
    stored = [model_file.to_bytes(base), changes(local, base)]
    apply_changes(base.copy(), stored[1], "good")
    in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (in_use + (256 << 20),) * 2)
    outcomes = []
    for turn in range(2000):
        data = damage(stored[turn % 2], chance)
        try:
            if turn % 2:
                apply_changes(model := base.copy(), data, "fuzzed")
            else:
                model = model_file.from_bytes(data)
            use(model)
            outcomes.append(True)
        except StreamSFMError:
            outcomes.append(False)
    print(outcomes.count(True), outcomes.count(False))


if __name__ == "__main__":
    main()
