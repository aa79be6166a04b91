"""Compiles the kernels ahead of time, by running the package on a little synthetic data.

    python -m stream_sfm.cli.precompile           into the user's cache, for this processor
    python -m stream_sfm.cli.precompile --ship    into the package, as the wheel's build does

A kernel is compiled for each list of argument types that it meets, so only a real run finds them
all. .ci/check-wheel fails if a command needs one that this has missed.
"""

import argparse
import contextlib
import io
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from stream_sfm.cli.main import main as run_command
from stream_sfm.estimators.classifier import StringClassifier
from stream_sfm.maps.exact import exact_kernel
from stream_sfm.maps.pipeline import MAPS
from stream_sfm.maps.sketch import StableSketch
from stream_sfm.maps.transformers import ESP
from stream_sfm.metrics.ranking import EXACT_CELLS, Ranking
from stream_sfm.model.merging.merge import warm_up_merging
from stream_sfm.model.settings import PIPELINE_HEADS
from stream_sfm.support.compiled.cache import SHIPPED, SUFFIX, portable_environment
from stream_sfm.support.options import ENVIRONMENT_PREFIX
from stream_sfm.support.synthetic import log_stream

_RECORDS = 3000  # enough to fill the smallest memory budget, and to watch for drift
# The sample's fields that hold labels, and their tasks. Many classes are stored in another way.
_LABELS = {
    "kind": "classification",
    "many": "classification",
    "tags": "multi-label",
    "size": "regression",
}
_FEATURES = [
    *(f"--dim 8 --map {name}" for name in MAPS),
    "--dim 8 --map sfm --generator pool",
    "--dim 8 --map stable --p 1.5",
]


def compile_all() -> None:
    """Run all that calls a kernel."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        _write_sample(Path("sample.jsonl"))
        for label, task in _LABELS.items():
            flags = f"--text text --label {label} --task {task} --memory-mb 1 --threads 2"
            _run(f"replay sample.jsonl {flags} --save model.sfm")
            _run("predict model.sfm sample.jsonl")
            _run("explain model.sfm refused")
            _run("inspect model.sfm")
            _run("merge model.sfm model.sfm --output merged.sfm")
        for flags in _FEATURES:
            _run(f"features sample.jsonl --text text --label kind --output out.libsvm {flags}")
    estimator = StringClassifier(heads=PIPELINE_HEADS, dim=8)
    estimator.learn_one("a text", "a class")
    estimator.predict_one("a text")
    warm_up_merging()
    ESP().learn_one("a text")
    StableSketch(p=0.5).update({"a feature": 1})
    exact_kernel(["a text"])
    rows = EXACT_CELLS // 2 + 1  # as in a long replay
    Ranking().update(np.full((rows, 2), 0.5), np.zeros(rows, np.int64))


def _write_sample(path: Path) -> None:
    lines = []
    for row, (text, kind) in enumerate(zip(*log_stream(_RECORDS), strict=True)):
        many = f"{kind} {row % 5}"
        record = {"text": text, "kind": kind, "many": many, "tags": [kind, many], "size": len(text)}
        lines.append(json.dumps(record))
    path.write_text("\n".join(lines), encoding="utf-8")


def _run(command: str) -> None:
    """Run a command, and show its output only if it fails."""
    output = io.TextIOWrapper(io.BytesIO(), encoding="utf-8")
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(output):
        try:
            status = run_command(command.split())
        except SystemExit:  # a flag was refused
            status = 2
    if status:
        output.seek(0)
        sys.exit(f"stream-sfm {command} failed:\n{output.read()[-2000:]}")


def ship() -> None:
    """Compile into the package, in another process, as numba picks its processor on import."""
    shutil.rmtree(SHIPPED, ignore_errors=True)
    own_settings = (ENVIRONMENT_PREFIX, "NUMBA_")
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(own_settings)
    }
    with tempfile.TemporaryDirectory() as cache:
        environment |= portable_environment() | {"NUMBA_CACHE_DIR": cache}
        command = [sys.executable, "-B", "-P", "-m", __spec__.name]
        subprocess.run(command, env=environment, check=True)
        SHIPPED.mkdir()
        for path in Path(cache).rglob(f"*{SUFFIX}"):
            shutil.copyfile(path, SHIPPED / path.name)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Compile the kernels ahead of time.")
    parser.add_argument("--ship", action="store_true", help="into the package, not the cache")
    if parser.parse_args().ship:
        ship()
    else:
        compile_all()
