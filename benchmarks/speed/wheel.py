"""The installed wheel: the wait for a first prediction, and its speed beside native code.

It builds the wheel, unless STREAM_SFM_WHEEL names one.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from subprocess import PIPE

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
_TURNS = 40
# At each line of input, a new model learns a stream's start. It prints CPU microseconds a record.
_LEARNER = """
import sys, time
from benchmarks.data import read_stream
from stream_sfm.model.model import Model
texts, labels = (column[:3000] for column in read_stream(sys.argv[1]))
for _ in sys.stdin:
    model = Model()
    began = time.process_time()
    model.run(texts, labels)
    print((time.process_time() - began) * 1e6 / len(texts), flush=True)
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


def _learner(stream: str, environment: dict[str, str]) -> subprocess.Popen[str]:
    command = [sys.executable, "-c", _LEARNER, stream]
    return subprocess.Popen(
        command, env=os.environ | environment, stdin=PIPE, stdout=PIPE, text=True
    )


def _one_turn(learner: subprocess.Popen[str]) -> float:
    print(file=learner.stdin, flush=True)
    return float(learner.stdout.readline())


def _speed_row(stream: str, installed: dict[str, str]) -> list[str]:
    """The two take short turns, so that a busy spell slows both."""
    # Naming a processor turns the shipped code down.
    for_this_cpu = installed | {"NUMBA_CPU_NAME": get_host_cpu_name()}
    with _learner(stream, installed) as shipped, _learner(stream, for_this_cpu) as native:
        ratios = [_one_turn(shipped) / _one_turn(native) for _ in range(_TURNS)]
    low, middle, high = statistics.quantiles(ratios)
    return [stream, f"{middle:.2f}", f"{low:.2f} to {high:.2f}"]


if __name__ == "__main__":
    read_stream("sms_spam")  # without the data, stop before the build
    with tempfile.TemporaryDirectory() as scratch:
        installed = _install(Path(scratch))
        wait = median(_first_prediction(installed) for _ in range(_ROUNDS))
        print_table(["seconds: clock (CPU)", ""], [["first prediction, with an empty cache", wait]])
        streams = ("sms_spam", "smiles_hiv", "reviews_music", "banking77")
        rows = (_speed_row(stream, installed) for stream in streams)
        print_table(["CPU time, shipped over native", "median", "quartiles"], rows)
