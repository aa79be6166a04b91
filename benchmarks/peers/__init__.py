"""The other learners, each run test-then-train and told the classes beforehand.

This file runs them on one text, and `fields` on records with several; `vw` and `fasttext` speak
to those programs. The .tsv files hold the best set-up for each set, and what it scored here.
A set-up has a name such as "vw chars ngram 5 -l 2".
"""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.peers import vw
from stream_sfm.support.compiled import Array

_VW_TOKENS = (
    "words ngram 1",
    "words ngram 2",
    "chars ngram 5",
    "chars ngram 8",
    "placed ngram 1",
    "chars+placed ngram 5",
)
VW_RATES = ("-l 2", "-l 0.5", "-l 0.15", "--coin")
SET_UPS = (
    *(f"vw {tokens} {rate}" for tokens in _VW_TOKENS for rate in VW_RATES),
    "river tfidf adagrad",
    "river words bayes",
    "sklearn chars 1-5 sgd 2.0",
    "sklearn chars 1-5 sgd 0.5",
)
_SKLEARN_BLOCK = 8


def read_table(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def measured(name: str) -> list[dict[str, str]]:
    """The rows of streams.tsv or records.tsv."""
    return read_table(Path(__file__).with_name(f"{name}.tsv"))


def run_peer(set_up: str, texts: Sequence[str], truth: Array) -> Array:
    """A row of probabilities for each record. `truth` numbers the classes from 0."""
    family, *words = set_up.split()
    runners = {"vw": _vw, "river": _river, "sklearn": _sklearn}
    return runners[family](words, texts, truth)


def _vw(words: list[str], texts: Sequence[str], truth: Array) -> Array:
    tokens, _, order, *rate = words
    ngrams = ["--ngram", tokens[0] + order]  # in the first namespace only
    classes = int(truth.max()) + 1
    return vw.probabilities(vw.lines(texts, truth, tokens), ngrams + rate, classes)


def _river(words: list[str], texts: Sequence[str], truth: Array) -> Array:
    from river import feature_extraction, linear_model, naive_bayes, optim

    classes = int(truth.max()) + 1
    model: Any = feature_extraction.BagOfWords() | naive_bayes.MultinomialNB()
    if words[0] == "tfidf":
        linear = linear_model.LogisticRegression if classes == 2 else linear_model.SoftmaxRegression
        model = feature_extraction.TFIDF() | linear(optim.AdaGrad(0.5))
    proba = np.full((len(texts), classes), 1 / classes)
    for row, (text, label) in enumerate(zip(texts, truth.tolist(), strict=True)):
        known = model.predict_proba_one(text)
        if label in known:
            proba[row] = [known.get(k, 0) for k in range(classes)]
        model.learn_one(text, label)
    return proba


def _substrings(text: str) -> set[str]:
    """Those of 1 to 5 symbols, as a set: scikit-learn's `binary` would drop the buckets' signs."""
    found: set[str] = set()
    for size in range(1, 6):
        found.update(text[at : at + size] for at in range(len(text) - size + 1))
    return found


def _sklearn(words: list[str], texts: Sequence[str], truth: Array) -> Array:
    from sklearn.feature_extraction.text import HashingVectorizer
    from sklearn.linear_model import SGDClassifier

    classes = np.arange(truth.max() + 1)
    rows = HashingVectorizer(analyzer=_substrings, n_features=1 << 18).transform(texts)
    model = SGDClassifier(
        "log_loss", alpha=1e-7, learning_rate="constant", eta0=float(words[-1]), random_state=0
    )
    proba = np.full((len(texts), len(classes)), 1 / len(classes))
    for start in range(0, len(texts), _SKLEARN_BLOCK):
        block = slice(start, start + _SKLEARN_BLOCK)
        if start:
            proba[block] = model.predict_proba(rows[block])
        model.partial_fit(rows[block], truth[block], classes)
    return proba
