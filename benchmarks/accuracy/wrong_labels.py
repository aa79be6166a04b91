"""What bursts of wrong labels, real changes and harmless oddities do to the model.

Each stream's first records are learned with their right labels: 3,000, or fewer in a short one.
"""

import functools
import logging
import random
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from benchmarks.accuracy.streams import Result, best_peers, numbered_stream, predictions
from benchmarks.data import ORDERED, numbered, read_records, read_stream
from benchmarks.peers import run_peer
from benchmarks.peers.fields import SETS
from benchmarks.tables import print_table, run_sections
from stream_sfm.model.guard.stored import ALL
from stream_sfm.model.model import Model
from stream_sfm.model.settings import Settings
from stream_sfm.records.columns import Record
from stream_sfm.records.fields import Fields
from stream_sfm.support.compiled import Array

_LONGEST_BURST = 1000
_RECOVERY = 300
_PROBES = 1000
_SWAPPED = 3000
_STUCK = 1500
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
        guesses = np.array(model.classes)[model.run(self.texts[rows]).outputs.argmax(axis=1)]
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


@functools.cache
def streams() -> list[tuple[str, Stream]]:
    return [(name, Stream(name)) for name in best_peers()]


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
    proba = model.run(stream.texts[rows], labels.tolist()).outputs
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


def false_episodes(stream: Stream) -> str:
    """The episodes, and the labels lost, under 10% of random labels and under three true waves."""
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
    episodes = sum(model.episodes for model in models)
    lost = sum(model.guard.discarded + model.guard.contradicting[ALL] for model in models)
    return f"{episodes} ({lost} lost)" if episodes else "0"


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


class PublicSet(NamedTuple):
    """Any of the public sets, as a model reads it."""

    name: str
    task: str
    fields: Fields
    records: Sequence[Record]
    labels: Sequence[Any]

    def model(self, guard: str = Settings.guard) -> Model:
        return Model(Settings(task=self.task, guard=guard), self.fields)


def public_set(name: str) -> PublicSet:
    if name in best_peers() or name in ORDERED:
        return PublicSet(name, "classification", Fields(), *read_stream(name))
    rows = read_records(name)
    labels = [row["label"] for row in rows]
    if name not in SETS:
        return PublicSet(name, "classification", Fields(), [row["text"] for row in rows], labels)
    fields = Fields(tuple(SETS[name].texts), tuple(SETS[name].numbers))
    records = [
        fields.record([row[key] for key in fields.texts], [row[key] for key in fields.numbers])
        for row in rows
    ]
    return PublicSet(name, SETS[name].task, fields, records, labels)


def public_sets() -> Iterator[PublicSet]:
    return map(public_set, (*best_peers(), *ORDERED, *SETS, "udhr_languages"))


def true_labels() -> None:
    """Every set, whole and in its own order."""

    def rows() -> Iterator[Sequence[object]]:
        for data in public_sets():
            model = data.model()
            model.run(data.records, data.labels)
            facts = model.guard_facts()
            yield data.name, facts["episodes"], facts["labels_discarded"], facts["labels_held"]

    print_table(["true labels", "episodes", "discarded", "held at the end"], rows())


class Swap(NamedTuple):
    """The errors on two classes after their labels were swapped, and what `follow` reported."""

    unswapped: float
    resisted: float
    unguarded: float
    followed: float  # against the swapped labels
    episodes: int
    is_named: bool


def swap(data: PublicSet) -> Swap:
    """Swap the two largest classes, once the model knows them: from a third of each, or 200."""
    truth = numbered(data.labels)
    pair = np.argsort(-np.bincount(truth), kind="stable")[:2]
    rows_of = [np.flatnonzero(truth == k) for k in pair]
    known_from = max(rows[min(len(rows) // 3, 200)] for rows in rows_of)
    start = max(min(3000, len(truth) * 2 // 5), known_from)
    end = start + min(_SWAPPED, (len(truth) - start) * 2 // 3)
    is_of_pair = np.isin(truth, pair)
    swapped = np.where(is_of_pair, pair.sum() - truth, truth)
    probes = end + np.flatnonzero(is_of_pair[end:])[:_PROBES]
    trained = data.model()
    trained.run(data.records[:start], truth[:start].tolist())

    def after(guard: str, labels: Array) -> Model:
        model = trained.with_settings({"guard": guard})
        model.run(data.records[start:end], labels[start:end].tolist())
        return model

    def error(model: Model, labels: Array) -> float:
        proba = model.run([data.records[row] for row in probes]).outputs
        return float((np.array(model.classes)[proba.argmax(axis=1)] != labels[probes]).mean())

    followed = after("follow", swapped)
    return Swap(
        error(after("resist", truth), truth),
        error(after("resist", swapped), truth),
        error(after("off", swapped), truth),
        error(followed, swapped),
        followed.episodes,
        set(followed.suspect_classes) == set(pair.tolist()),
    )


def swap_row(data: PublicSet) -> Sequence[object]:
    *errors, episodes, is_named = swap(data)
    return data.name, *(f"{error:.0%}" for error in errors), episodes, "yes" if is_named else "no"


def swaps() -> None:
    header = ["error on the two", "no swap", "`resist`", "`off`", "`follow`", "episodes", "named"]
    classified = (data for data in public_sets() if data.task == "classification")
    print_table(header, (swap_row(data) for data in classified if len(set(data.labels)) >= 3))


def stuck_errors(stream: Stream) -> Iterator[float]:
    """The error before the job is stuck, and while it is: on a new class, and on known ones."""
    end = min(stream.start + _STUCK, len(stream.texts) - _RECOVERY)
    probes = slice(end, end + _PROBES)
    yield stream.error(stream.model(), probes)
    for label in (len(stream.classes), stream.classes[0], stream.classes[-1]):
        model = stream.model()
        model.run(stream.texts[stream.start : end], [int(label)] * (end - stream.start))
        yield stream.error(model, probes)


def stuck() -> None:
    rows = ([name, *(f"{error:.1%}" for error in stuck_errors(one))] for name, one in streams())
    print_table(["error meanwhile", "before", "a new class", "the rarest", "the commonest"], rows)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    sections = {
        "true-labels": true_labels,
        "swaps": swaps,
        "stuck": stuck,
        "bursts": bursts,
        "others": others,
        "peer": functools.partial(bursts, peer),
    }
    run_sections(__doc__, sections)
