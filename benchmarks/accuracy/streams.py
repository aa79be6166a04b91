"""Test-then-train accuracy on the twelve streams, against the peers and head by head."""

import functools
import statistics
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from benchmarks.data import DATA, ORDERED, numbered, read_stream
from benchmarks.peers import SET_UPS, measured, read_table, run_peer
from benchmarks.tables import print_table, run_sections
from stream_sfm.metrics.calibration import Calibration
from stream_sfm.model.model import Model
from stream_sfm.model.settings import DEFAULT_HEADS, Settings
from stream_sfm.support.compiled import Array
from stream_sfm.support.synthetic import log_stream

FAST_SETTINGS = {"heads": "nodes"}
_ORDERED_SET_UPS = ("vw chars+placed ngram 5 -l 0.5", "vw chars+placed ngram 5 -l 2")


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


class Peer(NamedTuple):
    """The best on one stream. The lowest error may be another set-up's."""

    log_loss: float
    error: float
    set_up: str


def _best(runs: Sequence[Peer]) -> Peer:
    return min(runs)._replace(error=min(run.error for run in runs))


@functools.cache
def recorded_runs() -> dict[str, list[Peer]]:
    runs: dict[str, list[Peer]] = {}
    for row in measured("streams"):
        run = Peer(float(row["log_loss"]), float(row["error"]), row["set_up"])
        runs.setdefault(row["data"], []).append(run)
    return runs


def best_peers() -> dict[str, Peer]:
    return {name: _best(runs) for name, runs in recorded_runs().items()}


def outside_peers() -> dict[str, Peer]:
    """Figures from elsewhere, if the data's folder has a peers.tsv."""
    rows = read_table(DATA / "peers.tsv") if (DATA / "peers.tsv").exists() else []
    return {
        row["data"]: Peer(float(row["peer_log_loss"]), float(row["peer_error"]), row["peer"])
        for row in rows
    }


@functools.cache
def numbered_stream(name: str) -> tuple[list[str], Array]:
    texts, labels = read_stream(name)
    return texts, numbered(labels)


def predictions(model: Model, texts: Sequence[str], truth: Array, learn: bool = True) -> Result:
    """The first record of a class gets 1/K, as from the peers, and counts as an error."""
    scores = model.run(texts, truth.tolist() if learn else None)
    columns = np.array([model.classes.index(label) for label in truth.tolist()])
    new = np.flatnonzero(columns >= scores.known)
    scores.outputs[new] = 1
    scores.outputs[new, columns[new]] = 1 / len(model.classes)
    return Result(scores.outputs, columns)


@functools.cache
def ours(name: str, **settings: Any) -> Result:
    return predictions(Model(Settings(**settings)), *numbered_stream(name))


def ratio(name: str, **settings: Any) -> float:
    return ours(name, **settings).log_loss / best_peers()[name].log_loss


def summary(own: Mapping[str, Result], others: Mapping[str, Peer]) -> str:
    ratios = {name: own[name].log_loss / peer.log_loss for name, peer in others.items()}
    higher_loss = [name for name in others if ratios[name] > 1]
    higher_error = [name for name, peer in others.items() if round(own[name].error, 4) > peer.error]
    return (
        f"geometric mean {statistics.geometric_mean(ratios.values()):.3f}, "
        f"median {statistics.median(ratios.values()):.3f}. "
        f"Our log loss is higher on: {', '.join(higher_loss) or 'none'}. "
        f"Our error is higher on: {', '.join(higher_error) or 'none'}."
    )


def _run(set_up: str, name: str) -> Peer:
    texts, truth = numbered_stream(name)
    result = Result(run_peer(set_up, texts, truth), truth)
    return Peer(result.log_loss, round(result.error, 4), set_up)


def peers(set_ups: Callable[[str], Sequence[str]] | None = None) -> None:
    """Run the set-ups that this gives for each stream, or else take the recorded figures."""
    best = best_peers()

    def rows() -> Iterator[Sequence[object]]:
        for name in best:
            if set_ups:
                best[name] = _best([_run(set_up, name) for set_up in set_ups(name)])
            own, peer = ours(name), best[name]
            losses = f"{own.log_loss:.4f}", f"{peer.log_loss:.4f}"
            errors = f"{own.error:.2%}", f"{peer.error:.2%}"
            yield name, *losses, f"{own.log_loss / peer.log_loss:.2f}", *errors, f"`{peer.set_up}`"

    print_table(["stream", "log loss", "peer's", "ratio", "error", "peer's", "peer"], rows())
    own = {name: ours(name) for name in best}
    print(f"\nRatios of log loss: {summary(own, best)}")
    if outside_peers():
        print(f"\nAgainst {DATA / 'peers.tsv'}: {summary(own, outside_peers())}")


def ordered() -> None:
    """The streams in their real order, beside the better of Vowpal Wabbit's two best rates."""

    def rows() -> Iterator[Sequence[object]]:
        for name in ORDERED:
            own = ours(name)
            peer = min(_run(set_up, name) for set_up in _ORDERED_SET_UPS)
            losses = f"{own.log_loss:.4f}", f"{peer.log_loss:.4f}"
            errors = f"{own.error:.2%}", f"{peer.error:.2%}"
            yield name, *losses, f"{own.log_loss / peer.log_loss:.2f}", *errors, f"`{peer.set_up}`"

    print_table(["stream", "log loss", "peer's", "ratio", "error", "peer's", "peer"], rows())


def _recorded_set_ups(name: str) -> list[str]:
    return [run.set_up for run in recorded_runs()[name]]


def compare(set_ups: dict[str, dict[str, Any]]) -> None:
    """Log loss and processor time over the default model's. The mean is geometric."""
    ours.cache_clear()

    def rows() -> Iterator[Sequence[object]]:
        unit = 0.0
        for title, settings in ({"default": {}} | set_ups).items():
            Model(Settings(**settings)).run(*log_stream(1000))  # compiles
            start = time.process_time()
            ratios = [ratio(name, **settings) / ratio(name) for name in best_peers()]
            seconds = time.process_time() - start
            unit = unit or seconds
            mean = f"{statistics.geometric_mean(ratios):.2f}"
            yield title, mean, f"{seconds / unit:.2f}", *(f"{x:.2f}" for x in ratios)

    for name in best_peers():
        numbered_stream(name)
    short_names = [name.removeprefix("log_").replace("_", " ") for name in best_peers()]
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
            "the fast setting": FAST_SETTINGS,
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
    two_class = [name for name in best_peers() if numbered_stream(name)[1].max() == 1]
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
        "peers": functools.partial(peers, _recorded_set_ups),
        "recorded-peers": peers,
        "ordered": ordered,
        "calibration": calibration,
        "drift": drift,
        "heads": heads,
        "settings": settings,
        "other-heads": other_heads,
        "all-peers": functools.partial(peers, lambda name: SET_UPS),
    }
    run_sections(__doc__, sections, slow=["recorded-peers", "other-heads", "all-peers"])
