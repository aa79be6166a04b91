"""Replay with several fields, numbers and tags, beside peers that read the same text."""

import json
from functools import partial
from pathlib import Path

from benchmarks.accuracy.records import best_peers
from benchmarks.data import read_records
from benchmarks.peers import fasttext, vw
from benchmarks.peers.fields import SETS, SetLayout, vw_input
from benchmarks.speed.race import Case, Entry, print_races
from benchmarks.tables import run_sections
from benchmarks.timing import stream_sfm, write_lines

_RECORDS = {
    "airbnb_rooms": 48_879,
    "lipophilicity": 4200,
    "jira_storypoints": 4000,
    "cooking_tags": 3000,
    "reuters_topics": 3000,
}
_FASTTEXT_EPOCHS = 25  # with fewer, it takes longer to start than to learn
_VW = "Vowpal Wabbit"


def _replay(name: str, fields: SetLayout, path: Path, count: int) -> Entry:
    records = read_records(name)[:count]
    rows = [json.dumps({**fields.inputs(each), "label": each["label"]}) for each in records]
    flags = [f"--text={each}" for each in fields.texts]
    flags += [f"--numbers={each}" for each in fields.numbers]
    log = write_lines(path, rows)
    return Entry(stream_sfm("replay", log, "--strict", "--task", fields.task, *flags))


def _entries(name: str, folder: Path, count: int) -> dict[str, Entry]:
    """Each peer in its most accurate set-up; for tags, Vowpal Wabbit reads words."""
    fields = SETS[name]
    records = read_records(name)[: _RECORDS[name]]
    labels = [record["label"] for record in records]
    _, set_up = best_peers()[name]
    entries = {"`replay`": _replay(name, fields, folder / "a.jsonl", count)}
    output: list[object] = []
    if fields.task == "classification":
        output = ["--oaa", len(set(labels))]
    if fields.task == "multi-label":
        lines = list(map(fasttext.line, map(fields.joined, records), labels))
        settings = fasttext.settings_of(set_up) | {"epoch": _FASTTEXT_EPOCHS}
        training = fasttext.command(write_lines(folder / "a.txt", lines[:count]), settings)
        entries["fastText"] = Entry(training, _FASTTEXT_EPOCHS)
        set_up = "vw words 1 -l 0.5"
        output = ["--multilabel_oaa", len(set().union(*labels))]
    lines, flags = vw_input(set_up, fields, records, whole_texts=True)
    loss = "squared" if fields.task == "regression" else "logistic"
    for_vw = write_lines(folder / "a.vw", lines[:count])
    return entries | {_VW: Entry(vw.command(for_vw, [*flags, *output], loss))}


def peers() -> None:
    cases = {name: Case(count, partial(_entries, name)) for name, count in _RECORDS.items()}
    print_races(cases, ["`replay`", _VW, "fastText"], {"`replay` over VW": ("`replay`", _VW)})


def numbers(name: str = "airbnb_rooms") -> None:
    """What a record's numbers cost beside its text."""
    fields = SETS[name]

    def entries(folder: Path, count: int) -> dict[str, Entry]:
        return {
            "title": _replay(name, fields._replace(numbers=()), folder / "a.jsonl", count),
            "with four numbers": _replay(name, fields, folder / "b.jsonl", count),
        }

    programs = ("title", "with four numbers")
    print_races({name: Case(_RECORDS[name], entries)}, programs, {"times as long": programs})


if __name__ == "__main__":
    run_sections(__doc__, {"numbers": numbers, "peers": peers})
