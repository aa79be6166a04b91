"""Blocks of usable records from files, standard input or any other stream of rows."""

import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, groupby
from typing import Any, Protocol

from stream_sfm.errors import StreamSFMError
from stream_sfm.files.detect.format import read_rows
from stream_sfm.files.folders import File, files_in
from stream_sfm.files.opening import PIECE_BYTES, STANDARD_INPUT, open_input, size_of
from stream_sfm.files.options import ReadOptions
from stream_sfm.files.rejects import Rejects
from stream_sfm.files.rows import Origin, Rows
from stream_sfm.files.values import Values
from stream_sfm.records.block import Block

BLOCK_RECORDS = 4096


class RowStream(Protocol):
    name: str
    unit: str  # of `total` and `done`
    total: int | None
    done: int

    def __iter__(self) -> Iterator[Rows]: ...


class Files:
    """The rows of several files in order; "-" is standard input."""

    unit = "B"

    def __init__(self, paths: Sequence[str], options: ReadOptions) -> None:
        self._files = files_in(paths, options)
        sizes = [size_of(file.path) for file in self._files]  # a missing one shows before any work
        self.name = ", ".join("standard input" if one == STANDARD_INPUT else one for one in paths)
        self.total = None if None in sizes else sum(filter(None, sizes))
        self.done = 0
        self._misencoded = False

    def __iter__(self) -> Iterator[Rows]:
        for are_small, files in groupby(
            self._files, lambda file: file.options.format == "document"
        ):
            rows = chain.from_iterable(map(self._read, files))
            yield from _gathered(rows) if are_small else rows

    def _read(self, file: File) -> Iterator[Rows]:
        before, label = self.done, file.label
        with open_input(file.path) as source:
            # One warning is enough for thousands of documents.
            source.misencoded = self._misencoded and file.options.format == "document"
            for rows in read_rows(source, file.options):
                self.done = before + source.bytes_read
                labels = (cells for role, cells in rows.columns.items() if role[:5] == "label")
                own = next(labels, ()) if file.options.reads_labels else ()
                if label is not None and all(one is None for one in own):
                    rows.columns["label"] = [label] * len(rows)
                else:
                    label = None
                yield rows
            self._misencoded = source.misencoded


def _gathered(singles: Iterator[Rows]) -> Iterator[Rows]:
    """Batches of documents: a block for each would cost more than the model does."""
    while True:
        batch, size = [], 0
        while size < PIECE_BYTES and (one := next(singles, None)) is not None:
            batch.append(one)
            size += len(one.columns["text"][0]) + 100
        if not batch:
            return
        roles = {role for one in batch for role in one.columns}
        columns = {role: [one.columns.get(role, [None])[0] for one in batch] for role in roles}
        yield Rows(columns, [one.origin(0) for one in batch].__getitem__)


@dataclass(slots=True)
class _TracedBlock(Block):
    origin: Callable[[int], Origin] = field(kw_only=True)


class Source:
    """Iterate it once for its blocks. `records` and `rejected` count the rows so far."""

    def __init__(self, stream: RowStream, options: ReadOptions, rejects: Rejects) -> None:
        self._stream = stream
        self._options = options
        self._rejects = rejects
        self._values = Values(options)
        self.shape, self.findings = options.shape, options.findings
        self.records = 0

    @property
    def rejected(self) -> int:
        return self._rejects.count

    def reject(self, block: Block, row: int, reason: str) -> None:
        """Report a row of a block from this source that turned out to be unusable."""
        assert isinstance(block, _TracedBlock)
        self.records -= 1
        self._rejects.add(block.origin(row), reason)

    def __iter__(self) -> Iterator[Block]:
        for rows in self._with_progress():
            if len(rows):
                yield from self._blocks(rows)
        if not self.records and (self.rejected or self._options.labels == "needed"):
            problem = "every row was rejected" if self.rejected else "there are no records"
            raise StreamSFMError(f"{self._stream.name}: {problem}")

    def _blocks(self, rows: Rows) -> Iterator[Block]:
        block = self._values.block(rows)
        faults = sorted(rows.faults.items())
        kept: Sequence[int] = range(len(rows))
        if faults and self._rejects.strict:
            kept = kept[: faults[0][0]]
        elif faults:
            kept = [row for row in kept if row not in rows.faults]
        for start in range(0, len(kept), BLOCK_RECORDS):
            part = _select(block, kept[start : start + BLOCK_RECORDS], rows.origin)
            self.records += len(part)
            yield part
        for row, reason in faults:
            self._rejects.add(rows.origin(row), reason)

    def _with_progress(self) -> Iterator[Rows]:
        stream = self._stream
        # A bar would get in the way of lines that are being typed or printed.
        shares_terminal = self._options.labels == "unused" and sys.stdout.isatty()
        if not sys.stderr.isatty() or shares_terminal:
            yield from stream
            return
        from tqdm import tqdm

        bar: Any = tqdm(total=stream.total, unit=stream.unit, unit_scale=True, delay=1, leave=False)
        with bar:
            for rows in stream:
                yield rows
                bar.total = stream.total
                bar.set_postfix_str(f"{self.records:,} records", refresh=False)
                bar.update(stream.done - bar.n)


def _select(block: Block, rows: Sequence[int], origin: Callable[[int], Origin]) -> Block:
    part = block.select(rows)
    columns = (
        part.ids,
        part.texts,
        part.labels,
        part.weights,
        part.times,
        part.numbers,
        part.vectors,
    )
    return _TracedBlock(*columns, origin=lambda row: origin(rows[row]))
