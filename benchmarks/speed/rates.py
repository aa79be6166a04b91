"""Speed beside Vowpal Wabbit, fastText and River, and start-up. Run it on an idle machine.

Each program is a process of its own, timed from outside, with both cores, a file that is in the
page cache, and nothing to write. Its time on a file of a few records is taken off as start-up.
"""

import json
import statistics
import tempfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.accuracy.streams import predictions
from benchmarks.data import numbered, read_records, read_stream
from benchmarks.peers import fasttext, vw
from benchmarks.tables import print_table, run_sections
from benchmarks.timing import (
    ROUNDS,
    START_UP_RECORDS,
    Command,
    Times,
    median,
    stream_sfm,
    take_turns,
    time_call,
    time_command,
    without_start_up,
    write_lines,
)
from stream_sfm import StringClassifier
from stream_sfm.model.model import Model
from stream_sfm.support.synthetic import log_stream

# Each stream is repeated, or cut, to this many records, so that a run lasts seconds.
TWO_CLASSES = {
    "sms_spam": 200_000,
    "reviews_music": 35_000,
    "smiles_hiv": 250_000,
    "dna_ctcf": 160_000,
}
MANY_CLASSES = {"names_language": 200_000, "banking77": 30_000, "udhr_languages": 3000}
# Each epoch counts as a pass. Five are its default, and the short files need more to last seconds.
_FASTTEXT_EPOCHS = {"sms_spam": 5, "reviews_music": 5, "banking77": 20, "udhr_languages": 20}
_PYTHON_RECORDS = {"sms_spam": 55_000, "reviews_music": 20_000}
_VW, _FASTTEXT = "Vowpal Wabbit", "fastText"


def _read(name: str) -> tuple[list[str], list[str]]:
    if name != "udhr_languages":
        return read_stream(name)
    records = read_records(name)
    return [" ".join(each["text"].split()) for each in records], [each["label"] for each in records]


def _replay(path: Path, texts: Sequence[str], labels: Sequence[str], count: int) -> Command:
    """Write the file, in the format of its ending. --strict makes sure that no row is skipped."""
    pairs = zip(texts, labels, strict=True)
    if path.suffix == ".tsv":
        write_lines(path, [f"{label}\t{text}" for text, label in pairs], count, "label\ttext\n")
        return stream_sfm("replay", path, "--json", "--strict", "--no-quoting")
    lines = [json.dumps({"label": y, "text": text}, ensure_ascii=False) for text, y in pairs]
    return stream_sfm("replay", write_lines(path, lines, count), "--json", "--strict")


def _fasttext(
    path: Path, name: str, texts: list[str], labels: list[str], count: int
) -> tuple[Command, int]:
    """Its defaults on words; where there are none, one epoch on character 1- to 5-grams."""
    settings = {"epoch": _FASTTEXT_EPOCHS.get(name, 1)}
    split: Callable[[str], Sequence[str]] = vw.words
    if name not in _FASTTEXT_EPOCHS:
        split, settings = list, settings | {"wordNgrams": 5, "dim": 10}
    lines = [f"__label__{y} {' '.join(split(text))}" for text, y in zip(texts, labels, strict=True)]
    return fasttext.command(write_lines(path, lines, count), settings), settings["epoch"]


def _commands(stem: Path, name: str, count: int) -> tuple[dict[str, Command], int]:
    """Each program's command, and fastText's epochs. The peers get their text already split."""
    texts, labels = _read(name)
    truth = numbered(labels)
    texts, labels = texts[:count], labels[:count]
    split = write_lines(stem.with_suffix(".vw"), vw.lines(texts, truth, "chars"), count)
    one_against_all = ["--oaa", truth.max() + 1] if truth.max() > 1 else []
    training, epochs = _fasttext(stem.with_suffix(".txt"), name, texts, labels, count)
    commands = {
        "replay, TSV": _replay(stem.with_suffix(".tsv"), texts, labels, count),
        _VW: vw.command(split, ["--ngram", 5, *one_against_all]),
        "replay, JSON Lines": _replay(stem.with_suffix(".jsonl"), texts, labels, count),
        _FASTTEXT: training,
    }
    return commands, epochs


def _race(name: str, count: int) -> dict[str, Times]:
    """Microseconds a record."""
    with tempfile.TemporaryDirectory() as folder:
        whole, epochs = _commands(Path(folder, "whole"), name, count)
        short, _ = _commands(Path(folder, "short"), name, START_UP_RECORDS)
        times = without_start_up(whole, short)
    passes = {program: epochs if program == _FASTTEXT else 1 for program in times}
    count -= START_UP_RECORDS
    return {program: times[program].microseconds_each(count * passes[program]) for program in times}


