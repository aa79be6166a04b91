"""What bursts of wrong labels, real changes and harmless oddities do to the model.

Each stream's first records are learned with their right labels: 3,000, or fewer in a short one.
"""

import functools
import logging
import random
from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.accuracy.streams import Result, best_peers, numbered_stream, predictions
from benchmarks.peers import run_peer
from benchmarks.tables import print_table, run_sections
from stream_sfm.model.model import Model
from stream_sfm.model.settings import Settings
from stream_sfm.support.compiled import Array

_LONGEST_BURST, _RECOVERY, _PROBES = 1000, 300, 1000
_PEER = "vw chars+placed ngram 5 -l 2"


def rotated(truth: Array, classes: Array) -> Array:
    return (truth + 1) % len(classes)


# How many labels are wrong, and what they become, given the classes from rarest to commonest.
BURSTS: dict[str, tuple[int, Callable[[Array, Array], Array]]] = {
    "no burst": (0, rotated),
    "100 rotated": (100, rotated),
    "1,000 rotated": (1000, rotated),
    "400 rarest": (400, lambda truth, classes: np.full_like(truth, classes[0])),
    "400 commonest": (400, lambda truth, classes: np.full_like(truth, classes[-1])),
}


class Stream:
    def __init__(self, name: str) -> None:
        self.texts, self.truth = numbered_stream(name)
        self.start = min(3000, (len(self.texts) - _LONGEST_BURST - _RECOVERY) * 3 // 5)
        self.classes = np.argsort(np.bincount(self.truth), kind="stable")
        self._trained = Model()
        self._trained.run(self.texts[: self.start], self.truth[: self.start].tolist())

    def model(self, guard: str = Settings.guard) -> Model:
        return self._trained.with_settings({"guard": guard})

    def error(self, model: Model, rows: slice) -> float:
        guesses = np.array(model.classes)[model.run(self.texts[rows]).proba.argmax(axis=1)]
        return float((guesses != self.truth[rows]).mean())

    def burst(self, name: str) -> tuple[list[str], Array, slice]:
        """The burst and the right labels after it, and the later records to test on."""
        (length, spoil), later = BURSTS[name], self.start + _LONGEST_BURST
        wrong, right = slice(self.start, self.start + length), slice(later, later + _RECOVERY)
        labels = np.append(spoil(self.truth[wrong], self.classes), self.truth[right])
        return (
            self.texts[wrong] + self.texts[right],
            labels,
            slice(right.stop, right.stop + _PROBES),
        )


def streams() -> Iterator[tuple[str, Stream]]:
    return ((name, Stream(name)) for name in best_peers())


def ours(stream: Stream, burst: str, guard: str = Settings.guard) -> float:
    (texts, labels, probes), model = stream.burst(burst), stream.model(guard)
    model.run(texts, labels.tolist())
    return stream.error(model, probes)


def peer(stream: Stream, burst: str) -> float:
    """It goes on learning from the records that it is tested on, which only helps it."""
    (texts, labels, probes), first = stream.burst(burst), slice(stream.start)
    truth = np.concatenate([stream.truth[first], labels, stream.truth[probes]])
    proba = run_peer(_PEER, stream.texts[first] + texts + stream.texts[probes], truth)
    return Result(proba, truth).since(stream.start + len(labels)).error


def bursts(error: Callable[[Stream, str], float] = ours) -> None:
    rows = ([name, *(f"{error(one, burst):.1%}" for burst in BURSTS)] for name, one in streams())
    print_table(["error afterwards", *BURSTS], rows)


def lasting_change(stream: Stream, guard: str) -> str:
    """The error on the first 100 and the first 1,000 records with the new labels."""
    model, rows = stream.model(guard), slice(stream.start, stream.start + 1000)
    labels = rotated(stream.truth[rows], stream.classes)
    proba = model.run(stream.texts[rows], labels.tolist()).proba
    wrong = np.array(model.classes)[proba.argmax(axis=1)] != labels
    return f"{wrong[:100].mean():.0%}, {wrong.mean():.0%}"


def corrections(stream: Stream) -> str:
    end = min(len(stream.texts), 9000)
    model, probes = stream.model(), slice(end - 800, end)
    before = stream.error(model, probes)
    for row in range(stream.start, probes.start):
        proba, label = model.predict_one(stream.texts[row]), int(stream.truth[row])
        if max(proba, key=proba.__getitem__) != label:
            model.learn_one(stream.texts[row], label)
    return f"{before:.1%} to {stream.error(model, probes):.1%}"


def false_episodes(stream: Stream) -> int:
    """Under one label in ten drawn at random, and true waves of three classes."""
    chance, rows = random.Random(0), slice(stream.start, stream.start + 2000)
    noisy = [
        chance.choice(stream.classes) if chance.random() < 0.1 else y for y in stream.truth[rows]
    ]
    trials = [(stream.texts[rows], noisy)]
    for k in stream.classes[[0, len(stream.classes) // 2, -1]]:
        wave = stream.start + np.flatnonzero(stream.truth[stream.start :] == k)[:400]
        trials.append(([stream.texts[row] for row in wave], [k] * len(wave)))
    models = [stream.model() for _ in trials]
    for model, trial in zip(models, trials, strict=True):
        model.run(*trial)
    return sum(model.episodes for model in models)


def calm_cost(stream: Stream) -> str:
    on, off = (
        predictions(Model(Settings(guard=g)), stream.texts, stream.truth) for g in ("follow", "off")
    )
    return f"{on.log_loss / off.log_loss - 1:+.2%}"


def others() -> None:
    header = ["lasting change", "the same, no guard", "corrections", "false episodes", "calm cost"]
    rows = (
        [
            name,
            *(lasting_change(one, g) for g in ("follow", "off")),
            corrections(one),
            false_episodes(one),
            calm_cost(one),
        ]
        for name, one in streams()
    )
    print_table(["", *header], rows)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    sections = {"bursts": bursts, "others": others, "peer": functools.partial(bursts, peer)}
    run_sections(__doc__, sections)
