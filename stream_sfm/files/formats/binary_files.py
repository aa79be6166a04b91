"""Records from msgpack and Parquet."""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import msgpack

from stream_sfm.errors import StreamSFMError
from stream_sfm.files.detect.columns import SAMPLE_ROWS
from stream_sfm.files.formats.objects import FieldPicker, record_origins
from stream_sfm.files.formats.wrappers import RecordFinder
from stream_sfm.files.opening import PIECE_BYTES, InputFile
from stream_sfm.files.options import ReadOptions
from stream_sfm.files.rows import Rows

_MAX_ITEMS = 1 << 16  # an array's header alone makes msgpack allocate it
_TICKS_A_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_MAP_MARKS = {*range(0x80, 0x90), 0xDE, 0xDF}
_SHORT_ARRAY_MARKS = range(0x91, 0xA0)
# By its first byte, the size of a header.
_LONG_ARRAY_HEADERS = {0xDC: 3, 0xDD: 5}
_LONG_MAP_HEADERS = {0xDE: 3, 0xDF: 5}


def is_msgpack(head: bytes) -> bool:
    """Whether it opens a map whose first key is a short string, as no UTF-8 text does."""
    start = _first_map(head)
    if start is None:
        return False
    key_start = start + _LONG_MAP_HEADERS.get(head[start], 1)
    return bool(re.match(rb"[\xa1-\xbf][\w@]", head[key_start:]))


def _first_map(head: bytes) -> int | None:
    """Where the first map is, if the bytes open with a map or an array of maps."""
    if not head:
        return None
    start = 1 if head[0] in _SHORT_ARRAY_MARKS else _LONG_ARRAY_HEADERS.get(head[0], 0)
    if len(head) > start and head[start] in _MAP_MARKS:
        return start
    return None


def _array_length(header: bytes) -> int:
    if len(header) == 1:
        return header[0] & 0x0F
    return int.from_bytes(header[1:])


def read_msgpack(source: InputFile, options: ReadOptions) -> Iterator[Rows]:
    """The rows of a series of maps, or of one array of them."""
    finder = RecordFinder(source.name, "msgpack", options)
    unpacker = _MsgpackUnpacker(options)
    to_skip = _first_map(source.head) or 0  # without its header an array streams as a series does
    promised = _array_length(source.head[:to_skip])
    count = 0
    for piece in source.pieces:
        objects, problem = unpacker.feed(piece[to_skip:])
        to_skip = 0
        if objects:
            yield from finder.rows(objects[:], record_origins(source.name, count, objects), {})
            count += len(objects)
        if problem:
            raise StreamSFMError(f"{source.name}, record {count + 1}: {problem}")
    if unpacker.unread_bytes or count < promised:
        raise StreamSFMError(f"{source.name}, record {count + 1}: the msgpack data is cut short")


class _MsgpackUnpacker:
    """msgpack's own unpacker, held to the limit on a record's size."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._bytes_fed = 0
        self._bytes_read = 0
        self._unpacker = msgpack.Unpacker(
            max_buffer_size=options.max_record_bytes + PIECE_BYTES,
            max_array_len=_MAX_ITEMS,
            max_map_len=_MAX_ITEMS,
            strict_map_key=False,
            unicode_errors="surrogateescape",
            timestamp=1,
        )

    @property
    def unread_bytes(self) -> int:
        return self._bytes_fed - self._bytes_read

    def feed(self, piece: bytes) -> tuple[list[Any], str | None]:
        """The values that the piece completes, and why no more can follow, if that is so."""
        limit = self._options.max_record_bytes
        values: list[Any] = []
        try:
            self._unpacker.feed(piece)
            self._bytes_fed += len(piece)
            for value in self._unpacker:
                end = self._unpacker.tell()
                if end - self._bytes_read > limit:
                    return values, self._options.too_long
                values.append(value)
                self._bytes_read = end
        except msgpack.BufferFull:
            return values, self._options.too_long
        except msgpack.StackError:
            return values, "the record is nested too deeply"
        except (ValueError, TypeError, OverflowError) as error:
            return values, f"not valid msgpack ({str(error) or 'unknown type'})"
        if self.unread_bytes > limit:
            return values, self._options.too_long
        return values, None


def read_parquet(source: InputFile, options: ReadOptions) -> Iterator[Rows]:
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError:
        raise StreamSFMError(
            f"{source.name} is Parquet, which needs: pip install pyarrow"
        ) from None
    with source.seekable() as file:
        try:
            table = parquet.ParquetFile(file, buffer_size=PIECE_BYTES, pre_buffer=False)
            yield from _parquet_rows(source, table, options)
        except StreamSFMError:
            raise
        except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
            raise StreamSFMError(f"{source.name}: not valid Parquet ({error})") from None


def _parquet_rows(source: InputFile, table: Any, options: ReadOptions) -> Iterator[Rows]:
    picker = FieldPicker(source.name, "Parquet", options)
    groups = map(table.metadata.row_group, range(table.num_row_groups))
    row_bytes = max(
        (group.total_byte_size // max(group.num_rows, 1) for group in groups), default=0
    )
    if row_bytes > options.max_record_bytes:
        raise StreamSFMError(f"{source.name}: {options.too_long}")
    batch_rows = max(1, min(SAMPLE_ROWS, 16 * PIECE_BYTES // (row_bytes + 1)))
    count = 0
    for batch in table.iter_batches(batch_rows, use_threads=False):
        objects = _as_objects(batch)
        yield picker.rows(objects, record_origins(source.name, count, objects), {})
        count += len(objects)


def _as_objects(batch: Any) -> list[dict[str, Any]]:
    """A batch's rows as JSON would have them."""
    columns = map(_plain_values, batch.columns)
    names = batch.schema.names
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def _plain_values(column: Any) -> list[Any]:
    """An Arrow array as a list, at any depth with maps as objects and times as ISO text.

    Python has no type of its own for nanoseconds. A duration becomes its seconds.
    """
    from pyarrow import types

    kind = column.type
    values: list[Any]
    if types.is_timestamp(kind) or types.is_date(kind) or types.is_time(kind):
        values = column.cast("string").to_pylist()
    elif types.is_duration(kind):
        ticks = column.cast("int64").to_pylist()
        values = [count and count / _TICKS_A_SECOND[kind.unit] for count in ticks]
    elif types.is_struct(kind):
        names = [field.name for field in kind]
        rows = zip(*map(_plain_values, column.flatten()), strict=True)
        values = _with_nulls(column, [dict(zip(names, row, strict=True)) for row in rows])
    elif types.is_map(kind):
        entries = list(
            zip(map(str, _plain_values(column.keys)), _plain_values(column.items), strict=True)
        )
        values = _with_nulls(column, list(map(dict, _slices(column, entries))))
    elif types.is_list(kind) or types.is_large_list(kind):
        values = _with_nulls(column, _slices(column, _plain_values(column.values)))
    else:
        values = column.to_pylist()
    return values


def _slices(column: Any, items: list[Any]) -> list[list[Any]]:
    """The items of all the column's lists, cut into those lists."""
    return [items[start:end] for start, end in pairwise(column.offsets.to_pylist())]


def _with_nulls(column: Any, values: list[Any]) -> list[Any]:
    pairs = zip(values, column.is_valid().to_pylist(), strict=True)
    return [value if is_valid else None for value, is_valid in pairs]
