"""The other learners, each run test-then-train and told the classes beforehand.

A set-up is named as in baselines.tsv, such as "vw chars ngram 5 -l 2".
"""

import re
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from stream_sfm.support.compiled import Array

SET_UPS = (
    *(
        f"vw {tokens} {rate}"
        for tokens in ("words ngram 1", "words ngram 2", "chars ngram 5", "chars ngram 8")
        for rate in ("-l 2", "-l 0.5", "-l 0.15", "--coin")
    ),
    "river tfidf adagrad",
    "river words bayes",
    "sklearn chars 1-5 sgd 2.0",
    "sklearn chars 1-5 sgd 0.5",
)
_VW_ESCAPES = {" ": "SPACE", "|": "BAR", ":": "COLON", "\t": "TAB"}
_SKLEARN_BLOCK = 8


def run_peer(set_up: str, texts: Sequence[str], truth: Array) -> Array:
    """A row of probabilities for each record. `truth` numbers the classes from 0."""
    family, *words = set_up.split()
    return {"vw": _vw, "river": _river, "sklearn": _sklearn}[family](words, texts, truth)


def write_vw_file(path: Path, texts: Sequence[str], truth: Array, tokens: str) -> None:
    labels = 2 * truth - 1 if truth.max() == 1 else truth + 1
    with path.open("w", encoding="utf-8") as file:
        for text, label in zip(texts, labels, strict=True):
            if tokens == "chars":
                parts = [_VW_ESCAPES.get(symbol, symbol) for symbol in text]
            else:
                parts = re.findall(r"\w+", text.lower())
            file.write(f"{label} | {' '.join(parts)}\n")


def run_vw(path: Path, options: Sequence[str]) -> None:
    """Vowpal Wabbit's own loop over a file."""
    from vowpalwabbit import Workspace

    common = ["-d", str(path), "-b", "22", "--loss_function", "logistic", "--quiet"]
    Workspace(arg_list=[*common, *options]).finish()


def _vw(words: list[str], texts: Sequence[str], truth: Array) -> Array:
    tokens, _, order, *rate = words
    classes = int(truth.max()) + 1
    output = ["--link", "logistic"] if classes == 2 else ["--oaa", str(classes), "--probabilities"]
    with tempfile.TemporaryDirectory() as folder:
        data, predictions = Path(folder, "data"), Path(folder, "predictions")
        write_vw_file(data, texts, truth, tokens)
        run_vw(data, ["--ngram", order, *rate, *output, "-p", str(predictions)])
        values = np.array(re.sub(r"\d+:", "", predictions.read_text()).split(), float)
    return np.column_stack([1 - values, values]) if classes == 2 else values.reshape(-1, classes)


def _river(words: list[str], texts: Sequence[str], truth: Array) -> Array:
    from river import feature_extraction, linear_model, naive_bayes, optim

    classes = int(truth.max()) + 1
    model: Any = feature_extraction.BagOfWords() | naive_bayes.MultinomialNB()
    if words[0] == "tfidf":
        linear = linear_model.LogisticRegression if classes == 2 else linear_model.SoftmaxRegression
        model = feature_extraction.TFIDF() | linear(optim.AdaGrad(0.5))
    proba = np.full((len(texts), classes), 1 / classes)
    for row, (text, label) in enumerate(zip(texts, truth.tolist(), strict=True)):
        if label in (known := model.predict_proba_one(text)):
            proba[row] = [known.get(k, 0) for k in range(classes)]
        model.learn_one(text, label)
    return proba


def _sklearn(words: list[str], texts: Sequence[str], truth: Array) -> Array:
    from sklearn.feature_extraction.text import HashingVectorizer
    from sklearn.linear_model import SGDClassifier

    classes = np.arange(truth.max() + 1)
    rows = HashingVectorizer(analyzer="char", ngram_range=(1, 5), n_features=1 << 18).transform(
        texts
    )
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
