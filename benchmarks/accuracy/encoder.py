"""What the setting `encoder` gains, beside the plain model and logistic regression."""

import random
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from sklearn.linear_model import LogisticRegression

from benchmarks.accuracy.records import log_loss
from benchmarks.data import read_stream
from benchmarks.tables import print_table, run_sections
from stream_sfm import StringClassifier
from stream_sfm.support.compiled import Array

ENCODER = "Xenova/all-MiniLM-L6-v2"
PLOT = Path(__file__).parents[2] / "docs" / "encoder.png"

_PROSE = ("banking77", "trec6", "news_topics")
_NO_PROSE = ("names_language", "smiles_hiv")
_RECORDS = 4000
_TESTED = slice(_RECORDS, _RECORDS + 1000)
_LABEL_COUNTS = (50, 200, 1000)
_DRAWS = 5
_PEER_STRENGTHS = (1, 10, 100, 1000)  # its C; the first is its default

Errors = dict[str, list[float]]  # for each learner, at each of _LABEL_COUNTS


def _encode(texts: Sequence[str]) -> Array:
    """The vectors that the model sees. They stay in the encoder's cache for it."""
    return np.array(StringClassifier(encoder=ENCODER)._model.encode(texts), np.float64)


def _error(guesses: Sequence[str], labels: Sequence[str]) -> float:
    return float(np.mean(np.array(guesses) != np.array(labels)))


def streams() -> None:
    def rows() -> Iterator[Sequence[object]]:
        for name in _PROSE + _NO_PROSE:
            texts, labels = read_stream(name)
            _encode(texts[:_RECORDS])
            examples = list(zip(texts, labels, strict=True))[:_RECORDS]
            plain = log_loss(StringClassifier(), examples)
            encoded = log_loss(StringClassifier(encoder=ENCODER), examples)
            yield name, f"{plain:.4f}", f"{encoded:.4f}", f"{encoded / plain:.3f}"

    print_table(["log loss", "plain", "with the encoder", "ratio"], rows())


def class_names() -> None:
    texts, labels = read_stream("banking77")
    classes = sorted(set(labels))
    names = [label.replace("_", " ") for label in classes]
    nearest = (_encode(texts[_TESTED]) @ _encode(names).T).argmax(axis=1)
    guesses = {"the cosine alone": [classes[k] for k in nearest]}
    for title, encoder in (("plain", None), ("with the encoder", ENCODER)):
        model = StringClassifier(encoder=encoder)
        model.learn_many(names, classes)
        guesses[title] = model.predict_many(texts[_TESTED])
    errors = [f"{_error(some, labels[_TESTED]):.3f}" for some in guesses.values()]
    print_table(["error", *guesses], [["banking77", *errors]])


def _curve(name: str) -> Errors:
    texts, labels = read_stream(name)
    vectors = _encode(texts[: _TESTED.stop])
    curve = defaultdict(list)
    for count in _LABEL_COUNTS:
        errors = defaultdict(list)
        for draw in range(_DRAWS):
            rows = random.Random(draw).sample(range(_RECORDS), count)
            taught = [labels[row] for row in rows]
            for title, encoder in (("plain", None), ("with the encoder", ENCODER)):
                model = StringClassifier(encoder=encoder)
                model.learn_many([texts[row] for row in rows], taught)
                errors[title].append(_error(model.predict_many(texts[_TESTED]), labels[_TESTED]))
            for strength in _PEER_STRENGTHS:
                peer = LogisticRegression(C=strength, max_iter=1000).fit(vectors[rows], taught)
                errors[strength].append(_error(peer.predict(vectors[_TESTED]), labels[_TESTED]))
        means = {learner: float(np.mean(found)) for learner, found in errors.items()}
        for title in ("plain", "with the encoder"):
            curve[title].append(means[title])
        curve["regression"].append(means[_PEER_STRENGTHS[0]])
        curve["regression, best C"].append(min(means[strength] for strength in _PEER_STRENGTHS))
    return curve


def _draw(found: dict[str, Errors]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3), layout="constrained")
    panels = figure.subplots(1, len(found), sharey=True)
    for panel, (name, curve) in zip(panels, found.items(), strict=True):
        for title, errors in curve.items():
            style = "s--" if title.startswith("regression") else "o-"
            panel.plot(_LABEL_COUNTS, errors, style, label=title, markersize=4)
        panel.set(title=name, xlabel="labels", xscale="log", ylim=(0, 1))
        panel.set_xticks(_LABEL_COUNTS, [f"{count:,}" for count in _LABEL_COUNTS])
        panel.minorticks_off()
        panel.grid(alpha=0.3)
    panels[0].set_ylabel("error")
    panels[1].legend(frameon=False)
    figure.savefig(PLOT, dpi=100)


def curves() -> None:
    """Print the mean over the three sets, and draw each set's curves for the manual."""
    found = {name: _curve(name) for name in _PROSE}
    _draw(found)
    rows = []
    for title in found[_PROSE[0]]:
        means = np.mean([curve[title] for curve in found.values()], axis=0)
        rows.append([title, *(f"{mean:.3f}" for mean in means)])
    print_table(["mean error", *(f"{count:,} labels" for count in _LABEL_COUNTS)], rows)


if __name__ == "__main__":
    run_sections(__doc__, {"streams": streams, "class-names": class_names, "curves": curves})
