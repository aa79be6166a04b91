"""Test-then-train accuracy on the twelve streams, against the peers and head by head."""

import csv
import functools
import statistics
import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from benchmarks.data import DATA, numbered, read_stream
from benchmarks.peers import SET_UPS, run_peer
from benchmarks.tables import print_table, run_sections
from stream_sfm.evaluation.calibration import Calibration
from stream_sfm.model.model import Model
from stream_sfm.model.settings import DEFAULT_HEADS, Settings
from stream_sfm.support.compiled import Array


class Result(NamedTuple):
    proba: Array
    truth: Array

    @property
    def log_loss(self) -> float:
        right = self.proba[np.arange(len(self.truth)), self.truth]
        return float(-np.log(right.clip(1e-6)).mean())

    @property
    def error(self) -> float:
        return float((self.proba.argmax(axis=1) != self.truth).mean())

    def since(self, row: int) -> "Result":
        return Result(self.proba[row:], self.truth[row:])


@functools.cache
def baselines() -> dict[str, dict[str, str]]:
    with (DATA / "baselines.tsv").open() as file:
        return {row["data"]: row for row in csv.DictReader(file, delimiter="\t")}


@functools.cache
def numbered_stream(name: str) -> tuple[list[str], Array]:
    texts, labels = read_stream(name)
    return texts, numbered(labels)


def predictions(model: Model, texts: Sequence[str], truth: Array, learn: bool = True) -> Result:
    """The first record of a class gets 1/K, as from the peers, and counts as an error."""
    scores = model.run(texts, truth.tolist() if learn else None)
    columns = np.array([model.classes.index(label) for label in truth.tolist()])
    new = np.flatnonzero(columns >= scores.known)
    scores.proba[new] = 1
    scores.proba[new, columns[new]] = 1 / len(model.classes)
    return Result(scores.proba, columns)


@functools.cache
def ours(name: str, **settings: Any) -> Result:
    return predictions(Model(Settings(**settings)), *numbered_stream(name))


def ratio(name: str, **settings: Any) -> float:
    return ours(name, **settings).log_loss / float(baselines()[name]["peer_log_loss"])


def peers(every_set_up: bool = False) -> None:
    """The peer's figure is the better of the recorded one and this run's."""

    def rows() -> Iterator[Sequence[object]]:
        ratios = []
        for name, recorded in baselines().items():
            texts, truth = numbered_stream(name)
            set_ups = SET_UPS if every_set_up else [recorded["peer"]]
            runs = {one: Result(run_peer(one, texts, truth), truth) for one in set_ups}
            best = min(runs, key=lambda one: runs[one].log_loss)
            loss = min(runs[best].log_loss, float(recorded["peer_log_loss"]))
            error = min(runs[best].error, float(recorded["peer_error"]))
            own = ours(name)
            ratios.append(own.log_loss / loss)
            losses = own.log_loss, float(recorded["peer_log_loss"]), runs[best].log_loss
            errors = f"{own.error:.2%}", f"{error:.2%}"
            yield name, *(f"{x:.4f}" for x in losses), f"{ratios[-1]:.2f}", *errors, f"`{best}`"
        yield "geometric mean", "", "", "", f"{statistics.geometric_mean(ratios):.3f}", "", "", ""

    header = "stream, log loss, peer (recorded), peer (rerun), ratio, error, peer's error, peer"
    print_table(header.split(", "), rows())


def compare(set_ups: dict[str, dict[str, Any]]) -> None:
    """Log loss over the recorded peer's, and processor time over the default model's."""
    Model().warm_up()
    ours.cache_clear()

    def rows() -> Iterator[Sequence[object]]:
        unit = 0.0
        for title, settings in ({"default": {}} | set_ups).items():
            Model(Settings(**settings)).warm_up()
            start = time.process_time()
            ratios = [ratio(name, **settings) for name in baselines()]
            seconds = time.process_time() - start
            unit = unit or seconds
            mean = f"**{statistics.geometric_mean(ratios):.3f}**"
            yield title, mean, f"{seconds / unit:.2f}", *(f"{x:.2f}" for x in ratios)

    for name in baselines():
        numbered_stream(name)
    short_names = [name.removeprefix("log_").replace("_", " ") for name in baselines()]
    print_table(["set-up", "mean", "time", *short_names], rows())


def heads() -> None:
    without = {h: tuple(other for other in DEFAULT_HEADS if other != h) for h in DEFAULT_HEADS}
    compare(
        {f"without `{head}`": {"heads": rest} for head, rest in without.items()}
        | {f"`{head}` alone": {"heads": head} for head in DEFAULT_HEADS}
    )


def settings() -> None:
    compare(
        {
            "`memory_mb` 16": {"memory_mb": 16},
            "`loss` hinge": {"loss": "hinge"},
            "`dim` 4096": {"dim": 4096},
            "`sfm` alone, `dim` 4096": {"heads": "sfm", "dim": 4096},
        }
    )


def other_heads() -> None:
    names = ("esp+cws", "esp+tensor", "cgk+sfm")
    compare({f"with `{name}`": {"heads": (*DEFAULT_HEADS, name)} for name in names})


def calibration_error(result: Result) -> float:
    half, bins = result.since(len(result.truth) // 2), Calibration()
    bins.update(half.proba[:, 1], half.truth == 1)
    return bins.error or 0.0


def calibration() -> None:
    two_class = [name for name in baselines() if numbered_stream(name)[1].max() == 1]
    rows = ((name, f"{calibration_error(ours(name)):.4f}") for name in two_class)
    print_table(["stream", "expected calibration error, second half"], rows)


def errors_after_rotation(name: str) -> tuple[float, float]:
    """Over the last quarter: of a model that saw the change, and of one started there."""
    texts, truth = numbered_stream(name)
    middle, quarter = len(texts) // 2, len(texts) // 4
    changed = np.append(truth[:middle], (truth[middle:] + 1) % (truth.max() + 1))
    old, new = (predictions(Model(), texts[start:], changed[start:]) for start in (0, middle))
    return old.since(-quarter).error, new.since(-quarter).error


def drift() -> None:
    errors = {name: errors_after_rotation(name) for name in ("sms_spam", "trec6")}
    rows = ((name, f"{a:.2%}", f"{b:.2%}", f"{a / b:.2f}") for name, (a, b) in errors.items())
    print_table(["stream", "error after the change", "a fresh model's", "ratio"], rows)


if __name__ == "__main__":
    sections = {
        "peers": peers,
        "calibration": calibration,
        "drift": drift,
        "heads": heads,
        "settings": settings,
        "other-heads": other_heads,
        "all-peers": functools.partial(peers, every_set_up=True),
    }
    run_sections(__doc__, sections, slow=["other-heads", "all-peers"])
