"""Records from JSON Lines, and from a JSON array or a series of indented objects."""

import json
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from typing import Any

import orjson

from stream_sfm.errors import StreamSFMError
from stream_sfm.files.formats.wrappers import Documents
from stream_sfm.files.opening import PIECE_BYTES
from stream_sfm.files.options import ReadOptions
from stream_sfm.files.rows import Origin, Rows, line_origins
from stream_sfm.files.text import Chunk, Text
from stream_sfm.records.codecs.json import LENIENT, JsonCodec, cause_of

_GAP = re.compile(r"(?:[\s,\ufeff]++|//[^\n]*+\n)*+")
_MEMBER = re.compile(r'\s*+[{,]\s*+("(?:[^"\\]|\\.)*+")\s*+:\s*+')
_LIST_OF_OBJECTS = re.compile(r"\[\s*+(?=\{)")

_Item = tuple[int, str, Any]  # a value's line, its text, and the value


class _Line(JsonCodec):
    refusal = "not valid JSON ({})"

    def decode(self, data: Any) -> Any:
        return super().decode(data.removesuffix(","))


def read_json_lines(text: Text, options: ReadOptions) -> Iterator[Rows]:
    documents, codec = Documents(text.name, "JSON Lines", options), _Line()
    if "\n" not in text.head and (streamed := _long_list(text, options)):
        yield from streamed
        return
    for chunk in text.chunks():
        faults: dict[int, str] = {}
        if objects := _as_one_array(chunk.text) or codec.decode_many(
            chunk.filled_lines()[1], faults
        ):
            yield from documents.rows(objects, _origins(text.name, chunk), faults)


def _as_one_array(lines: str) -> list[Any] | None:
    """A third quicker than a call for each line, if each holds one value."""
    joined = lines.replace("\n", ",\n")
    with suppress(orjson.JSONDecodeError):
        values: list[Any] = orjson.loads(f"[{joined}0]")
        values.pop()
        if len(values) == len(joined) - len(lines):
            return values
    return None


def _origins(source: str, chunk: Chunk) -> Callable[[int], Origin]:
    origins = cache(lambda: line_origins(source, *chunk.filled_lines()))
    return lambda row: origins()(row)


def read_json(text: Text, options: ReadOptions) -> Iterator[Rows]:
    documents = Documents(text.name, "JSON", options)
    return _long_list(text, options) or _outermost(
        documents, text.name, iter(_Values(text, options))
    )


def _outermost(documents: Documents, source: str, items: Iterator[_Item | None]) -> Iterator[Rows]:
    for objects, origin in _batches(source, items):
        yield from documents.rows(objects, origin, {})


def _batches(
    source: str, items: Iterator[_Item | None]
) -> Iterator[tuple[list[Any], Callable[[int], Origin]]]:
    batch: list[_Item] = []
    size = 0
    for item in items:
        if item is not None:
            batch.append(item)
            size += len(item[1])
        if batch and (item is None or size >= PIECE_BYTES):
            numbers, records, objects = zip(*batch, strict=True)
            yield list(objects), line_origins(source, numbers, records)
            batch, size = [], 0


def _long_list(text: Text, options: ReadOptions) -> Iterator[Rows] | None:
    """Records in a list within an object that goes on past the head. They are read one by one."""
    found = _open_list(text.head) if len(text.head) >= PIECE_BYTES // 2 else None
    if found is None:
        return None
    keys, start, end = found
    outline, path = text.head[:end] + "]", ".".join(keys)  # the object, with one record
    documents = Documents(text.name, "JSON", options)
    if documents.find_records(LENIENT.decode(outline + "}" * len(keys))) != path:
        return None

    def rows() -> Iterator[Rows]:
        fields = documents.choose([LENIENT.decode(outline + "}" * len(keys))])
        values = _Values(text, options)
        for objects, origin in _batches(text.name, values.list_at(start)):
            yield fields.rows(objects, origin, {})
        rest = values.after(outline)
        if documents.find_records(next(filter(None, rest))[2]) != path:
            raise StreamSFMError(
                f"{text.name}: if the records are in {path!r}, add --records {path}"
            )
        yield from _outermost(documents, text.name, rest)

    return rows()


