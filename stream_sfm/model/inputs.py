"""From strings to what the heads take. Nothing here depends on what a model has learned.

That is why it can run on other threads, ahead of the learning, and not change a result.
"""

import math
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np

from stream_sfm.embed.hashing import Word
from stream_sfm.embed.patterns import (
    NODE,
    SHAPE_LENGTH,
    SUBSTRING,
    Patterns,
    Scratch,
    find_patterns,
    new_patterns,
    new_scratch,
    room_needed,
)
from stream_sfm.embed.symbols import OneString, Symbols, code_points, offsets_of
from stream_sfm.maps.elementary import logarithm
from stream_sfm.maps.fourier import to_waves
from stream_sfm.maps.pool import make_pool, pool_phases
from stream_sfm.model.settings import Settings
from stream_sfm.support.compiled import Array, inline, kernel, pinned

# A batch stays within the processor's cache.
_BATCH_SYMBOLS = 1 << 13
_BATCH_FEATURES = 1 << 17
_MOST_WORKERS = 4
_LONGEST_SFM_NODE = 6


class Batch(NamedTuple):
    symbols: Symbols
    patterns: Patterns
    dense: Array  # string, dense head, feature


class _Recipe(NamedTuple):
    longest_substring: int
    placed: bool
    sfm: bool
    seed: Word
    pool: Array
    phases: Array  # scratch
    values: Array  # scratch
    labels: Array  # scratch


class BatchParser:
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
        self._one = OneString(symbols)
        self._batch_of_one = Batch(self._one.symbols, self._patterns, self._dense)
        self._recipe = _Recipe(
            longest_substring=SHAPE_LENGTH if {"nodes", "counts"} & set(heads) else 2,
            placed="position" in heads,
            sfm="sfm" in heads,
            seed=np.uint64(settings.seed),
            pool=make_pool(settings.seed, settings.dim),
            phases=np.empty(settings.dim // 2, np.float32),
            values=np.empty(3 * symbols + 2, np.float32),
            labels=np.empty(3 * symbols + 2, np.uint64),
        )

    def make_one(self, string: str, beta: float) -> Batch:
        """As `make`, with less to set up."""
        if len(string) > self.symbols or self._others:
            return self.make([string], offsets_of([string]), beta)
        self._one.put(string)
        _fill(self._batch_of_one, self._recipe, self._scratch, 1 / (beta * math.tau))
        return self._batch_of_one

    def make(self, strings: Sequence[str], offsets: Array, beta: float) -> Batch:
        symbols = Symbols(code_points("".join(strings)), offsets)
        if len(strings) > self.strings or len(symbols.codes) > self.symbols:
            if len(symbols.codes) > 4 * _BATCH_SYMBOLS:  # too much memory to hold on to
                large = BatchParser(self.settings, len(strings), len(symbols.codes))
                return large.make(strings, offsets, beta)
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


@pinned
@kernel
def _fill(batch: Batch, recipe: _Recipe, scratch: Scratch, turns: float) -> None:
    patterns = batch.patterns
    find_patterns(batch.symbols, recipe.longest_substring, recipe.placed, scratch, patterns)
    if recipe.sfm:
        for row in range(len(batch.symbols.offsets) - 1):
            labels, values = recipe.labels, recipe.values
            count = _sfm_input(patterns, row, labels, values)
            pool_phases(recipe.pool, recipe.seed, labels[:count], values[:count], recipe.phases)
            to_waves(recipe.phases, turns, batch.dense[row, 0])


@inline
def feeds_sfm(kind: int, length: int) -> bool:
    """Short ESP nodes, and all pairs of neighbours: the nodes of every other way to cut.

    Long nodes are mostly unique, so they would only add noise.
    """
    return ((kind == NODE) & (length <= _LONGEST_SFM_NODE)) | ((kind == SUBSTRING) & (length == 2))


@inline
def _sfm_input(patterns: Patterns, row: int, labels: Array, values: Array) -> int:
    """Gather the patterns that feed SFM, each with 1 + ln(count), and return their number."""
    count = 0
    for i in range(patterns.bounds[row, 0], patterns.bounds[row, 2]):
        length = patterns.spans[i, 1] - patterns.spans[i, 0]
        if patterns.kinds[i] == SUBSTRING and length > 2:
            break  # substrings come in order of length
        labels[count], values[count] = patterns.fingerprints[i], patterns.counts[i]
        count += feeds_sfm(patterns.kinds[i], length)
    for i in range(count):
        values[i] = np.float32(1) + logarithm(values[i])
    return count


def batches(
    makers: list[BatchParser], settings: Settings, strings: Sequence[str], beta: float, threads: int
) -> Generator[Batch, None, None]:
    """The strings' batches in order, each valid until the next is asked for.

    `makers` is the caller's to keep between calls, and grows as the threads need.
    """
    pieces = _pieces(strings, max(1, _BATCH_FEATURES // settings.dim))
    workers = min(threads - 1, len(pieces) - 1, _MOST_WORKERS)
    ahead = workers + 3 if workers > 0 else 1
    makers += [BatchParser(settings) for _ in range(ahead - len(makers))]
    if workers < 1:
        for piece in pieces:
            yield makers[0].make(*piece, beta)
        return
    jobs = [partial(makers[i % ahead].make, *piece, beta) for i, piece in enumerate(pieces)]
    with ThreadPoolExecutor(workers) as executor:
        pending = deque(map(executor.submit, jobs[:ahead]))
        for index in range(len(jobs)):
            # Rather than wait for the next batch, make the last one that is queued.
            if len(pending) > 2 and not pending[0].done() and pending[-1].cancel():
                pending[-1] = Future()
                pending[-1].set_result(jobs[index + len(pending) - 1]())
            yield pending.popleft().result()
            pending.extend(map(executor.submit, jobs[index + ahead : index + ahead + 1]))


def _pieces(strings: Sequence[str], most: int) -> list[tuple[Sequence[str], Array]]:
    """Each batch's strings and their offsets."""
    offsets, pieces, start = offsets_of(strings), [], 0
    while start < len(strings):
        fitting = offsets[1:].searchsorted(offsets[start] + _BATCH_SYMBOLS, "right")
        end = min(max(int(fitting), start + 1), start + most)
        pieces.append((strings[start:end], offsets[start : end + 1] - offsets[start]))
        start = end
    return pieces
