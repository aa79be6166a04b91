"""The sets with several fields, and the peers' way through them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from benchmarks.data import numbered, read_records
from benchmarks.peers import VW_RATES, fasttext, vw

Record = Mapping[str, Any]

_VW_TOKENS = ("words 1", "words 2", "chars 5", "placed 3")
VW_SET_UPS = tuple(f"vw {tokens} {rate}" for tokens in _VW_TOKENS for rate in VW_RATES)
FASTTEXT_SET_UPS = tuple(
    f"fasttext epoch 25 lr {rate} wordNgrams {size}"
    for rate, size in ((0.5, 1), (1.0, 1), (1.0, 2))
)
_BIN_WIDTHS = (1, 0.5, 0.25, 0.125)
_VW_SYMBOLS = 500  # of each text: on long ones it is far more accurate without the rest
_NAMESPACES = "abcdefgh"  # one for each text; n is the numbers'


class Fields(NamedTuple):
    task: str
    texts: Sequence[str]
    numbers: Sequence[str] = ()

    def inputs(self, record: Record) -> dict[str, Any]:
        return {name: record[name] for name in (*self.texts, *self.numbers)}

    def joined(self, record: Record) -> str:
        return " ".join(record[name] for name in self.texts)


SETS = {
    "airbnb_rooms": Fields(
        "classification", ["title"], ["price", "nights", "reviews", "availability"]
    ),
    "pricerunner": Fields("classification", ["title", "merchant"]),
    "crisis_tweets": Fields("classification", ["text", "event"]),
    "github_issues": Fields("classification", ["title", "body", "repo"]),
    "sick_pairs": Fields("classification", ["premise", "hypothesis"]),
    "bgl_logs": Fields("classification", ["content", "component", "level", "node"]),
    "lipophilicity": Fields("regression", ["smiles"]),
    "gb1_fitness": Fields("regression", ["sequence", "variant"]),
    "jira_storypoints": Fields("regression", ["title", "description", "project"]),
    "cooking_tags": Fields("multi-label", ["title"]),
    "reuters_topics": Fields("multi-label", ["title", "body"]),
}


def _bins(name: str, value: float) -> list[str]:
    squashed = math.copysign(math.log1p(abs(value)), value)
    return [f"{name}_{width}_{math.floor(squashed / width)}" for width in _BIN_WIDTHS]


def _vw_targets(task: str, labels: list[Any]) -> Sequence[object]:
    if task == "classification":
        return vw.targets(numbered(labels))
    if task == "regression":
        return labels
    tags = {tag: str(number) for number, tag in enumerate(sorted(set().union(*labels)))}
    return [",".join(tags[tag] for tag in label) for label in labels]


def vw_input(set_up: str, fields: Fields, records: Sequence[Record]) -> tuple[list[str], list[str]]:
    """Its lines, with a namespace for each text and the numbers in bins, and its flags."""
    _, tokens, order, *rate = set_up.split()
    split = vw.TOKENS[tokens]
    spaces = dict(zip(_NAMESPACES, fields.texts, strict=False))
    targets, lines = _vw_targets(fields.task, [record["label"] for record in records]), []
    for record, target in zip(records, targets, strict=True):
        parts = {space: split(record[name][:_VW_SYMBOLS]) for space, name in spaces.items()}
        parts["n"] = [each for name in fields.numbers for each in _bins(name, record[name])]
        shown = (f"|{space} {' '.join(part)}" for space, part in parts.items() if part)
        lines.append(f"{target} {' '.join(shown) or '|'}")
    return lines, [*(word for space in spaces for word in ("--ngram", space + order)), *rate]


def last_fifth(records: Sequence[Record]) -> int:
    """Where it starts."""
    return len(records) * 4 // 5


def score(set_up: str, name: str) -> float:
    """Log loss, squared error or precision at 1, as the set's task is."""
    fields, records = SETS[name], read_records(name)
    labels = [record["label"] for record in records]
    if fields.task == "multi-label":
        texts, cut = list(map(fields.joined, records)), last_fifth(records)
        training = list(map(fasttext.line, texts[:cut], labels))
        found = fasttext.likeliest_tags(set_up, training, texts[cut:])
        return float(np.mean(list(map(list.__contains__, labels[cut:], found))))
    lines, flags = vw_input(set_up, fields, records)
    if fields.task == "regression":
        return float(np.mean((vw.predictions(lines, flags, "squared") - labels) ** 2))
    truth = numbered(labels)
    right = vw.probabilities(lines, flags, truth.max() + 1)[np.arange(len(truth)), truth]
    return float(-np.log(right.clip(1e-6)).mean())
