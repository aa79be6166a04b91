"""Any number of records in a random order. What is too much to hold goes to temporary files."""

import marshal
import tempfile
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from itertools import chain, pairwise
from operator import itemgetter
from typing import Any

import numpy as np

from stream_sfm.errors import StreamSFMError
from stream_sfm.records.block import Block
from stream_sfm.records.columns import Columns, FieldValues

HELD_SIZE = 32 << 20  # about so many bytes are in memory at one time
_ROW_SIZE = 250  # besides its text
_BLOCK_SIZE = 1 << 20
_BUCKETS = 32

# A key from 0 to 1, and then an id, a record, a label and a weight. It is a plain tuple, which
# `marshal` can write, and so is a record that is more than a text.
KeyedRow = tuple[Any, ...]
KeyedRows = list[KeyedRow]
KEY = itemgetter(0)
_RECORD = itemgetter(2)


class RowFile:
    """A temporary file of batches of rows. Its first `held_size` bytes stay in memory."""

    def __init__(self, held_size: int = 1) -> None:
        self._file = tempfile.SpooledTemporaryFile(held_size)  # noqa: SIM115

    def append(self, rows: KeyedRows) -> None:
        data = marshal.dumps(rows)
        try:
            self._file.write(len(data).to_bytes(8) + data)
            self._file.flush()
        except OSError as error:
            raise StreamSFMError(
                f"shuffling needs room for the records in {tempfile.gettempdir()} "
                f"({error.strerror}); TMPDIR names another folder"
            ) from None

    def __iter__(self) -> Iterator[KeyedRows]:
        self._file.seek(0)
        while length := int.from_bytes(self._file.read(8)):
            yield marshal.loads(self._file.read(length))

    def close(self) -> None:
        self._file.close()


def shuffled(blocks: Iterable[Block], seed: int) -> Iterator[Block]:
    """The records in new blocks, in an order that depends on the seed and on nothing else.

    They keep their ids and lose their times. Late labels cannot be shuffled.
    """
    draw = np.random.default_rng(seed % 2**64).random
    batches = (_keyed(block, draw(len(block)).tolist()) for block in blocks)
    for rows in sorted_rows(batches):
        yield as_block(rows)


def plain_records(block: Block) -> Iterable[Any]:
    """A block's records as rows hold them."""
    return block.texts if block.numbers is None else map(tuple, block.records)


def _keyed(block: Block, keys: list[float]) -> KeyedRows:
    weights = block.weights or [1.0] * len(block)
    return list(zip(keys, block.ids, plain_records(block), block.labels, weights, strict=True))


def as_block(rows: KeyedRows) -> Block:
    """The block of one or more rows."""
    _, ids, records, labels, weights = map(list, zip(*rows, strict=True))
    is_weighted = set(weights) != {1}
    block = Block(ids, records, labels, weights if is_weighted else None)
    if not isinstance(records[0], str):
        values = list(map(FieldValues._make, records))
        number_fields = len(np.frombuffer(values[0].numbers))
        block.set_records(Columns.of(values, number_fields, len(values[0].vectors)))
    return block


def sorted_rows(batches: Iterable[KeyedRows], in_memory: bool = False) -> Iterator[KeyedRows]:
    """All the rows in the order of their keys, in batches of the size of a block."""
    return in_batches(chain.from_iterable(_sorted(batches, 0, 1, in_memory)))


def in_batches(rows: Iterable[KeyedRow]) -> Iterator[KeyedRows]:
    """The rows in batches of the size of a block."""
    batch = []
    size = 0
    for row in rows:
        batch.append(row)
        size += _size(_RECORD(row))
        if size >= _BLOCK_SIZE:
            yield batch
            batch = []
            size = 0
    if batch:
        yield batch


def _size(record: Any) -> int:
    """About the bytes that a row takes."""
    if isinstance(record, str):
        return _ROW_SIZE + len(record)
    text, numbers, vectors = record
    return _ROW_SIZE + len(text) + len(numbers) + sum(map(len, vectors))


def _sorted(
    batches: Iterable[KeyedRows], low: float, high: float, in_memory: bool = False
) -> Iterator[KeyedRows]:
    """The rows in the order of their keys, which are from `low` to `high`.

    Rows that are too many to hold are dealt by key into files, and each is sorted in turn.
    """
    edges = np.linspace(low, high, _BUCKETS + 1).tolist()
    can_deal = not in_memory and low < edges[1]
    held: KeyedRows = []
    size = 0
    buckets: list[RowFile] = []
    with ExitStack() as stack:
        for rows in batches:
            held += rows
            size += sum(map(_size, map(_RECORD, rows)))
            if can_deal and size > HELD_SIZE and len(held) > 1:
                while len(buckets) < _BUCKETS:
                    buckets.append(stack.enter_context(closing(RowFile())))
                _deal(held, edges, buckets)
                held = []
                size = 0
        if buckets:
            _deal(held, edges, buckets)
            held = []
        elif held:
            yield sorted(held, key=KEY)
        for bucket, span in zip(buckets, pairwise(edges), strict=False):
            yield from _sorted(bucket, *span)
            bucket.close()


def _deal(rows: KeyedRows, edges: list[float], buckets: list[RowFile]) -> None:
    """Append each row to the file for its stretch of keys."""
    rows.sort(key=KEY)
    cuts = [bisect_left(rows, edge, key=KEY) for edge in edges]
    for bucket, (start, end) in zip(buckets, pairwise(cuts), strict=True):
        bucket.append(rows[start:end])
