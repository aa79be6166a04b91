"""Records from JSON Lines, and from a JSON array or a series of indented objects."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

import orjson

from stream_sfm.errors import StreamSFMError
from stream_sfm.files.formats.wrappers import RecordFinder
from stream_sfm.files.opening import PIECE_BYTES
from stream_sfm.files.options import ReadOptions
from stream_sfm.files.rows import OriginOfRow, Rows, line_origins
from stream_sfm.files.text import LineChunk, TextFile
from stream_sfm.records.codecs.json import LENIENT, JsonCodec, cause_of

_GAP = re.compile(r"(?:[\s,\ufeff]++|//[^\n]*+\n)*+")
_MEMBER = re.compile(r'\s*+[{,]\s*+("(?:[^"\\]|\\.)*+")\s*+:\s*+')
_LIST_OF_OBJECTS = re.compile(r"\[\s*+(?=\{)")
_MAX_LIST_DEPTH = 5

_JsonValue = tuple[int, str, Any]  # the number of a value's line, its text, and the value


class _OpenList(NamedTuple):
    """A list of objects that lies within an object, and goes on past the head of the file."""

    keys: list[str]  # the path to it
    start: int
    first_object_end: int


class _JsonLineCodec(JsonCodec):
    """Decodes a line of JSON Lines, which may end in a comma."""

    refusal = "not valid JSON ({})"

    def decode(self, data: Any) -> Any:
        return super().decode(data.removesuffix(","))


def read_json_lines(text: TextFile, options: ReadOptions) -> Iterator[Rows]:
    is_one_long_line = "\n" not in text.head
    streamed = _streamed_list(text, options) if is_one_long_line else None
    if streamed:
        yield from streamed
        return
    finder = RecordFinder(text.name, "JSON Lines", options)
    codec = _JsonLineCodec()
    for chunk in text.chunks():
        faults: dict[int, str] = {}
        objects = _as_one_array(chunk.text)
        if not objects:
            _, lines = chunk.filled_lines()
            objects = codec.decode_many(lines, faults)
        if objects:
            yield from finder.rows(objects, _lazy_origins(text.name, chunk), faults)


def _as_one_array(lines: str) -> list[Any] | None:
    """The lines' values, if each holds one. This is a third quicker than a call for each line."""
    joined = lines.replace("\n", ",\n")
    with suppress(orjson.JSONDecodeError):
        values: list[Any] = orjson.loads(f"[{joined}0]")
        values.pop()
        line_count = len(joined) - len(lines)
        if len(values) == line_count:
            return values
    return None


def _lazy_origins(source: str, chunk: LineChunk) -> OriginOfRow:
    """Origins that split the chunk into lines only when one is asked for."""
    origins = cache(lambda: line_origins(source, *chunk.filled_lines()))
    return lambda row: origins()(row)


def read_json(text: TextFile, options: ReadOptions) -> Iterator[Rows]:
    finder = RecordFinder(text.name, "JSON", options)
    streamed = _streamed_list(text, options)
    return streamed or _rows_of_values(finder, text.name, iter(_JsonScanner(text, options)))


def _rows_of_values(
    finder: RecordFinder, source: str, items: Iterator[_JsonValue | None]
) -> Iterator[Rows]:
    for objects, origin in _batches(source, items):
        yield from finder.rows(objects, origin, {})


def _batches(
    source: str, items: Iterator[_JsonValue | None]
) -> Iterator[tuple[list[Any], OriginOfRow]]:
    """The scanner's values in batches, each ending where it is full or the scanner would wait."""
    batch: list[_JsonValue] = []
    size = 0
    for item in items:
        if item is not None:
            batch.append(item)
            _, record, _ = item
            size += len(record)
        if batch and (item is None or size >= PIECE_BYTES):
            numbers, records, objects = zip(*batch, strict=True)
            yield list(objects), line_origins(source, numbers, records)
            batch = []
            size = 0


