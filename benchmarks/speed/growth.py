"""How memory and time grow with the number of records and with their length. Synthetic data."""

import resource
import time
from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.tables import print_table, run_sections
from benchmarks.timing import Times, time_call
from stream_sfm.model.model import Model
from stream_sfm.support.synthetic import log_stream

_BLOCK = 10_000


def _peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def _noise(chance: np.random.Generator, count: int, length: int) -> list[str]:
    letters = chance.integers(ord("a"), ord("z") + 1, count * length, np.uint8).tobytes().decode()
    return [letters[start : start + length] for start in range(0, len(letters), length)]


def records(millions: int = 20, steps: int = 10) -> None:
    """Log lines that each end in twelve random letters, so the dictionary never stops filling."""
    model, chance = Model(), np.random.default_rng(0)
    lines, labels = log_stream(_BLOCK)
    Model().run(lines, labels, threads=2)  # compiles
    print(f"\nBudget: {model.settings.memory_mb} MB. Peak before the run: {_peak_mb():.0f} MB")
    count = millions * 1_000_000 // steps

    def block() -> Times:
        texts = list(map(" ".join, zip(lines, _noise(chance, _BLOCK, 12), strict=True)))
        return time_call(lambda: model.run(texts, labels, threads=2))

    def rows() -> Iterator[Sequence[object]]:
        for step in range(1, steps + 1):
            clock, cpu = np.sum([block() for _ in range(count // _BLOCK)], axis=0)
            speed = f"{count / clock:,.0f}", f"{cpu * 1e6 / count:.1f}"
            sizes = f"{model.nbytes / 2**20:.0f}", f"{_peak_mb():.0f}"
            yield f"{step * count / 1e6:g}", *speed, f"{model.dictionary_size:,}", *sizes

    header = "million records, records a second, CPU µs a record, patterns, model MB, process MB"
    print_table(header.split(", "), rows())


def length() -> None:
    """Four million random letters, cut into strings of each length."""
    Model().run(*log_stream(1000))  # compiles

    def rows() -> Iterator[Sequence[object]]:
        for symbols in (100, 1000, 10_000, 100_000, 1_000_000):
            texts = _noise(np.random.default_rng(0), 4_000_000 // symbols, symbols)
            start = time.perf_counter()
            Model().run(texts, [row % 2 for row in range(len(texts))])
            each = (time.perf_counter() - start) / len(texts)
            yield f"{symbols:,}", f"{each * 1e3:.3g}", f"{each * 1e9 / symbols:.0f}"

    print_table(["symbols", "ms a string", "ns a symbol"], rows())


if __name__ == "__main__":
    run_sections(__doc__, {"records": records, "length": length})