def _open_list(head: str) -> tuple[list[str], int, int] | None:
    """Of a list of objects that is cut off: its keys, its start, and its first object's end."""
    keys: list[str] = []
    position = 0
    while (member := _MEMBER.match(head, position)) and len(keys) < 5:
        try:
            position = LENIENT.raw_decode(head, member.end())[1]
            continue
        except (ValueError, RecursionError):
            position = member.end()
        with suppress(ValueError, RecursionError):
            keys.append(LENIENT.decode(member[1]))
            if opening := _LIST_OF_OBJECTS.match(head, position):
                end = LENIENT.raw_decode(head, opening.end())[1]
                LENIENT.decode(head[:end] + "]" + "}" * len(keys))
                return keys, position, end
    return None


class _Values:
    """Each outermost value, or item of an outermost array; None before it waits for more text.

    Past a syntax error nobody can tell where the next record starts, so that ends the reading.
    """

    def __init__(self, text: Text, options: ReadOptions) -> None:
        self._text = text
        self._options = options
        self._buffer = ""
        self._position = 0
        self._line = 1

    def list_at(self, start: int) -> Iterator[_Item | None]:
        """Only the values of the list that opens at that place in the head."""
        self._read_more()
        self._advance(start)
        return self._items(one_list=True)

    def after(self, outline: str) -> Iterator[_Item | None]:
        """Go on as if `outline` were all that had been read."""
        self._buffer, self._position = outline + self._buffer[self._position :], 0
        self._line -= outline.count("\n")
        return self._items()

    def __iter__(self) -> Iterator[_Item | None]:
        return self._items()

    def _items(self, one_list: bool = False) -> Iterator[_Item | None]:
        in_array = False
        while True:
            gap = _GAP.match(self._buffer, self._position)
            self._advance(gap.end() if gap else self._position)
            mark = self._buffer[self._position : self._position + 1]
            if mark == ("]" if in_array else "["):
                in_array = not in_array
                self._advance(self._position + 1)
                if one_list and not in_array:
                    yield None
                    return
                continue
            try:
                value, end = LENIENT.raw_decode(self._buffer, self._position)
            except (ValueError, RecursionError) as error:
                yield None
                if self._may_be_cut(error) and self._read_more():
                    continue
                if mark or in_array:
                    reason = _Line.refusal.format(cause_of(error))
                    raise self._error(reason if mark else "the array has no end") from None
                return
            if end - self._position > self._options.max_record_bytes:
                raise self._error(self._options.too_long)
            yield self._line, self._buffer[self._position : end], value
            self._advance(end)

    def _advance(self, position: int) -> None:
        self._line += self._buffer.count("\n", self._position, position)
        self._position = position

    def _read_more(self) -> bool:
        """At least double what is unread, so that a long record is parsed only a few times."""
        parts = [self._buffer[self._position :]]
        if len(parts[0]) > self._options.max_record_bytes:
            raise self._error(self._options.too_long)
        wanted = len(parts[0]) if len(parts[0]) > PIECE_BYTES else 1
        for piece in self._text.pieces:
            parts.append(piece)
            wanted -= len(piece)
            if wanted <= 0:
                break
        self._buffer, self._position = "".join(parts), 0
        return len(self._buffer) > len(parts[0])

    def _may_be_cut(self, error: ValueError | RecursionError) -> bool:
        """Whether more text could mend the error. No word or escape of JSON spans two lines."""
        if not isinstance(error, json.JSONDecodeError):
            return False
        return error.msg.startswith("Unterminated") or self._buffer.find("\n", error.pos) < 0

    def _error(self, reason: str) -> StreamSFMError:
        return StreamSFMError(f"{self._text.name}, record at line {self._line}: {reason}")
