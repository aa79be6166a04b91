"""The labelled records to train on, in an order that owes nothing to the one they came in."""

import hashlib
import random
from collections.abc import Iterable, Iterator
from itertools import chain, groupby
from typing import Any

from stream_sfm.engine import shuffle
from stream_sfm.engine.shuffle import (
    KEY,
    KeyedRow,
    KeyedRows,
    RowFile,
    as_block,
    in_batches,
    plain_records,
    sorted_rows,
)
from stream_sfm.records.block import Block
from stream_sfm.records.values import MAX_WEIGHT

_KEY_BYTES = 6  # a float holds them exactly


class TrainingSet:
    """Labelled records, sorted by a key from 0 to 1 that is a hash of each record and the seed.

    So the records under some key are a random sample, which has all the copies of each. Unless it
    is `in_memory`, a large set is kept in a temporary file, and its labels must be strings.
    """

    def __init__(self, blocks: Iterable[Block], seed: int, in_memory: bool = False) -> None:
        self.records = 0
        self.distinct_records = 0
        self._total_weight = 0.0
        self._seed = seed
        self._in_memory = in_memory
        # A row has the number of its copies in the place of an id.
        self._batches: list[KeyedRows] | RowFile = [] if in_memory else RowFile(shuffle.HELD_SIZE)
        hashed = (self._hashed(block) for block in blocks)
        rows = chain.from_iterable(sorted_rows(hashed, in_memory))
        for batch in in_batches(self._merged(rows)):
            self._batches.append(batch)

    def close(self) -> None:
        if isinstance(self._batches, RowFile):
            self._batches.close()

    def sample(self, below: float) -> Iterator[Block]:
        """The records whose key is below some share, without their copies."""
        for batch in self._batches:
            rows = [row for row in batch if KEY(row) < below]
            if not rows:
                return
            yield as_block(rows)

    def shuffled(self, number: int, start: float = 0.0) -> Iterator[Block]:
        """The records from a key on, in the order of pass `number`. Weights have a mean of 1."""
        batches = in_batches(self._copies(start, random.Random(f"{self._seed} {number}")))
        return map(as_block, sorted_rows(batches, self._in_memory))

    def _copies(self, start: float, chance: random.Random) -> Iterator[KeyedRow]:
        """A row with a random key for each copy of each record, from a key on."""
        mean_weight = self._total_weight / self.records
        for key, copies, record, label, weight in chain.from_iterable(self._batches):
            if key >= start:
                scaled_weight = min(weight / mean_weight, MAX_WEIGHT)
                for _ in range(copies):
                    yield chance.random(), None, record, label, scaled_weight

    def _hashed(self, block: Block) -> KeyedRows:
        """The block's rows that have something to teach. Copies among them become one."""
        weights = block.weights or [1.0] * len(block)
        rows = zip(plain_records(block), block.labels, weights, strict=True)
        return _without_copies(
            (self._key(record), 1, record, label, float(weight))
            for record, label, weight in rows
            if label is not None and weight
        )

    def _key(self, record: Any) -> float:
        text, numbers, vectors = (record, b"", ()) if isinstance(record, str) else record
        content = b"".join([text.strip().encode("utf-8", "surrogatepass"), numbers, *vectors])
        salt = self._seed.to_bytes(8)
        digest = hashlib.blake2b(content, digest_size=_KEY_BYTES, salt=salt).digest()
        return int.from_bytes(digest) / (1 << 8 * _KEY_BYTES)

    def _merged(self, rows: Iterable[KeyedRow]) -> Iterator[KeyedRow]:
        """Sorted rows with all copies merged, and those of one key in a fixed order.

        The set's counts are taken on the way.
        """
        for _, same_key in groupby(rows, KEY):
            group = list(same_key)
            if len(group) > 1:
                group = sorted(_without_copies(group), key=repr)
            self.distinct_records += 1
            for _, copies, _, _, weight in group:
                self.records += copies
                self._total_weight += copies * weight
            yield from group


def _without_copies(rows: Iterable[KeyedRow]) -> KeyedRows:
    """One row for each record, label and weight, with the number of its copies."""
    merged: dict[object, KeyedRow] = {}
    for key, copies, record, label, weight in rows:
        content = (record, repr(label), weight)  # True and 1 are two classes
        if content in merged:
            copies += merged[content][1]
        merged[content] = (key, copies, record, label, weight)
    return list(merged.values())
