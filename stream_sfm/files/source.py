"""Blocks of usable records from files, standard input or any other stream of rows."""

import math
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, groupby
from typing import Any, Protocol

from stream_sfm.errors import StreamSFMError
from stream_sfm.files.detect.format import read_rows
from stream_sfm.files.folders import ListedFile, files_in
from stream_sfm.files.label_surveys import ClassSurvey, LabelSurvey, TagSurvey, TargetSurvey
from stream_sfm.files.opening import PIECE_BYTES, STANDARD_INPUT, open_input, size_of
from stream_sfm.files.options import ReadOptions
from stream_sfm.files.rejects import MAX_REPORTED, Rejects
from stream_sfm.files.rows import OriginOfRow, Rows, role_kind
from stream_sfm.files.values import BlockBuilder
from stream_sfm.records.block import Block
from stream_sfm.support.terminal import printable

BLOCK_RECORDS = 4096
_BYTES_PER_DOCUMENT = 100  # counted beside its text, so that a batch of empty ones ends too
# More rejected rows than this share, and than are listed one by one, are a failure.
_LARGE_SHARE = 0.2
# Numbers in a form that is not read, such as 1.2k, tend to be all the large or all the small ones.
_UNREAD_NUMBERS = 3
_UNREAD_SHARE = 0.01


class RowStream(Protocol):
    """Batches of rows from files or a topic, and how far the reading has got."""

    name: str
    unit: str  # of `total` and `done`
    total: int | None
    done: int

    def __iter__(self) -> Iterator[Rows]: ...


class FileRows:
    """The rows of several files in order; "-" is standard input."""

    unit = "B"

    def __init__(self, paths: Sequence[str], options: ReadOptions) -> None:
        self._files = files_in(paths, options)
        sizes = [size_of(file.path) for file in self._files]  # a missing one shows before any work
        self.name = ", ".join(
            "standard input" if path == STANDARD_INPUT else path for path in paths
        )
        self.total = None if None in sizes else sum(filter(None, sizes))
        self.done = 0
        self._misencoded = False

    def __iter__(self) -> Iterator[Rows]:
        for are_documents, files in groupby(self._files, _is_document):
            rows = chain.from_iterable(map(self._read, files))
            yield from _batched_documents(rows) if are_documents else rows

    def _read(self, file: ListedFile) -> Iterator[Rows]:
        done_before = self.done
        label = file.label
        with open_input(file.path) as opened:
            # One warning is enough for thousands of documents.
            opened.misencoded = self._misencoded and _is_document(file)
            for rows in read_rows(opened, file.options):
                self.done = done_before + opened.bytes_read
                rows.source = opened.name
                for role, value in file.options.folder_columns.chosen.items():
                    rows.columns[role] = [value] * len(rows)
                if label is not None and file.options.reads_labels and _has_labels(rows):
                    label = None  # the file's own come first
                if label is not None:
                    rows.columns["label"] = [label] * len(rows)
                yield rows
            self._misencoded = opened.misencoded


def _is_document(file: ListedFile) -> bool:
    return file.options.format == "document"


def _has_labels(rows: Rows) -> bool:
    for role, cells in rows.columns.items():
        if role_kind(role) == "label":
            return any(cell is not None for cell in cells)
    return False


def _batched_documents(documents: Iterator[Rows]) -> Iterator[Rows]:
    """Batches of documents: a block for each would cost more than the model does."""
    batch = []
    size = 0
    for document in documents:
        batch.append(document)
        size += len(document.columns["text"][0]) + _BYTES_PER_DOCUMENT
        if size >= PIECE_BYTES:
            yield _joined(batch)
            batch = []
            size = 0
    if batch:
        yield _joined(batch)


def _joined(documents: list[Rows]) -> Rows:
    columns = {}
    for role in set(chain.from_iterable(document.columns for document in documents)):
        columns[role] = [document.columns.get(role, [None])[0] for document in documents]
    origins = [document.origin(0) for document in documents]
    return Rows(columns, origins.__getitem__)


@dataclass(slots=True)
class _TracedBlock(Block):
    """A block that knows where each of its rows came from."""

    origin: OriginOfRow = field(kw_only=True)


class Source:
    """The usable records of a stream of rows.

    Iterate it once for their blocks. `records` and `rejected` count the rows so far.
    """

    def __init__(self, stream: RowStream, options: ReadOptions, rejects: Rejects) -> None:
        self._stream = stream
        self._options = options
        self._rejects = rejects
        self._builder = BlockBuilder(options)
        self._survey = _label_survey(options)
        self.shape = options.shape
        self.findings = options.findings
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
        self._survey.finish(self._options.labels == "needed" and not self._options.late_labels)
        self._check_rejected()
        if marks := self._builder.number_columns.marks():
            self.findings.layout["decimal_marks"] = marks

    def _check_rejected(self) -> None:
        """Fail if the rows that are left cannot stand for the whole."""
        rows = self.records + self.rejected
        limit = self._options.max_rejected
        if limit is None:
            is_large = self.rejected > max(MAX_REPORTED, _LARGE_SHARE * rows)
            side = self._survey.rejected_side() or self._unread_numbers(rows)
        else:
            is_large = self.rejected > limit * rows
            side = None
        if is_large or side:
            among = f", among them {side}" if side else ""
            raise StreamSFMError(
                f"{self._stream.name}: {self.rejected:,} of {rows:,} rows were rejected{among}. "
                "The others may not stand for them all: mend the cause that is given above, or "
                f"allow it with --max-rejected {math.ceil(100 * self.rejected / rows)}%"
            )

    def _unread_numbers(self, rows: int) -> str | None:
        for column in self._builder.number_columns.by_role.values():
            if column.unread >= max(_UNREAD_NUMBERS, _UNREAD_SHARE * rows):
                example = printable(column.first_unread, 40)
                return f"{column.unread:,} in which {column.name} is written like {example!r}"
        return None

    def _blocks(self, rows: Rows) -> Iterator[Block]:
        block = self._builder.block(rows)
        faults = sorted(rows.faults.items())
        kept: Sequence[int] = range(len(rows))
        if faults and self._rejects.strict:
            kept = kept[: min(rows.faults)]
        elif faults:
            kept = [row for row in kept if row not in rows.faults]
        for start in range(0, len(kept), BLOCK_RECORDS):
            part = _select(block, kept[start : start + BLOCK_RECORDS], rows.origin)
            self.records += len(part)
            if self._options.labels != "unused":
                self._survey.add(list(part.labels), part.origin)
            yield part
        for row, reason in faults:
            label = block.labels[row]
            if label is not None:
                self._survey.add_rejected(label)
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


def _label_survey(options: ReadOptions) -> LabelSurvey:
    if options.shape.task.has_tags:
        return TagSurvey()
    if options.shape.task.has_numbers:
        return TargetSurvey()
    return ClassSurvey()


def _select(block: Block, rows: Sequence[int], origin: OriginOfRow) -> _TracedBlock:
    part = block.select(rows)
    return _TracedBlock(
        part.ids,
        part.texts,
        part.labels,
        part.weights,
        part.times,
        part.numbers,
        part.vectors,
        origin=lambda row: origin(rows[row]),
    )
