"""Records with several fields, numbers and tags as targets, beside Vowpal Wabbit and fastText."""

import math
import statistics
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

import stream_sfm
from benchmarks.data import DATA, read_records
from benchmarks.peers import measured, read_table
from benchmarks.peers.fields import (
    FASTTEXT_SET_UPS,
    SETS,
    VW_SET_UPS,
    last_fifth,
    score,
)
from benchmarks.tables import print_table, run_sections
from stream_sfm.model.heads.feature_sets import FEATURE_SETS, HEADS_LEFT_OUT, NEWEST_FEATURE_SET
from stream_sfm.model.heads.registry import HEAD_NAMES
from stream_sfm.model.model import Model, Scores
from stream_sfm.model.settings import Settings
from stream_sfm.records.fields import Fields

Examples = Sequence[tuple[Any, Any]]


def log_loss(model: Any, examples: Examples) -> float:
    """The peers are told the classes, so the first record of a class scores 1/K."""
    classes, seen, total = len({y for _, y in examples}), set(), 0.0
    for x, y in examples:
        right = model.predict_proba_one(x).get(y, 0) if y in seen else 1 / classes
        total -= math.log(max(right, 1e-6))
        model.learn_one(x, y)
        seen.add(y)
    return total / len(examples)


def squared_error_and_coverage(model: Any, examples: Examples) -> tuple[float, float]:
    """No prediction counts as 0. Coverage is over the second half, and no interval is a miss."""
    errors, covered = [], []
    for x, y in examples:
        errors.append(((model.predict_one(x) or 0.0) - y) ** 2)
        interval = model.predict_interval_one(x)
        covered.append(interval is not None and interval[0] <= y <= interval[1])
        model.learn_one(x, y)
    return float(np.mean(errors)), float(np.mean(covered[len(covered) // 2 :]))


def precision_at_1(model: Any, examples: Examples) -> float:
    """On the last fifth, by the model as it was after one pass over the rest."""
    cut, hits = last_fifth(examples), []
    for x, tags in examples[:cut]:
        model.learn_one(x, set(tags))
    for x, tags in examples[cut:]:
        # River gives each tag {False: p, True: q}.
        proba = {tag: each[True] for tag, each in model.predict_proba_one(x).items()}
        hits.append(max(proba, key=proba.__getitem__, default=None) in tags)
    return float(np.mean(hits))


def ours(name: str) -> tuple[float, ...]:
    """The default estimator's score on a set; for a regression, the coverage follows."""
    fields = SETS[name]
    examples = [(fields.inputs(record), record["label"]) for record in read_records(name)]
    settings: dict[str, Any] = {"on": list(fields.texts), "numbers": list(fields.numbers)}
    if fields.task == "regression":
        return squared_error_and_coverage(stream_sfm.StringRegressor(**settings), examples)
    if fields.task == "multi-label":
        return (precision_at_1(stream_sfm.StringMultiLabelClassifier(**settings), examples),)
    return (log_loss(stream_sfm.StringClassifier(**settings), examples),)


def best_peers() -> dict[str, tuple[float, str]]:
    return {row["data"]: (float(row["score"]), row["set_up"]) for row in measured("records")}


def accuracy(task: str, measure: str, *others: str) -> None:
    scores = {}

    def rows() -> Iterator[Sequence[object]]:
        ratios = []
        for name, (peer, set_up) in best_peers().items():
            if SETS[name].task == task:
                own, *shares = ours(name)
                scores[name] = own
                ratios.append(own / peer)
                figures = f"{own:.4f}", f"{peer:.4f}", f"{ratios[-1]:.2f}"
                yield name, *figures, *(f"{share:.1%}" for share in shares), f"`{set_up}`"
        mean = statistics.geometric_mean(ratios)
        yield "geometric mean", "", "", f"{mean:.3f}", *[""] * len(others), ""

    print_table(["set", measure, "peer's", "ratio", *others, "peer"], rows())
    if (path := DATA / "records.tsv").exists():  # figures from elsewhere
        best = {row["data"]: float(row["best"]) for row in read_table(path)}
        ratios = {name: round(own / best[name], 3) for name, own in scores.items()}
        mean = statistics.geometric_mean(ratios.values())
        print(f"\nOver `best` in {path}: {ratios}, geometric mean {mean:.3f}")


def _whole_run(name: str, feature_set: int = NEWEST_FEATURE_SET) -> tuple[Model, Scores, list[Any]]:
    """A model that has predicted and learned each record, its predictions, and the labels."""
    about = SETS[name]
    fields = Fields(tuple(about.texts), tuple(about.numbers))
    rows = read_records(name)
    records = [
        fields.record([row[text] for text in about.texts], [row[one] for one in about.numbers])
        for row in rows
    ]
    labels = [row["label"] for row in rows]
    model = Model(Settings(task=about.task), fields, feature_set)
    return model, model.run(records, labels), labels


def _truth_table(model: Model, labels: Sequence[Any]) -> Any:
    """Whether each record has each class or tag."""
    truth = np.zeros((len(labels), len(model.classes)), bool)
    for row, label in enumerate(labels):
        for one in label if isinstance(label, list) else [label]:
            truth[row, model.numbers[one]] = True
    return truth


def _loss_without(name: str, left_out: set[str]) -> tuple[float, list[str]]:
    """The loss of a model without some heads, and the names of those that it has.

    A class or tag that the model has not met yet counts in no loss.
    """
    trial = max(FEATURE_SETS) + 1
    FEATURE_SETS[trial] = FEATURE_SETS[NEWEST_FEATURE_SET]
    HEADS_LEFT_OUT[trial] = left_out
    model, scores, labels = _whole_run(name, trial)
    heads = [head.name for _, head in model.guard.trusted.layout.present]
    if SETS[name].task == "regression":
        return float(np.square(scores.outputs[1:, 0] - labels[1:]).mean()), heads
    truth = _truth_table(model, labels)
    counted = np.arange(truth.shape[1]) < scores.known[:, None]
    if SETS[name].task == "classification":
        counted &= truth
    right = np.where(truth, scores.outputs, 1 - scores.outputs)[counted]
    return float(-np.log(right.clip(1e-6)).sum()), heads


def heads() -> None:
    """Each head's worth: the loss without it, over the loss with it."""
    usual = HEADS_LEFT_OUT[NEWEST_FEATURE_SET]
    ratios: dict[str, dict[str, float]] = {head: {} for head in HEAD_NAMES}
    for name in SETS:
        default, _ = _loss_without(name, usual)
        _, possible = _loss_without(name, set())
        for head in possible:
            # The centroids need what these two find.
            needing = {"centroids"} if head in ("nodes", "counts") else set()
            loss, _ = _loss_without(name, (usual ^ {head}) | needing)
            ratios[head][name] = default / loss if head in usual else loss / default

    def rows() -> Iterator[Sequence[object]]:
        for head, by_set in ratios.items():
            best = max(by_set, key=by_set.__getitem__)
            mean = statistics.geometric_mean(by_set.values())
            yield f"`{head}`", len(by_set), f"{mean:.3f}", f"{by_set[best]:.3f}", best

    print_table(["head", "sets", "loss without it", "at most", "on"], rows())


def tag_calibration() -> None:
    def rows() -> Iterator[Sequence[object]]:
        for name in [name for name in SETS if SETS[name].task == "multi-label"]:
            model, scores, labels = _whole_run(name)
            truth = _truth_table(model, labels)
            for low, high in ((0.5, 0.7), (0.7, 0.9), (0.9, 1)):
                chosen = (scores.outputs > low) & (scores.outputs <= high)
                shares = f"{scores.outputs[chosen].mean():.3f}", f"{truth[chosen].mean():.3f}"
                yield name, f"{low} to {high}", f"{chosen.sum():,}", *shares

    print_table(["set", "probability", "tags", "their mean", "came true"], rows())


def peers(every_set_up: bool = False) -> None:
    """Run them again. The other sections take their figures from peers/records.tsv."""

    def rows() -> Iterator[Sequence[object]]:
        for name, (recorded, set_up) in best_peers().items():
            tags = SETS[name].task == "multi-label"
            set_ups = (FASTTEXT_SET_UPS if tags else VW_SET_UPS) if every_set_up else [set_up]
            found, best = (max if tags else min)((score(each, name), each) for each in set_ups)
            yield name, f"{found:.4f}", f"{recorded:.4f}", f"`{best}`"

    print_table(["set", "score", "recorded", "peer"], rows())


if __name__ == "__main__":
    sections: dict[str, Callable[[], None]] = {
        "fields": partial(accuracy, "classification", "log loss"),
        "regression": partial(accuracy, "regression", "squared error", "coverage"),
        "tags": partial(accuracy, "multi-label", "precision at 1"),
        "tag-calibration": tag_calibration,
        "heads": heads,
        "peers": peers,
        "all-peers": partial(peers, every_set_up=True),
    }
    run_sections(__doc__, sections, slow=["heads", "peers", "all-peers"])
