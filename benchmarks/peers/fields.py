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


class SetLayout(NamedTuple):
    """A set's task, and the names of its fields."""

    task: str
    texts: Sequence[str]
    numbers: Sequence[str] = ()

    def inputs(self, record: Record) -> dict[str, Any]:
        return {name: record[name] for name in (*self.texts, *self.numbers)}

    def joined(self, record: Record) -> str:
        return " ".join(record[name] for name in self.texts)


SETS = {
    "airbnb_rooms": SetLayout(
        "classification", ["title"], ["price", "nights", "reviews", "availability"]
    ),
    "pricerunner": SetLayout("classification", ["title", "merchant"]),
    "crisis_tweets": SetLayout("classification", ["text", "event"]),
    "github_issues": SetLayout("classification", ["title", "body", "repo"]),
    "sick_pairs": SetLayout("classification", ["premise", "hypothesis"]),
    "bgl_logs": SetLayout("classification", ["content", "component", "level", "node"]),
    "lipophilicity": SetLayout("regression", ["smiles"]),
    "gb1_fitness": SetLayout("regression", ["sequence", "variant"]),
    "jira_storypoints": SetLayout("regression", ["title", "description", "project"]),
    "cooking_tags": SetLayout("multi-label", ["title"]),
    "reuters_topics": SetLayout("multi-label", ["title", "body"]),
}


def _bins(name: str, value: float) -> list[str]:
    """A token for the number's bin at each width, on a logarithmic scale."""
    squashed = math.copysign(math.log1p(abs(value)), value)
    return [f"{name}_{width}_{math.floor(squashed / width)}" for width in _BIN_WIDTHS]


def _vw_targets(task: str, labels: list[Any]) -> Sequence[object]:
    if task == "classification":
        return vw.targets(numbered(labels))
    if task == "regression":
        return labels
    all_tags = sorted(set().union(*labels))
    numbers = {tag: str(number) for number, tag in enumerate(all_tags)}
    return [",".join(map(numbers.__getitem__, label)) for label in labels]


def vw_input(
    set_up: str, fields: SetLayout, records: Sequence[Record], whole_texts: bool = False
) -> tuple[list[str], list[str]]:
    """Its lines, with a namespace for each text and the numbers in bins, and its flags."""
    _, tokens, order, *rate = set_up.split()
    split = vw.TOKENS[tokens]
    text_of_namespace = dict(zip(_NAMESPACES, fields.texts, strict=False))
    targets = _vw_targets(fields.task, [record["label"] for record in records])
    lines = []
    for record, target in zip(records, targets, strict=True):
        parts = {}
        for namespace, name in text_of_namespace.items():
            parts[namespace] = split(record[name][: None if whole_texts else _VW_SYMBOLS])
        parts["n"] = []
        for name in fields.numbers:
            parts["n"] += _bins(name, record[name])
        shown = [f"|{namespace} {' '.join(part)}" for namespace, part in parts.items() if part]
        lines.append(f"{target} {' '.join(shown) or '|'}")
    flags = []
    for namespace in text_of_namespace:
        flags += ["--ngram", namespace + order]
    return lines, flags + rate


def last_fifth(records: Sequence[Record]) -> int:
    """The index at which the last fifth of the records starts."""
    return len(records) * 4 // 5


def score(set_up: str, name: str) -> float:
    """Log loss, squared error or precision at 1, as the set's task is."""
    fields = SETS[name]
    records = read_records(name)
    labels = [record["label"] for record in records]
    if fields.task == "multi-label":
        texts = [fields.joined(record) for record in records]
        cut = last_fifth(records)
        training = list(map(fasttext.line, texts[:cut], labels))
        found = fasttext.likeliest_tags(set_up, training, texts[cut:])
        hits = [tag in tags for tag, tags in zip(found, labels[cut:], strict=True)]
        return float(np.mean(hits))
    lines, flags = vw_input(set_up, fields, records)
    if fields.task == "regression":
        errors = vw.predictions(lines, flags, "squared") - labels
        return float(np.mean(errors**2))
    truth = numbered(labels)
    proba = vw.probabilities(lines, flags, truth.max() + 1)
    of_true_class = proba[np.arange(len(truth)), truth]
    return float(-np.log(of_true_class.clip(1e-6)).mean())
