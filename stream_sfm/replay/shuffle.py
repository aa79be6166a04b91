"""A log of any length in a random order, which depends on the seed and on nothing else."""

import marshal
import tempfile
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import accumulate, pairwise
from operator import itemgetter
from typing import IO, Any

import numpy as np

from stream_sfm.errors import StreamSFMError
from stream_sfm.records.block import Block

_HELD_SIZE = 32 << 20  # about so many bytes are in memory at one time
_ROW_SIZE = 250  # besides its text
_BLOCK_SIZE = 1 << 20
_BUCKETS = 32

_Rows = list[tuple[Any, ...]]  # each a random key from 0 to 1, then id, text, label and weight
_KEY, _TEXT = itemgetter(0), itemgetter(2)


def shuffled(blocks: Iterable[Block], seed: int) -> Iterator[Block]:
    """Records keep their ids, and lose their times. Late labels cannot be shuffled."""
    draw = np.random.default_rng(seed % 2**64).random
    for rows in _sorted((_keyed(block, draw(len(block)).tolist()) for block in blocks), 0, 1):
        sizes = list(accumulate(len(text) + _ROW_SIZE for text in map(_TEXT, rows)))
        cuts = {bisect_left(sizes, size) for size in range(0, sizes[-1], _BLOCK_SIZE)}
        for start, end in pairwise([*sorted(cuts), len(rows)]):
            _, ids, texts, labels, weights = map(list, zip(*rows[start:end], strict=True))
            yield Block(ids, texts, labels, weights if set(weights) != {1} else None)


def _keyed(block: Block, keys: list[float]) -> _Rows:
    weights = block.weights or [1.0] * len(block)
    return list(zip(keys, block.ids, block.texts, block.labels, weights, strict=True))


def _sorted(batches: Iterable[_Rows], low: float, high: float) -> Iterator[_Rows]:
    """Rows that are too many to hold are dealt by key into files, and each is sorted in turn."""
    edges = np.linspace(low, high, _BUCKETS + 1).tolist()
    held: _Rows = []
    size = 0
    buckets: list[IO[bytes]] = []
    with ExitStack() as stack:
        for rows in batches:
            held += rows
            size += sum(map(len, map(_TEXT, rows))) + _ROW_SIZE * len(rows)
            if size > _HELD_SIZE and len(held) > 1 and low < edges[1]:
                buckets = buckets or [
                    stack.enter_context(tempfile.TemporaryFile()) for _ in edges[1:]
                ]
                _deal(held, edges, buckets)
                held, size = [], 0
        if buckets:
            _deal(held, edges, buckets)
            held = []
        elif held:
            yield sorted(held, key=_KEY)
        for bucket, span in zip(buckets, pairwise(edges), strict=False):
            with bucket:
                yield from _sorted(_stored(bucket), *span)


def _deal(rows: _Rows, edges: list[float], buckets: list[IO[bytes]]) -> None:
    rows.sort(key=_KEY)
    cuts = [bisect_left(rows, edge, key=_KEY) for edge in edges]
    try:
        for bucket, (start, end) in zip(buckets, pairwise(cuts), strict=True):
            data = marshal.dumps(rows[start:end])
            bucket.write(len(data).to_bytes(8) + data)
    except OSError as error:
        raise StreamSFMError(
            f"--shuffle needs room for the log in {tempfile.gettempdir()} ({error.strerror}); "
            "TMPDIR names another folder"
        ) from None


def _stored(bucket: IO[bytes]) -> Iterator[_Rows]:
    bucket.seek(0)
    while length := int.from_bytes(bucket.read(8)):
        yield marshal.loads(bucket.read(length))
