"""Bytes as text with one kind of line end, and text as chunks of whole lines."""

import codecs
import io
import logging
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain, compress, islice
from typing import NamedTuple

from stream_sfm.errors import StreamSFMError
from stream_sfm.files.opening import PIECE_BYTES, InputFile
from stream_sfm.files.options import ReadOptions
from stream_sfm.support.terminal import printable

logger = logging.getLogger(__name__)

# Decoding never yields a lone surrogate, so they can mark damage until the record that holds it
# is known, and is rejected whole. U+DC00 + n stands for the undecodable byte n.
TOO_LONG = "\udbff"
_BAD_BYTE = re.compile("[\udc00-\udcff]")
_NOT_ASCII = re.compile("[^\0-\x7f]")
_AS_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256)
}

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_FASTA_HEADER_ALONE = re.compile(r">\S.*\n.*|@\S.*\n[ACGTN]+\n?")  # or a FASTQ read's start
_NOT_WESTERN = {"Polish", "Czech", "Slovak", "Hungarian", "Romanian", "Croatian", "Slovene"}
_NOT_WESTERN |= {"Turkish", "Lithuanian", "Vietnamese"}
_HEAD_LINES = 50
_MAX_HEAD = 1 << 22
_ENDLESS = 1 << 30  # a line this far over the limit may never end


class LineChunk(NamedTuple):
    """Some consecutive lines of a file."""

    first_line: int  # the number of the first
    text: str  # whole lines, each with its line end
    exact: str = ""  # the same with the file's own line ends, if they are not all LF

    def exact_lines(self) -> Iterator[str]:
        return io.StringIO(self.exact or self.text, newline="")

    def cut(self, lines: int) -> tuple["LineChunk", "LineChunk"]:
        """That many lines, and the rest."""
        rest = self.text.split("\n", lines)[-1]
        end = sum(map(len, islice(self.exact_lines(), lines))) if self.exact else 0
        start = LineChunk(
            self.first_line, self.text[: len(self.text) - len(rest)], self.exact[:end]
        )
        return start, LineChunk(self.first_line + lines, rest, self.exact[end:])

    def extended(self, others: Sequence["LineChunk"]) -> "LineChunk":
        """This chunk with the next ones added."""
        parts = [self, *others]
        text = "".join(part.text for part in parts)
        if not any(part.exact for part in parts):
            return LineChunk(self.first_line, text)
        return LineChunk(self.first_line, text, "".join(part.exact or part.text for part in parts))

    def filled_lines(self) -> tuple[Sequence[int], list[str]]:
        """The lines that are not blank, stripped, and their numbers."""
        lines = list(map(str.strip, self.text[:-1].split("\n")))
        numbers = range(self.first_line, self.first_line + len(lines))
        if all(lines):
            return numbers, lines
        return list(compress(numbers, lines)), list(filter(None, lines))


