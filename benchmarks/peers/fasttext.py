"""fastText's supervised training, on two threads unless told otherwise."""

import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from benchmarks.peers.vw import words

_LABEL = "__label__"


def line(text: str, tags: Sequence[str]) -> str:
    """A text and its tags in fastText's input format."""
    labels = [_LABEL + tag for tag in tags]
    return " ".join(labels + words(text))


def command(path: Path, settings: Mapping[str, float], save: Path | None = None) -> list[object]:
    """A process that trains on the file."""
    given = {"thread": 2, "verbose": 0, **settings}
    code = f"import sys, fasttext; model = fasttext.train_supervised(sys.argv[1], **{given})"
    if save:
        code += f"; model.save_model({str(save)!r})"
    return [sys.executable, "-c", code, path]


def predict_command(model: Path, path: Path) -> list[object]:
    """A process that gives each line's likeliest class, in one call, and writes nothing."""
    code = (
        "import sys, fasttext; lines = open(sys.argv[2], encoding='utf-8').readlines(); "
        "fasttext.load_model(sys.argv[1]).f.multilinePredict(lines, 1, 0.0, 'strict')"
    )
    return [sys.executable, "-c", code, model, path]


def settings_of(set_up: str) -> dict[str, float]:
    """The settings in a set-up's name, such as "fasttext epoch 25 lr 0.5"."""
    _, *pairs = set_up.split()
    settings: dict[str, float] = {}
    for name, value in zip(pairs[::2], pairs[1::2], strict=True):
        settings[name] = float(value) if "." in value else int(value)
    return settings


def likeliest_tags(set_up: str, training: Sequence[str], texts: Sequence[str]) -> list[str]:
    """Train, and give each text's likeliest tag. Only one thread gives the same each time."""
    from fasttext import train_supervised

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "train.txt")
        path.write_text("".join(f"{each}\n" for each in training), encoding="utf-8")
        model = train_supervised(str(path), thread=1, verbose=0, **settings_of(set_up))
    found, _ = model.predict([line(text, []) for text in texts])
    return [tags[0].removeprefix(_LABEL) for tags in found]
