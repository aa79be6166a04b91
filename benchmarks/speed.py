"""Speed against Vowpal Wabbit and River, and start-up times. Run it on an idle machine."""

import gzip
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.accuracy import numbered_stream
from benchmarks.data import stream_path
from benchmarks.peers import run_vw, write_vw_file
from benchmarks.tables import print_table, run_sections
from stream_sfm import StringClassifier
from stream_sfm.support.synthetic import log_stream

_ROUNDS = 5


def seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def command(*words: object, **environment: str) -> str:
    line = [sys.executable, "-m", "stream_sfm", *map(str, words)]
    env = os.environ | environment
    return subprocess.run(line, env=env, check=True, capture_output=True, text=True).stdout


def _replay_rates(name: str, folder: Path) -> list[float]:
    """Medians for replay on one and two threads and for VW, taking turns. No start-up counts."""
    texts, truth = numbered_stream(name)
    log, split, empty = folder / "log.tsv", folder / "log.vw", folder / "empty.vw"
    log.write_bytes(gzip.decompress(stream_path(name).read_bytes()))
    write_vw_file(split, texts, truth, "chars")
    empty.touch()
    rounds = []
    for _ in range(_ROUNDS):
        runs = (command("replay", log, "--json", "--threads", threads) for threads in (1, 2))
        rates = [json.loads(run)["records_per_s"] for run in runs]
        whole, start_up = (seconds(partial(run_vw, f, ["--ngram", "5"])) for f in (split, empty))
        rounds.append([*rates, len(texts) / (whole - start_up)])
    return [statistics.median(column) for column in zip(*rounds, strict=True)]


def replay() -> None:
    def rows(folder: Path) -> Iterator[Sequence[object]]:
        ratios = []
        for name in ("sms_spam", "reviews_music", "smiles_hiv", "dna_ctcf"):
            rates = _replay_rates(name, folder)
            ratios.append(rates[1] / rates[2])
            yield name, *(f"{rate:,.0f}" for rate in rates), f"{ratios[-1]:.2f}"
        yield "geometric mean", "", "", "", f"{statistics.geometric_mean(ratios):.2f}"

    header = ["records a second", "replay, 1 thread", "2 threads", "Vowpal Wabbit", "ratio"]
    with tempfile.TemporaryDirectory() as folder:
        print_table(header, rows(Path(folder)))


def _latencies(model: Any, name: str) -> list[float]:
    """Mean, median and 99th percentile, in microseconds."""
    texts, truth = numbered_stream(name)
    times = [time.perf_counter()]
    for text, label in zip(texts, (truth == 1).tolist(), strict=True):
        model.predict_proba_one(text)
        model.learn_one(text, label)
        times.append(time.perf_counter())
    each = np.diff(times) * 1e6
    return [each.mean(), *np.percentile(each, [50, 99])]


def python() -> None:
    from river import feature_extraction, linear_model

    peer: Any = feature_extraction.TFIDF() | linear_model.LogisticRegression()

    def rows() -> Iterator[Sequence[object]]:
        for name in ("sms_spam", "reviews_music"):
            models = (StringClassifier(), peer)
            rounds = [[_latencies(model.clone(), name) for model in models] for _ in range(5)]
            own, river = np.median(rounds, axis=0)
            yield name, *(f"{x:.0f}" for x in (*own, *river)), f"{river[0] / own[0]:.2f}"

    StringClassifier()._model.warm_up()
    header = [
        "µs to predict and learn",
        "mean",
        "p50",
        "p99",
        "River's mean",
        "p50",
        "p99",
        "ratio",
    ]
    print_table(header, rows())


def start_up() -> None:
    with tempfile.TemporaryDirectory() as folder:
        model, lines = StringClassifier(), Path(folder, "lines.txt")
        model.learn_many(*log_stream(20_000))
        model.save(Path(folder, "m.sfm"))
        lines.write_text("connection refused\n")
        predict = partial(command, "predict", Path(folder, "m.sfm"), lines, NUMBA_CACHE_DIR=folder)
        times = {
            "`predict`, first run, which compiles": seconds(predict),
            "`predict`": statistics.median(seconds(predict) for _ in range(5)),
            "`--help`": statistics.median(seconds(partial(command, "--help")) for _ in range(5)),
        }
    print_table(["command", "seconds"], ((name, f"{x:.2f}") for name, x in times.items()))


if __name__ == "__main__":
    run_sections(__doc__, {"replay": replay, "python": python, "start-up": start_up})
