"""The installed wheel: the wait for a first prediction, and its speed beside native code.

It builds the wheel, unless STREAM_SFM_WHEEL names one.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from llvmlite.binding import get_host_cpu_name

from benchmarks.data import read_stream
from benchmarks.tables import print_table
from benchmarks.timing import Times, median, time_command

_ROUNDS = 5
_FIRST_PREDICTION = """
from stream_sfm import StringClassifier
model = StringClassifier()
model.learn_one("win a prize now", "spam")
model.learn_one("see you at lunch", "ham")
assert model.predict_one("a prize to win") == "spam"
"""
# Prints the least CPU time in which a new model learns a stream, in microseconds a record.
_LEARNING = """
import sys, time
from benchmarks.data import read_stream
from stream_sfm.model.model import Model
texts, labels = read_stream(sys.argv[1])
times = []
for _ in range(4):
    model = Model()
    began = time.process_time()
    model.run(texts, labels)
    times.append(time.process_time() - began)
print(min(times) * 1e6 / len(texts))
"""


def _install(folder: Path) -> dict[str, str]:
    """Install the wheel. Returns the environment in which Python finds it, and not the checkout."""
    root = Path(__file__).parents[2]
    wheel = os.environ.get("STREAM_SFM_WHEEL")
    if not wheel:
        subprocess.run([sys.executable, "-m", "build", "-q", "-o", folder, root], check=True)
        (wheel,) = folder.glob("*.whl")
    install = ["install", "--quiet", "--no-deps", "--compile", "--target", folder / "site", wheel]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    return {"PYTHONPATH": f"{folder / 'site'}{os.pathsep}{root}", "PYTHONSAFEPATH": "1"}


def _first_prediction(installed: dict[str, str]) -> Times:
    with tempfile.TemporaryDirectory() as empty:
        command = [sys.executable, "-c", _FIRST_PREDICTION]
        return time_command(command, **installed, HOME=os.devnull, NUMBA_CACHE_DIR=empty)


def _learning(stream: str, environment: dict[str, str]) -> float:
    command = [sys.executable, "-c", _LEARNING, stream]
    return float(subprocess.check_output(command, env=os.environ | environment))


def _speed_row(stream: str, installed: dict[str, str]) -> list[str]:
    # Naming a processor turns the shipped code down.
    native = installed | {"NUMBA_CPU_NAME": get_host_cpu_name()}
    runs = [(_learning(stream, installed), _learning(stream, native)) for _ in range(_ROUNDS)]
    shipped_time, native_time = map(min, zip(*runs, strict=True))
    ratio = shipped_time / native_time
    return [stream, f"{shipped_time:.1f}", f"{native_time:.1f}", f"{ratio:.2f}"]


if __name__ == "__main__":
    read_stream("sms_spam")  # without the data, stop before the build
    with tempfile.TemporaryDirectory() as scratch:
        installed = _install(Path(scratch))
        wait = median(_first_prediction(installed) for _ in range(_ROUNDS))
        print_table(["seconds: clock (CPU)", ""], [["first prediction, with an empty cache", wait]])
        streams = ("sms_spam", "smiles_hiv", "reviews_music", "banking77")
        rows = (_speed_row(stream, installed) for stream in streams)
        print_table(["CPU microseconds a record", "shipped", "native", "ratio"], rows)
