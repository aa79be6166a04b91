"""Records from JSON Lines, and from a JSON array or a series of indented objects."""

import json
import re
from collections.abc import Iterator
from typing import Any

from stream_sfm.errors import StreamSFMError
from stream_sfm.files.formats.wrappers import Documents
from stream_sfm.files.opening import PIECE_BYTES
from stream_sfm.files.options import ReadOptions
from stream_sfm.files.rows import Rows, line_origins
from stream_sfm.files.text import Text
from stream_sfm.records.codecs.json import LENIENT, JsonCodec, cause_of

_GAP = re.compile(r"(?:[\s,\ufeff]++|//[^\n]*+\n)*+")


class _Line(JsonCodec):
    refusal = "not valid JSON ({})"

    def decode(self, data: Any) -> Any:
        return super().decode(data.removesuffix(","))


def read_json_lines(text: Text, options: ReadOptions) -> Iterator[Rows]:
    documents, codec = Documents(text.name, "JSON Lines", options), _Line()
    for chunk in text.chunks():
        numbers, lines = chunk.filled_lines()
        faults: dict[int, str] = {}
        if objects := codec.decode_many(lines, faults):
            yield from documents.rows(objects, line_origins(text.name, numbers, lines), faults)


def read_json(text: Text, options: ReadOptions) -> Iterator[Rows]:
    documents = Documents(text.name, "JSON", options)
    batch: list[tuple[int, str, Any]] = []
    size = 0
    for item in _Values(text, options):
        if item is not None:
            batch.append(item)
            size += len(item[1])
        if batch and (item is None or size >= PIECE_BYTES):
            numbers, records, objects = zip(*batch, strict=True)
            yield from documents.rows(list(objects), line_origins(text.name, numbers, records), {})
            batch, size = [], 0


class _Values:
    """Each record's line, text and value; None before it waits for more text.

    Past a syntax error nobody can tell where the next record starts, so that ends the reading.
    """

    def __init__(self, text: Text, options: ReadOptions) -> None:
        self._text = text
        self._options = options
        self._buffer = ""
        self._position = 0
        self._line = 1

    def __iter__(self) -> Iterator[tuple[int, str, Any] | None]:
        in_array = False
        while True:
            gap = _GAP.match(self._buffer, self._position)
            self._advance(gap.end() if gap else self._position)
            mark = self._buffer[self._position : self._position + 1]
            if mark == ("]" if in_array else "["):
                in_array = not in_array
                self._advance(self._position + 1)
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
