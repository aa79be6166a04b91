"""Times a Python program on a whole file, less its time on a few records, within one process.

A pass over a public set is too short to time beside the start of Python. So the program is run
again and again, each time from an empty model, until the passes have lasted seconds. No model
meets a record twice.
"""

import gc
import json
import runpy
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from benchmarks.timing import Times, median, time_call

_SECONDS = 2.0
_FEWEST_PASSES = 2


def _run(command: Sequence[str]) -> None:
    """Do what `python -m MODULE ...` or `python -c CODE ...` does."""
    _, flag, *words = command
    sys.argv = words
    if flag == "-c":
        exec(words[0], {})
        return
    try:
        runpy.run_module(words[0], run_name="__main__")
    except SystemExit as stop:
        if stop.code:
            raise


def _timed(command: Sequence[str]) -> Times:
    times = time_call(partial(_run, command))
    gc.unfreeze()
    gc.collect()
    return times


def net_time(whole: Sequence[str], short: Sequence[str]) -> Times:
    """The median over the passes of `whole`, less that of `short`."""
    _timed(short)  # imports and compiles
    wholes: list[Times] = []
    shorts: list[Times] = []
    while len(wholes) < _FEWEST_PASSES or sum(one.clock for one in wholes) < _SECONDS:
        wholes.append(_timed(whole))
        shorts.append(_timed(short))
    return median(wholes).less(median(shorts))


if __name__ == "__main__":
    _, result, *commands = sys.argv
    Path(result).write_text(json.dumps(net_time(*map(json.loads, commands))))
