"""fastText's supervised training, on two threads unless told otherwise."""

import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from benchmarks.peers.vw import words

_LABEL = "__label__"


def line(text: str, tags: Sequence[str]) -> str:
    return " ".join([*(_LABEL + tag for tag in tags), *words(text)])


def command(path: Path, settings: Mapping[str, float]) -> list[object]:
    given = {"thread": 2, "verbose": 0, **settings}
    code = f"import sys, fasttext; fasttext.train_supervised(sys.argv[1], **{given})"
    return [sys.executable, "-c", code, path]


def settings_of(set_up: str) -> dict[str, float]:
    """From a name such as "fasttext epoch 25 lr 0.5"."""
    _, *pairs = set_up.split()
    values = (float(value) if "." in value else int(value) for value in pairs[1::2])
    return dict(zip(pairs[::2], values, strict=True))


def likeliest_tags(set_up: str, training: Sequence[str], texts: Sequence[str]) -> list[str]:
    """On one thread, since only then is its result the same each time."""
    from fasttext import train_supervised

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "train.txt")
        path.write_text("".join(f"{each}\n" for each in training), encoding="utf-8")
        model = train_supervised(str(path), thread=1, verbose=0, **settings_of(set_up))
    found, _ = model.predict([line(text, []) for text in texts])
    return [tags[0].removeprefix(_LABEL) for tags in found]