def replay(streams: dict[str, int]) -> None:
    """A ratio is the peer's time by the clock over ours, so above 1 we are faster."""
    ours = ("replay, TSV", "replay, JSON Lines")
    pairs = [(ours[0], _VW), (ours[1], _VW), (ours[0], _FASTTEXT)]
    programs = (*ours, _VW, _FASTTEXT)

    def rows() -> Iterator[Sequence[object]]:
        ratios = []
        for name, count in streams.items():
            times = _race(name, count)
            ratios.append([times[peer].clock / times[own].clock for own, peer in pairs])
            shown = (times[program] for program in programs)
            yield name, f"{count:,}", *shown, *(f"{ratio:.2f}" for ratio in ratios[-1])
        means = map(statistics.geometric_mean, zip(*ratios, strict=True))
        yield "geometric mean", *[""] * (1 + len(programs)), *(f"{mean:.2f}" for mean in means)

    titles = ["TSV over VW", "JSON Lines over VW", "TSV over fastText"]
    print_table(["µs a record: clock (CPU)", "records", *programs, *titles], rows())


def languages() -> None:
    """What 447 classes cost beside two, on the same texts, with the default budget."""
    texts, labels = _read("udhr_languages")
    truth = numbered(labels)
    kinds = {"447": labels, "2": [("even", "odd")[number % 2] for number in truth]}
    with tempfile.TemporaryDirectory() as folder:
        whole, short = (
            {k: _replay(Path(folder, f"{k}-{n}.tsv"), texts, kinds[k], n) for k in kinds}
            for n in (len(texts), START_UP_RECORDS)
        )
        times = without_start_up(whole, short, rounds=2)
    many, two = (times[kind].microseconds_each(len(texts)) for kind in kinds)
    error = predictions(Model(), texts, truth).since(-len(texts) // 5).error
    print_table(
        ["447 classes, µs: clock (CPU)", "2 classes", "ratio of CPU", "error on the last fifth"],
        [[many, two, f"{many.cpu / two.cpu:.1f}", f"{error:.2%}"]],
    )


def _predict_and_learn(model: Any, records: Sequence[tuple[Any, bool]]) -> None:
    for x, y in records:
        model.predict_proba_one(x)
        model.learn_one(x, y)


def _river_pipeline(records: Sequence[tuple[str, bool]]) -> None:
    from river import feature_extraction, linear_model

    _predict_and_learn(feature_extraction.TFIDF() | linear_model.LogisticRegression(), records)


def _river_once(records: Sequence[tuple[str, bool]]) -> None:
    """The pipeline transforms a text twice, to predict and to learn. We parse it once."""
    from river import feature_extraction, linear_model

    tfidf, model = feature_extraction.TFIDF(), linear_model.LogisticRegression()
    for text, y in records:
        tfidf.learn_one(text)
        x = tfidf.transform_one(text)
        model.predict_proba_one(x)
        model.learn_one(x, y)


def _ours(records: Sequence[tuple[str, bool]]) -> None:
    _predict_and_learn(StringClassifier(), records)


def python() -> None:
    """Each pass starts from an empty model, and the passes take turns."""
    programs = (_ours, _river_pipeline, _river_once)

    def rows() -> Iterator[Sequence[object]]:
        for name, count in _PYTHON_RECORDS.items():
            texts, labels = read_stream(name)
            records = list(zip(texts, (numbered(labels) == 1).tolist(), strict=True))
            for program in programs:
                program(records[:500])  # imports and compiles
            turns = range(max(ROUNDS, count // len(records)))
            passes = [[time_call(partial(each, records)) for each in programs] for _ in turns]
            own, *river = (
                median(each).microseconds_each(len(records)) for each in zip(*passes, strict=True)
            )
            ratios = (f"{each.clock / own.clock:.2f}" for each in river)
            yield name, own, *river, *ratios

    programs_shown = ["stream-sfm", "River's pipeline", "River, TF-IDF once"]
    ratios_shown = ["over the pipeline", "over TF-IDF once"]
    print_table(["µs a record: clock (CPU)", *programs_shown, *ratios_shown], rows())


def start_up() -> None:
    """Whole commands, once their compiled code is cached."""
    with tempfile.TemporaryDirectory() as folder:
        model, line = Path(folder, "m.sfm"), write_lines(Path(folder, "line.txt"), ["disk full"], 1)
        texts, labels = log_stream(20_000)
        time_command([*_replay(Path(folder, "log.tsv"), texts, labels, 20_000), "--save", model])
        _replay(Path(folder, "short.tsv"), texts, labels, 100)
        commands = {
            "`replay` of 100 rows": stream_sfm("replay", Path(folder, "short.tsv")),
            "`predict` of one line": stream_sfm("predict", model, line),
            "`--help`": stream_sfm("--help"),
        }
        times = take_turns(commands, rounds=5)
    rows = ((name, *(f"{x:.2f}" for x in each)) for name, each in times.items())
    print_table(["seconds", "clock", "CPU"], rows)


def first_run() -> None:
    """With nothing compiled yet."""
    with tempfile.TemporaryDirectory() as folder:
        command = _replay(Path(folder, "short.tsv"), *log_stream(100), 100)
        times = time_command(command, NUMBA_CACHE_DIR=folder)
    print_table(["seconds: clock (CPU)", ""], [["`replay` of 100 rows", times]])


if __name__ == "__main__":
    sections: dict[str, Callable[[], None]] = {
        "replay": partial(replay, TWO_CLASSES),
        "many-classes": partial(replay, MANY_CLASSES),
        "languages": languages,
        "python": python,
        "start-up": start_up,
        "first-run": first_run,
    }
    run_sections(__doc__, sections, slow=["first-run"])