def _streamed_list(text: TextFile, options: ReadOptions) -> Iterator[Rows] | None:
    """Records in a list within an object that goes on past the head. They are read one by one."""
    found = _find_open_list(text.head) if len(text.head) >= PIECE_BYTES // 2 else None
    if found is None:
        return None
    path = ".".join(found.keys)
    outline = text.head[: found.first_object_end] + "]"  # the object so far, with one record
    wrapper = LENIENT.decode(outline + "}" * len(found.keys))
    finder = RecordFinder(text.name, "JSON", options)
    if finder.find_records(wrapper) != path:
        return None

    def rows() -> Iterator[Rows]:
        picker = finder.choose([wrapper])
        scanner = _JsonScanner(text, options)
        for objects, origin in _batches(text.name, scanner.list_at(found.start)):
            yield picker.rows(objects, origin, {})
        rest = scanner.after(outline)
        _, _, whole_wrapper = next(filter(None, rest))
        if finder.find_records(whole_wrapper) != path:
            raise StreamSFMError(
                f"{text.name}: if the records are in {path!r}, add --records {path}"
            )
        yield from _rows_of_values(finder, text.name, rest)

    return rows()


def _find_open_list(head: str) -> _OpenList | None:
    """Skip the members that are complete, and go down into the one that is cut off."""
    keys: list[str] = []
    position = 0
    while len(keys) < _MAX_LIST_DEPTH:
        member = _MEMBER.match(head, position)
        if not member:
            break
        try:
            _, position = LENIENT.raw_decode(head, member.end())
            continue
        except (ValueError, RecursionError):
            position = member.end()
        with suppress(ValueError, RecursionError):
            keys.append(LENIENT.decode(member[1]))
            if opening := _LIST_OF_OBJECTS.match(head, position):
                _, end = LENIENT.raw_decode(head, opening.end())
                LENIENT.decode(head[:end] + "]" + "}" * len(keys))  # is all before it valid?
                return _OpenList(keys, position, end)
    return None


class _JsonScanner:
    """An iterator over a JSON file's outermost values, or the items of an outermost array.

    It yields None before it waits for more text, so that what has come can be answered.

    Past a syntax error nobody can tell where the next record starts, so that ends the reading.
    """

    def __init__(self, text: TextFile, options: ReadOptions) -> None:
        self._text = text
        self._options = options
        self._buffer = ""
        self._position = 0
        self._line = 1

    def list_at(self, start: int) -> Iterator[_JsonValue | None]:
        """Only the values of the list that opens at that place in the head."""
        self._read_more()
        self._advance(start)
        return self._items(one_list=True)

    def after(self, outline: str) -> Iterator[_JsonValue | None]:
        """Go on as if `outline` were all that had been read."""
        self._buffer = outline + self._buffer[self._position :]
        self._position = 0
        self._line -= outline.count("\n")
        return self._items()

    def __iter__(self) -> Iterator[_JsonValue | None]:
        return self._items()

    def _items(self, one_list: bool = False) -> Iterator[_JsonValue | None]:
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
                if mark:
                    raise self._error(_JsonLineCodec.refusal.format(cause_of(error))) from None
                if in_array:
                    raise self._error("the array has no end") from None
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
        unread = self._buffer[self._position :]
        if len(unread) > self._options.max_record_bytes:
            raise self._error(self._options.too_long)
        wanted = len(unread) if len(unread) > PIECE_BYTES else 1
        parts = [unread]
        for piece in self._text.pieces:
            parts.append(piece)
            wanted -= len(piece)
            if wanted <= 0:
                break
        self._buffer = "".join(parts)
        self._position = 0
        return len(self._buffer) > len(unread)

    def _may_be_cut(self, error: ValueError | RecursionError) -> bool:
        """Whether more text could mend the error. No word or escape of JSON spans two lines."""
        if not isinstance(error, json.JSONDecodeError):
            return False
        return error.msg.startswith("Unterminated") or self._buffer.find("\n", error.pos) < 0

    def _error(self, reason: str) -> StreamSFMError:
        return StreamSFMError(f"{self._text.name}, record at line {self._line}: {reason}")
