"""Records from msgpack and Parquet."""

from collections.abc import Iterator
from typing import Any

import msgpack

from stream_sfm.errors import StreamSFMError
from stream_sfm.files.detect.columns import SAMPLE_ROWS
from stream_sfm.files.formats.objects import Fields, record_origins
from stream_sfm.files.formats.wrappers import Documents
from stream_sfm.files.opening import PIECE_BYTES, Input
from stream_sfm.files.options import ReadOptions
from stream_sfm.files.rows import Rows

_MAX_ITEMS = 1 << 16  # an array's header alone makes msgpack allocate it
_MAP_MARKS = {*range(0x80, 0x90), 0xDE, 0xDF}


def msgpack_start(head: bytes) -> int | None:
    """Where the first map is, if the bytes open with a map or an array of maps."""
    start = 1 if head[:1] and 0x90 < head[0] <= 0x9F else {b"\xdc": 3, b"\xdd": 5}.get(head[:1], 0)
    return start if len(head) > start and head[start] in _MAP_MARKS else None


def read_msgpack(source: Input, options: ReadOptions) -> Iterator[Rows]:
    """A series of maps, or one array of them, whose header is skipped so that it streams."""
    documents = Documents(source.name, "msgpack", options)
    unpacker = msgpack.Unpacker(
        max_buffer_size=options.max_record_bytes + PIECE_BYTES,
        max_array_len=_MAX_ITEMS,
        max_map_len=_MAX_ITEMS,
        strict_map_key=False,
        unicode_errors="surrogateescape",
        timestamp=1,
    )
    skip = msgpack_start(source.head) or 0
    promised = int.from_bytes(source.head[1:skip]) if skip > 1 else skip and source.head[0] & 15
    count = fed = done = 0
    for piece in source.pieces:
        objects, problem = [], None
        try:
            unpacker.feed(piece[skip:])
            fed, skip = fed + len(piece) - skip, 0
            for value in unpacker:
                if unpacker.tell() - done > options.max_record_bytes:
                    raise msgpack.BufferFull
                objects.append(value)
                done = unpacker.tell()
            if fed - done > options.max_record_bytes:
                problem = options.too_long
        except msgpack.BufferFull:
            problem = options.too_long
        except msgpack.StackError:
            problem = "the record is nested too deeply"
        except (ValueError, TypeError, OverflowError) as error:
            problem = f"not valid msgpack ({str(error) or 'unknown type'})"
        if objects:
            yield from documents.rows(objects[:], record_origins(source.name, count, objects), {})
            count += len(objects)
        if problem:
            raise StreamSFMError(f"{source.name}, record {count + 1}: {problem}")
    if done < fed or count < promised:
        raise StreamSFMError(f"{source.name}, record {count + 1}: the msgpack data is cut short")


def read_parquet(source: Input, options: ReadOptions) -> Iterator[Rows]:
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


def _parquet_rows(source: Input, table: Any, options: ReadOptions) -> Iterator[Rows]:
    fields = Fields(source.name, "Parquet", options)
    groups = map(table.metadata.row_group, range(table.num_row_groups))
    row_bytes = max((one.total_byte_size // max(one.num_rows, 1) for one in groups), default=0)
    if row_bytes > options.max_record_bytes:
        raise StreamSFMError(f"{source.name}: {options.too_long}")
    size = max(1, min(SAMPLE_ROWS, 16 * PIECE_BYTES // (row_bytes + 1)))
    count = 0
    for batch in table.iter_batches(size, use_threads=False):
        objects = _plain_times(batch).to_pylist()
        yield fields.rows(objects, record_origins(source.name, count, objects), {})
        count += len(objects)


def _plain_times(batch: Any) -> Any:
    """Dates and times as ISO text: Python has no type of its own for nanoseconds."""
    import pyarrow

    types = pyarrow.types
    columns = [
        column.cast(pyarrow.string())
        if types.is_timestamp(column.type) or types.is_date(column.type)
        else column
        for column in batch.columns
    ]
    return pyarrow.RecordBatch.from_arrays(columns, batch.schema.names)
