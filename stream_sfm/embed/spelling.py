"""What the dictionary stores to spell a pattern out: its kind, then UTF-8 or its children."""

import re
import struct
from collections.abc import Callable

import numpy as np

from stream_sfm.embed.hashing import Word
from stream_sfm.embed.patterns import (
    BRANCH,
    LONGEST_LITERAL,
    PLACED,
    SHAPE,
    SUBSTRING,
    Patterns,
)
from stream_sfm.support.compiled import Array, inline

LONGEST_SPELLING = 1 + 4 * LONGEST_LITERAL
FORGOTTEN = "\N{HORIZONTAL ELLIPSIS}"
_DEEPEST = 32  # above any real tree; stored data could otherwise loop


@inline
def write_spelling(patterns: Patterns, index: Word, codes: Array, out: Array, at: int) -> int:
    """Append one pattern's spelling to `out`, and return the new end."""
    kind = patterns.kinds[index]
    start = patterns.spans[index, 0]
    end = patterns.spans[index, 1]
    out[np.uint64(at)] = kind
    at += 1
    if kind == BRANCH:
        children = 3 if patterns.children[index, 2] else 2
        for child in range(children):
            for byte in range(8):
                out[np.uint64(at + byte)] = patterns.children[index, child] >> np.uint64(8 * byte)
            at += 8
        return at
    if kind == PLACED:
        out[np.uint64(at)] = start
        at += 1
    for i in range(start, min(end, start + LONGEST_LITERAL)):
        is_inside = np.uint64(i) < np.uint64(len(codes))  # unsigned, so -1 is outside too
        code = codes[np.uint64(i)] if is_inside else ord(" ")
        if code < 0x80:
            out[np.uint64(at)] = code
            at += 1
        else:
            at = _write_multibyte(code, out, at)
    return at


@inline
def _write_multibyte(code: int, out: Array, at: int) -> int:
    """Append a code point above 127 in UTF-8, and return the new end."""
    if code < 0x800:
        tail = 1
    elif code < 0x10000:
        tail = 2
    else:
        tail = 3
    out[at] = (0xFF80 >> tail) | (code >> (6 * tail))
    for i in range(1, tail + 1):
        out[at + i] = 0x80 | ((code >> (6 * (tail - i))) & 0x3F)
    return at + tail + 1


def read_spelling(stored: bytes, look_up: Callable[[int], bytes | None], limit: int) -> str:
    """Up to about `limit` symbols of a pattern. A digit that could be any is shown as #."""
    pieces: list[str] = []
    pending: list[tuple[bytes | None, int]] = [(stored, 0)]
    length = 0
    while pending and length < limit:
        entry, depth = pending.pop()
        children = _children(entry) if entry and depth < _DEEPEST else ()
        if children:
            pending += [(look_up(child), depth + 1) for child in reversed(children)]
            continue
        text = _literal(entry) if entry else ""
        pieces.append(text or FORGOTTEN)
        length += len(pieces[-1])
    if pending:
        pieces.append(FORGOTTEN)
    return "".join(pieces)


def _children(entry: bytes) -> tuple[int, ...]:
    """The two or three fingerprints that a branch consists of, or none for another kind."""
    count, rest = divmod(len(entry) - 1, 8)
    if entry[0] != BRANCH or rest or count not in (2, 3):
        return ()
    return struct.unpack(f"<{count}Q", entry[1:])


def _literal(entry: bytes) -> str:
    """The text of a pattern that is stored as text."""
    kind = entry[0]
    text_start = 2 if kind == PLACED else 1
    try:
        text = entry[text_start:].decode("utf-8", "surrogatepass")
    except UnicodeDecodeError:
        return FORGOTTEN
    if kind == PLACED and text:
        return f"{text} (at {entry[1]})"
    if kind == SHAPE:
        text = re.sub("[0-9]", "#", text)
    return text.lower() if kind in (SUBSTRING, SHAPE) else text
