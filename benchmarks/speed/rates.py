"""Learning and predicting beside Vowpal Wabbit and fastText. Run it on an idle machine.

Each program has both cores and a file that is in the page cache. The peers get their text already
split. See `passes` for how a program is timed.
"""

import json
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from benchmarks.accuracy.streams import FAST_SETTINGS
from benchmarks.data import numbered, read_records, read_stream
from benchmarks.peers import fasttext, vw
from benchmarks.speed.race import Case, Entry, print_races
from benchmarks.tables import run_sections
from benchmarks.timing import stream_sfm, time_command, write_lines

TWO_CLASSES = ("sms_spam", "smiles_hiv", "reviews_music")
MANY_CLASSES = {"names_language": 20_000, "banking77": 5000, "udhr_languages": 1000}
# fastText checks for its end ten times a second, so only many epochs can be timed.
_FASTTEXT_SYMBOLS = 10_000_000
_WITHOUT_WORDS = ("smiles_hiv", "names_language")
_VW = "Vowpal Wabbit"
_FASTTEXT = "fastText"
_PREDICT_MANY = (
    "import sys, orjson, stream_sfm; texts = orjson.loads(open(sys.argv[2], 'rb').read()); "
    "stream_sfm.StringClassifier.load(sys.argv[1]).predict_many(texts)"
)


class _Stream:
    """A stream, in each program's input format."""

    def __init__(self, name: str) -> None:
        if name == "udhr_languages":
            records = read_records(name)
            self.texts = [" ".join(record["text"].split()) for record in records]
            labels = [record["label"] for record in records]
        else:
            self.texts, labels = read_stream(name)
        pairs = list(zip(self.texts, labels, strict=True))
        self.json = [json.dumps({"label": y, "text": x}, ensure_ascii=False) for x, y in pairs]

        truth = numbered(labels)
        self.vw = vw.lines(self.texts, truth, "chars")
        self.vw_flags = ["--ngram", 5, *(["--oaa", truth.max() + 1] if truth.max() > 1 else [])]

        split: Callable[[str], Sequence[str]] = vw.words
        self.fasttext_settings: dict[str, float] = {}
        if name in _WITHOUT_WORDS:
            split = list
            self.fasttext_settings = {"wordNgrams": 5, "dim": 10}
        self.fasttext = [f"__label__{y} {' '.join(split(x))}" for x, y in pairs]


def _learners(stream: _Stream, records: int, folder: Path, count: int) -> dict[str, Entry]:
    """--strict makes sure that no row is skipped."""
    replay = stream_sfm("replay", write_lines(folder / "a.jsonl", stream.json[:count]), "--strict")
    fast_flags = [f"--{name}={value}" for name, value in FAST_SETTINGS.items()]
    epochs = 1 + _FASTTEXT_SYMBOLS // sum(map(len, stream.texts[:records]))
    for_fasttext = write_lines(folder / "a.txt", stream.fasttext[:count])
    settings = stream.fasttext_settings | {"epoch": epochs}
    return {
        "`replay`": Entry(replay),
        "fast": Entry([*replay, *fast_flags]),
        _VW: Entry(vw.command(write_lines(folder / "a.vw", stream.vw[:count]), stream.vw_flags)),
        _FASTTEXT: Entry(fasttext.command(for_fasttext, settings), epochs),
    }


def _learning(names: dict[str, int | None]) -> None:
    cases = {}
    for name, count in names.items():
        stream = _Stream(name)
        records = count or len(stream.texts)
        cases[name] = Case(records, partial(_learners, stream, records))
    ratios = {"`replay` over VW": ("`replay`", _VW), "fast over VW": ("fast", _VW)}
    print_races(cases, ["`replay`", "fast", _VW, _FASTTEXT], ratios)


def _predictors(stream: _Stream, folder: Path, count: int) -> dict[str, Entry]:
    """Each program learns the first half of the stream, and is to predict from the second."""
    half = len(stream.texts) // 2
    learned = slice(half)
    new = slice(half, half + count)
    model = folder / "model.sfm"
    vw_model = folder / "model.vw"
    fasttext_model = folder / "model.bin"
    log = write_lines(folder / "log.jsonl", stream.json[learned])
    time_command(stream_sfm("replay", log, "--save", model))
    log = write_lines(folder / "log.vw", stream.vw[learned])
    time_command(vw.command(log, [*stream.vw_flags, "-f", vw_model]))
    log = write_lines(folder / "log.txt", stream.fasttext[learned])
    time_command(fasttext.command(log, stream.fasttext_settings, save=fasttext_model))

    for_us = write_lines(folder / "a.jsonl", stream.json[new])
    as_list = write_lines(folder / "a.json", [json.dumps(stream.texts[new])])
    for_vw = write_lines(folder / "a.vw", stream.vw[new])
    for_fasttext = write_lines(folder / "a.txt", stream.fasttext[new])
    return {
        "`predict`": Entry(stream_sfm("predict", model, for_us)),
        "`predict_many`": Entry([sys.executable, "-c", _PREDICT_MANY, model, as_list]),
        "`vw -t`": Entry(vw.command(for_vw, ["-t", "-i", vw_model, "-p", folder / "out"])),
        _FASTTEXT: Entry(fasttext.predict_command(fasttext_model, for_fasttext)),
    }


def predicting() -> None:
    streams = {name: _Stream(name) for name in TWO_CLASSES}
    cases = {
        name: Case(len(stream.texts) // 2, partial(_predictors, stream))
        for name, stream in streams.items()
    }
    own = ["`predict`", "`predict_many`"]
    ratios = {f"{program} over VW": (program, "`vw -t`") for program in own}
    print_races(cases, [*own, "`vw -t`", _FASTTEXT], ratios)


if __name__ == "__main__":
    sections: dict[str, Callable[[], None]] = {
        "learning": partial(_learning, dict.fromkeys(TWO_CLASSES)),
        "many-classes": partial(_learning, MANY_CLASSES),
        "predicting": predicting,
    }
    run_sections(__doc__, sections)
