"""How memory and time grow with the number of records and with their length. Synthetic data."""

import resource
import time
from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.tables import print_table, run_sections
from stream_sfm.model.model import Model
from stream_sfm.support.synthetic import log_stream

_BLOCK = 10_000


def _peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def _noise(chance: np.random.Generator, count: int, length: int) -> list[str]:
    letters = chance.integers(ord("a"), ord("z") + 1, count * length, np.uint8).tobytes().decode()
    return [letters[start : start + length] for start in range(0, len(letters), length)]


def records() -> None:
    """Log lines that each end in twelve random letters, so the dictionary never stops filling."""
    model, chance = Model(), np.random.default_rng(0)
    lines, labels = log_stream(_BLOCK)
    model.warm_up()
    print(f"\nPeak memory before the first record: {_peak_mb():.0f} MB")

    def rows() -> Iterator[Sequence[object]]:
        for millions in range(1, 6):
            spent = 0.0
            for _ in range(1_000_000 // _BLOCK):
                texts = list(map(" ".join, zip(lines, _noise(chance, _BLOCK, 12), strict=True)))
                start = time.perf_counter()
                model.run(texts, labels, threads=2)
                spent += time.perf_counter() - start
            sizes = f"{model.nbytes / 2**20:.0f}", f"{_peak_mb():.0f}"
            yield millions, f"{1e6 / spent:,.0f}", f"{model.dictionary_size:,}", *sizes

    header = ["million records", "records a second", "dictionary", "model MB", "peak process MB"]
    print_table(header, rows())


def length() -> None:
    """Four million random letters, cut into strings of each length."""
    Model().warm_up()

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