class TextFile:
    """A file's decoded text.

    `head` is its start, for detection. Read all of it either by `pieces` or by `chunks`.
    """

    def __init__(self, file: InputFile, options: ReadOptions) -> None:
        self.name = file.name
        self._options = options
        self._file = file
        self._encoding = options.encoding or marked_encoding(file.head)
        pieces = self._decode(file.pieces)
        head = self._read_head(pieces)
        self._exact_pieces = chain([head], pieces)
        self.head = _with_line_feeds(head)
        self.pieces = map(_with_line_feeds, self._exact_pieces)
        self._chunks = self._numbered_chunks()

    @cached_property
    def first_chunk(self) -> LineChunk | None:
        """The chunk that starts at the first line that is not blank, and covers `head`."""
        return next(self._chunks, None)

    def chunks(self) -> Iterator[LineChunk]:
        return chain(filter(None, [self.first_chunk]), self._chunks)

    def _numbered_chunks(self) -> Iterator[LineChunk]:
        next_line = 1
        started = False
        for exact in self._whole_lines():
            chunk = _as_chunk(next_line, exact, self._options.max_record_bytes)
            next_line += chunk.text.count("\n")
            if not started:
                chunk = _without_leading_blank_lines(chunk)
            if chunk.text:
                started = True
                yield chunk

    def _read_head(self, pieces: Iterator[str]) -> str:
        """The start of the text.

        Only a command that scores waits for a full sample. Others answer a slow pipe at once.
        """
        waits_for_sample = self._options.labels == "needed"
        head = ""
        for piece in pieces:
            head = (head + piece).removeprefix("\ufeff")
            lines = _with_line_feeds(head).lstrip()
            if waits_for_sample:
                enough = len(head) >= PIECE_BYTES // 2 and lines.count("\n") >= _HEAD_LINES
            else:
                enough = "\n" in lines and not _FASTA_HEADER_ALONE.fullmatch(lines)
            if enough or len(head) >= _MAX_HEAD:
                break
        return head

    def _decode(self, pieces: Iterator[bytes]) -> Iterator[str]:
        decoder = codecs.getincrementaldecoder(self._encoding or "utf-8")()
        line_ends = io.IncrementalNewlineDecoder(None, translate=False)  # keeps a CRLF together
        for piece in chain(filter(None, pieces), [b""]):
            try:
                text = self._decode_piece(decoder, piece)
            except UnicodeError as error:
                raise StreamSFMError(f"{self.name} is not {self._encoding}: {error}") from None
            yield line_ends.decode(text, not piece)

    def _decode_piece(self, decoder: codecs.IncrementalDecoder, piece: bytes) -> str:
        state = decoder.getstate()
        decoder.errors = "strict"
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
        bad = _BAD_BYTE.search(text)
        if bad and not self._file.misencoded:
            self._file.misencoded = True
            logger.warning(
                "%s is not UTF-8; reading it as Windows-1252, as in '%s'. If that looks wrong, %s.",
                printable(self.name),
                _excerpt(mended, bad.start()),
                _encoding_advice(text),
            )
        return mended

    def _whole_lines(self) -> Iterator[str]:
        """The text in pieces that end at line ends."""
        limit = self._options.max_record_bytes
        unfinished: list[str] = []
        length = 0
        for piece in self._exact_pieces:
            end = piece.rfind("\n") + 1
            end = piece.rfind("\r", end) + 1 or end
            if end:
                yield "".join([*unfinished, piece[:end]])
                unfinished = []
                length = 0
            if length <= limit:  # enough of a long line is kept to show that it is too long
                unfinished.append(piece[end:])
            length += len(piece) - end
            if length > limit + _ENDLESS:
                raise StreamSFMError(f"{self.name}: a line has no end; {self._options.too_long}")
        if length:
            yield "".join([*unfinished, "\n"])


def _as_chunk(first_line: int, exact: str, limit: int) -> LineChunk:
    """A chunk of the lines, with TOO_LONG in place of each that is over the limit."""
    if "\ufeff" in exact:  # files that were joined have a byte-order mark where each began
        exact = re.sub("(?<![^\r\n])\ufeff", "", exact)
    text = _with_line_feeds(exact)
    if len(text) > limit:
        lines = text.split("\n")
        if max(map(len, lines)) > limit:
            marked = [TOO_LONG if len(line) > limit else line for line in lines]
            return LineChunk(first_line, "\n".join(marked))
    return LineChunk(first_line, text, "" if text is exact else exact)


def _without_leading_blank_lines(chunk: LineChunk) -> LineChunk:
    content_start = len(chunk.text) - len(chunk.text.lstrip())
    blank_lines = chunk.text.count("\n", 0, content_start)
    return chunk.cut(blank_lines)[1] if blank_lines else chunk


def _with_line_feeds(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _encoding_advice(text: str) -> str:
    """What to do about text with undecodable bytes: the encoding that a detector finds, if any."""
    from charset_normalizer import from_bytes

    lines = (line[:2000] for line in text.splitlines() if _BAD_BYTE.search(line))
    data = "\n".join(islice(lines, 200)).encode(errors="surrogateescape")
    matches = from_bytes(data, enable_fallback=False)
    best = matches.best()
    western = [match for match in matches if "cp1252" in match.could_be_from_charset]
    is_western = best and western and best.language not in _NOT_WESTERN and _is_latin(str(best))
    if best is None or is_western or best in western:
        return "name its encoding with --encoding"
    return f"try --encoding {best.encoding}, which gives '{_excerpt(str(best), 0)}'"


def _is_latin(text: str) -> bool:
    return not any(symbol.isalpha() and symbol > "\u024f" for symbol in text)


def _excerpt(text: str, place: int) -> str:
    """A few symbols around the first that is not ASCII, from `place` on."""
    found = _NOT_ASCII.search(text, place)
    place = found.start() if found else place
    start = max(place - 15, text.rfind("\n", 0, place) + 1)
    return printable(re.split("[\r\n]", text[start : start + 30])[0])


def marked_encoding(head: bytes) -> str | None:
    """The encoding shown by a byte-order mark, or by the zero bytes of UTF-16."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    if len(head) < 4:
        return None
    even = head[0:4096:2]
    odd = head[1:4096:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) <= len(low) / 20:
            return encoding
    return None


def _mark_bad_bytes(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    bad_bytes = error.object[error.start : error.end]
    return "".join(chr(0xDC00 + byte) for byte in bad_bytes), error.end


codecs.register_error("stream_sfm.mark", _mark_bad_bytes)
