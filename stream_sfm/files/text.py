"""Bytes as text with one kind of line end, and text as chunks of whole lines."""

import codecs
import io
import logging
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain, compress
from typing import NamedTuple

from stream_sfm.errors import StreamSFMError
from stream_sfm.files.opening import PIECE_BYTES, Input
from stream_sfm.files.options import ReadOptions
from stream_sfm.support.terminal import printable

logger = logging.getLogger(__name__)

# Decoding never yields a lone surrogate, so they can mark damage until the record that holds it
# is known, and is rejected whole. U+DC00 + n stands for the undecodable byte n.
TOO_LONG = "\udbff"
_BAD_BYTE = re.compile("[\udc00-\udcff]")
_AS_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256)
}

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_FASTA_HEADER_ALONE = re.compile(r">\S.*\n.*")
_HEAD_LINES = 50
_MAX_HEAD = 1 << 22
_ENDLESS = 1 << 30  # a line this far over the limit may never end


class Chunk(NamedTuple):
    first: int  # the number of its first line
    text: str  # whole lines, each with its line end

    def filled_lines(self) -> tuple[Sequence[int], list[str]]:
        """The lines that are not blank, stripped, and their numbers."""
        lines = list(map(str.strip, self.text[:-1].split("\n")))
        numbers = range(self.first, self.first + len(lines))
        if all(lines):
            return numbers, lines
        return list(compress(numbers, lines)), list(filter(None, lines))


class Text:
    """`head` is the start of the text, for detection. Read it all by `pieces` or by `chunks`."""

    def __init__(self, source: Input, options: ReadOptions) -> None:
        self.name = source.name
        self._options = options
        self._warned = False
        self._encoding = options.encoding or marked_encoding(source.head)
        pieces = self._decode(source.pieces)
        self.head = self._read_head(pieces)
        self.pieces = chain([self.head], pieces)
        self._chunks = self._numbered_chunks()

    @cached_property
    def first_chunk(self) -> Chunk | None:
        """It starts at the first line that is not blank, and covers `head`."""
        return next(self._chunks, None)

    def chunks(self) -> Iterator[Chunk]:
        return chain(filter(None, [self.first_chunk]), self._chunks)

    def _numbered_chunks(self) -> Iterator[Chunk]:
        first, started = 1, False
        for text in self._whole_lines():
            if not started:
                start = text.rfind("\n", 0, len(text) - len(text.lstrip())) + 1
                first, text = first + text.count("\n", 0, start), text[start:]
            if text:
                started = True
                yield Chunk(first, text)
                first += text.count("\n")

    def _read_head(self, pieces: Iterator[str]) -> str:
        """Only a command that scores waits for a full sample. Others answer a slow pipe at once."""
        patient = self._options.labels == "needed"
        head = ""
        for piece in pieces:
            head = (head + piece).removeprefix("\ufeff")
            if patient:
                enough = len(head) >= PIECE_BYTES // 2 and head.count("\n") >= _HEAD_LINES
            else:
                lines = head.lstrip()
                enough = "\n" in lines and not _FASTA_HEADER_ALONE.fullmatch(lines)
            if enough or len(head) >= _MAX_HEAD:
                break
        return head

    def _decode(self, pieces: Iterator[bytes]) -> Iterator[str]:
        decoder = codecs.getincrementaldecoder(self._encoding or "utf-8")()
        line_ends = io.IncrementalNewlineDecoder(None, translate=True)
        for piece in chain(filter(None, pieces), [b""]):
            try:
                text = self._decode_piece(decoder, piece)
            except UnicodeError as error:
                raise StreamSFMError(f"{self.name} is not {self._encoding}: {error}") from None
            yield line_ends.decode(text, not piece)

    def _decode_piece(self, decoder: codecs.IncrementalDecoder, piece: bytes) -> str:
        state, decoder.errors = decoder.getstate(), "strict"
        try:
            return decoder.decode(piece, not piece)
        except UnicodeDecodeError:
            decoder.setstate(state)
            decoder.errors = "stream_sfm.mark"
            return self._mend(decoder.decode(piece, not piece))

    def _mend(self, text: str) -> str:
        """Where nobody named the encoding, bytes that are not UTF-8 are taken for Windows-1252."""
        if self._encoding:
            return text
        mended = text.translate(_AS_WINDOWS_1252)
        if not self._warned and (bad := _BAD_BYTE.search(text)):
            self._warned = True
            start = max(bad.start() - 15, text.rfind("\n", 0, bad.start()) + 1)
            logger.warning(
                "%s is not UTF-8; reading it as Windows-1252, as in '%s'. If that looks wrong, "
                "name its encoding with --encoding.",
                printable(self.name),
                printable(mended[start : start + 30].splitlines()[0]),
            )
        return mended

    def _whole_lines(self) -> Iterator[str]:
        limit = self._options.max_record_bytes
        unfinished: list[str] = []
        length = 0
        for piece in self.pieces:
            end = piece.rfind("\n") + 1
            if end:
                yield _tidy("".join([*unfinished, piece[:end]]), limit)
                unfinished, length = [], 0
            if length <= limit:  # enough of a long line is kept to show that it is too long
                unfinished.append(piece[end:])
            length += len(piece) - end
            if length > limit + _ENDLESS:
                raise StreamSFMError(f"{self.name}: a line has no end; {self._options.too_long}")
        if length:
            yield _tidy("".join([*unfinished, "\n"]), limit)


def _tidy(text: str, limit: int) -> str:
    if len(text) > limit:
        text = "\n".join(TOO_LONG if len(line) > limit else line for line in text.split("\n"))
    # Files that were joined have a byte-order mark where each began.
    return text.removeprefix("\ufeff").replace("\n\ufeff", "\n")


def marked_encoding(head: bytes) -> str | None:
    """The encoding shown by a byte-order mark, or by the zero bytes of UTF-16."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:4096:2], head[1:4096:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) <= len(low) / 20 and len(head) >= 4:
            return encoding
    return None


def _mark_bad_bytes(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return "".join(chr(0xDC00 + byte) for byte in error.object[error.start : error.end]), error.end


codecs.register_error("stream_sfm.mark", _mark_bad_bytes)
