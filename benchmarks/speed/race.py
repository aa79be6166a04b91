"""Programs that take turns on the same records, and the table of their times."""

import json
import statistics
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from benchmarks.tables import print_table
from benchmarks.timing import ROUNDS, Command, Times, median, time_command

START_UP_RECORDS = 20


class Entry(NamedTuple):
    """A program's command, and how often that goes over its file."""

    command: Command
    epochs: int = 1


class Case(NamedTuple):
    """Some records. `entries` writes the first so many into a folder, for each program."""

    records: int
    entries: Callable[[Path, int], Mapping[str, Entry]]


def net_time(whole: Command, short: Command) -> Times:
    """A pass of `whole` less one of `short`, in a process of their own."""
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder, "times.json")
        commands = [json.dumps(list(map(str, command))) for command in (whole, short)]
        time_command([sys.executable, "-m", "benchmarks.speed.passes", result, *commands])
        times = Times(*json.loads(result.read_text()))
    if min(times) <= 0:
        raise SystemExit("a run took no longer than its start-up: the machine is too busy")
    return times


def race(case: Case, rounds: int = ROUNDS) -> dict[str, list[Times]]:
    """Each program's microseconds a record in each round. A busy spell slows all of them."""
    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as other:
        whole = case.entries(Path(one), case.records)
        short = case.entries(Path(other), START_UP_RECORDS)
        times: dict[str, list[Times]] = {program: [] for program in whole}
        for _ in range(rounds):
            for program, entry in whole.items():
                records = (case.records - START_UP_RECORDS) * entry.epochs
                seconds = net_time(entry.command, short[program].command)
                times[program].append(seconds.microseconds_each(records))
    return times


def with_range(ratios: Sequence[float]) -> str:
    return f"{statistics.median(ratios):.2f} ({min(ratios):.2f}–{max(ratios):.2f})"


def print_races(
    cases: Mapping[str, Case], programs: Sequence[str], ratios: Mapping[str, tuple[str, str]]
) -> None:
    """Each of `ratios` names two programs, and is the first one's rate over the second's."""

    def rows() -> Iterator[Sequence[object]]:
        for name, case in cases.items():
            times = race(case)
            cells = [f"{median(times[one]).clock:,.1f}" if one in times else "" for one in programs]
            for own, other in ratios.values():
                pairs = zip(times[own], times[other], strict=True)
                cells.append(with_range([theirs.clock / ours.clock for ours, theirs in pairs]))
            yield name, *cells

    print_table(["µs a record", *programs, *ratios], rows())
