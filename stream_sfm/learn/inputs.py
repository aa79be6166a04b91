"""From strings to what the heads take. Nothing here depends on what a model has learned.

That is why it can run on other threads, ahead of the learning, and not change a result.
"""

import math
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from stream_sfm.compiled import Array, inline, kernel
from stream_sfm.embed.hashing import Word
from stream_sfm.embed.patterns import (
    NODE,
    Patterns,
    Scratch,
    find_patterns,
    new_patterns,
    new_scratch,
    room_needed,
)
from stream_sfm.embed.symbols import Symbols, to_symbols
from stream_sfm.learn.settings import Settings
from stream_sfm.maps.elementary import logarithm
from stream_sfm.maps.fourier import to_waves
from stream_sfm.maps.pool import make_pool, pool_phases

# A batch stays within the processor's cache.
_BATCH_SYMBOLS = 1 << 13
_BATCH_FEATURES = 1 << 17
_MOST_HELPERS = 4


class Batch(NamedTuple):
    symbols: Symbols
    patterns: Patterns
    dense: Array  # string, dense head, feature


class _Recipe(NamedTuple):
    substrings: bool
    placed: bool
    sfm: bool
    seed: Word
    pool: Array
    phases: Array  # scratch
    values: Array  # scratch


class Maker:
    """Makes one batch at a time, each in the memory of the one before."""

    def __init__(self, settings: Settings, strings: int = 1, symbols: int = 256) -> None:
        self.settings = settings
        self._others = [pair for pair in enumerate(settings.dense_heads) if pair[1] != "sfm"]
        self._allocate(strings, symbols)

    def _allocate(self, strings: int, symbols: int) -> None:
        settings, heads = self.settings, self.settings.heads
        self.strings, self.symbols = strings, symbols
        self._scratch = new_scratch(symbols)
        self._patterns = new_patterns(strings, room_needed(strings, symbols))
        self._dense = np.empty((strings, len(settings.dense_heads), settings.dim), np.float32)
        self._recipe = _Recipe(
            substrings="nodes" in heads or "counts" in heads,
            placed="position" in heads,
            sfm="sfm" in heads,
            seed=np.uint64(settings.seed),
            pool=make_pool(settings.seed, settings.dim),
            phases=np.empty(settings.dim // 2, np.float32),
            values=np.empty(2 * symbols, np.float32),
        )

    def make(self, strings: Sequence[str], beta: float) -> Batch:
        symbols = to_symbols(strings)
        if len(strings) > self.strings or len(symbols.codes) > self.symbols:
            if len(symbols.codes) > 4 * _BATCH_SYMBOLS:  # too much memory to hold on to
                return Maker(self.settings, len(strings), len(symbols.codes)).make(strings, beta)
            self._allocate(
                max(self.strings, 1 << (len(strings) - 1).bit_length()),
                max(self.symbols, 1 << (len(symbols.codes) - 1).bit_length()),
            )
        batch = Batch(symbols, self._patterns, self._dense)
        _fill(batch, self._recipe, self._scratch, 1 / (beta * math.tau))
        for index, head in self._others:
            from stream_sfm.maps.pipeline import head_features  # slow to import

            batch.dense[: len(strings), index] = head_features(
                head, strings, self.settings.dim, beta, self.settings.seed
            )
        return batch


@kernel
def _fill(batch: Batch, recipe: _Recipe, scratch: Scratch, turns: float) -> None:
    patterns = batch.patterns
    find_patterns(batch.symbols, recipe.substrings, recipe.placed, scratch, patterns)
    if recipe.sfm:
        for row in range(len(batch.symbols.offsets) - 1):
            labels, values = scratch.tree.labels, recipe.values
            count = _sfm_input(patterns, row, labels, values)
            pool_phases(recipe.pool, recipe.seed, labels[:count], values[:count], recipe.phases)
            to_waves(recipe.phases, turns, batch.dense[row, 0])


@inline
def _sfm_input(patterns: Patterns, row: int, labels: Array, values: Array) -> int:
    """The short ESP nodes, with 1 + ln(count). Long nodes are mostly unique, and only add noise."""
    count = 0
    for i in range(patterns.bounds[row, 0], patterns.bounds[row, 1]):
        labels[count], values[count] = patterns.labels[i], patterns.counts[i]
        count += patterns.kinds[i] == NODE
    for i in range(count):
        values[i] = np.float32(1) + logarithm(values[i])
    return count


def batches(
    makers: list[Maker], settings: Settings, strings: Sequence[str], beta: float, threads: int
) -> Generator[Batch, None, None]:
    """The strings' batches in order, each valid until the next is asked for.

    `makers` is the caller's to keep between calls, and grows as the threads need.
    """
    pieces = _pieces(strings, max(1, _BATCH_FEATURES // settings.dim))
    helpers = min(threads - 1, len(pieces) - 1, _MOST_HELPERS)
    ahead = 2 * helpers + 2 if helpers > 0 else 1
    makers += [Maker(settings) for _ in range(ahead - len(makers))]
    if helpers < 1:
        for piece in pieces:
            yield makers[0].make(piece, beta)
        return
    with ThreadPoolExecutor(helpers) as executor:
        pending: deque[Future[Batch]] = deque()
        for index, piece in enumerate(pieces):
            if len(pending) == ahead:
                yield pending.popleft().result()
            pending.append(executor.submit(makers[index % ahead].make, piece, beta))
        while pending:
            yield pending.popleft().result()


def _pieces(strings: Sequence[str], most: int) -> list[Sequence[str]]:
    if len(strings) == 1:
        return [strings]
    ends = np.cumsum(np.fromiter(map(len, strings), np.int64, len(strings)))
    pieces, start = [], 0
    while start < len(strings):
        fitting = ends.searchsorted((ends[start - 1] if start else 0) + _BATCH_SYMBOLS, "right")
        end = min(max(int(fitting), start + 1), start + most)
        pieces.append(strings[start:end])
        start = end
    return pieces
