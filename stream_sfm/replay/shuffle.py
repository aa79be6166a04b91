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
from stream_sfm.records.columns import Columns, FieldValues

_HELD_SIZE = 32 << 20  # about so many bytes are in memory at one time
_ROW_SIZE = 250  # besides its text
_BLOCK_SIZE = 1 << 20
_BUCKETS = 32

_Rows = list[tuple[Any, ...]]  # each a random key from 0 to 1, then id, record, label and weight
_KEY = itemgetter(0)
_RECORD = itemgetter(2)  # a text, or the members of `FieldValues`


def shuffled(blocks: Iterable[Block], seed: int) -> Iterator[Block]:
    """The records in new blocks, with their ids but no times. Late labels cannot be shuffled."""
    draw = np.random.default_rng(seed % 2**64).random
    batches = (_keyed(block, draw(len(block)).tolist()) for block in blocks)
    for rows in _sorted(batches, 0, 1):
        sizes = list(accumulate(map(_size, map(_RECORD, rows))))
        cuts = {bisect_left(sizes, size) for size in range(0, sizes[-1], _BLOCK_SIZE)}
        for start, end in pairwise([*sorted(cuts), len(rows)]):
            yield _as_block(rows[start:end])


def _as_block(rows: _Rows) -> Block:
    _, ids, records, labels, weights = map(list, zip(*rows, strict=True))
    is_weighted = set(weights) != {1}
    block = Block(ids, records, labels, weights if is_weighted else None)
    if not isinstance(records[0], str):
        values = list(map(FieldValues._make, records))
        number_fields = len(np.frombuffer(values[0].numbers))
        block.set_records(Columns.of(values, number_fields, len(values[0].vectors)))
    return block


def _size(record: Any) -> int:
    """About the bytes that a row takes."""
    if isinstance(record, str):
        return _ROW_SIZE + len(record)
    text, numbers, vectors = record
    return _ROW_SIZE + len(text) + len(numbers) + sum(map(len, vectors))


def _keyed(block: Block, keys: list[float]) -> _Rows:
    weights = block.weights or [1.0] * len(block)
    records = block.texts if block.numbers is None else map(tuple, block.records)
    return list(zip(keys, block.ids, records, block.labels, weights, strict=True))


def _sorted(batches: Iterable[_Rows], low: float, high: float) -> Iterator[_Rows]:
    """The rows in the order of their keys, which are from `low` to `high`.

    Rows that are too many to hold are dealt by key into files, and each is sorted in turn.
    """
    edges = np.linspace(low, high, _BUCKETS + 1).tolist()
    held: _Rows = []
    size = 0
    buckets: list[IO[bytes]] = []
    with ExitStack() as stack:
        for rows in batches:
            held += rows
            size += sum(map(_size, map(_RECORD, rows)))
            if size > _HELD_SIZE and len(held) > 1 and low < edges[1]:
                while len(buckets) < _BUCKETS:
                    buckets.append(stack.enter_context(tempfile.TemporaryFile()))
                _deal(held, edges, buckets)
                held = []
                size = 0
        if buckets:
            _deal(held, edges, buckets)
            held = []
        elif held:
            yield sorted(held, key=_KEY)
        for bucket, span in zip(buckets, pairwise(edges), strict=False):
            with bucket:
                yield from _sorted(_stored(bucket), *span)


def _deal(rows: _Rows, edges: list[float], buckets: list[IO[bytes]]) -> None:
    """Append each row to the file for its stretch of keys."""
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
    """The batches that `_deal` wrote to a file."""
    bucket.seek(0)
    while length := int.from_bytes(bucket.read(8)):
        yield marshal.loads(bucket.read(length))
