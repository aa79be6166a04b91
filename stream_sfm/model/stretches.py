"""An explanation's overlapping substrings, summed into whole words and stretches for people."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from stream_sfm.model.explain import Part
from stream_sfm.support.compiled import Array

# The length of a stretch that is cut from a text without spaces.
_SHORTEST = 4
_LONGEST = 20
_SHORT_PART = 3


def stretches(parts: Sequence[Part], texts: Mapping[str | None, str]) -> list[Part]:
    """The words and stretches of `texts` with their contributions, the strongest first.

    They do not overlap, and a repeated one stands once, with its total. `texts` are by
    `Part.field`. Parts of white space alone are left out.
    """
    found: dict[tuple[str | None, str], Part] = {}
    for field, text in texts.items():
        contributions = _by_symbol(text, [part for part in parts if part.field == field])
        for start, end in _spans(text, contributions):
            word = text[start:end]
            first = found.get((field, word), Part(word, start, end, 0.0, field))
            total = first.push + float(contributions[start:end].sum())
            found[field, word] = Part(word, first.start, first.end, total, field)
    return sorted(found.values(), key=lambda part: -abs(part.push))


def _by_symbol(text: str, parts: Sequence[Part]) -> Array:
    """Each symbol's contribution: that of a part is shared equally among its visible symbols."""
    contributions = np.zeros(len(text))
    visible = np.array([not symbol.isspace() for symbol in text], bool)
    for part in parts:
        starts = [part.start]
        # A part is listed where it first stands, so the first word would get all common letters.
        if 0 < len(part.text) <= _SHORT_PART and text.find(part.text) == part.start:
            starts = [match.start() for match in re.finditer(re.escape(part.text), text)]
        places = np.add.outer(starts, np.flatnonzero(visible[part.start : part.end]))
        contributions[places] += part.push / max(places.size, 1)
    return contributions


def _spans(text: str, contributions: Array) -> Iterator[tuple[int, int]]:
    """The start and end of each word, or of the pieces of one that is too long."""
    for word in re.finditer(r"\S+", text):
        start, end = word.span()
        if end - start <= _LONGEST:
            yield start, end
            continue
        # A path or an address falls apart at its punctuation.
        pieces = list(re.finditer(r"\W*\w+|\W+", word[0]))
        few_enough = _SHORTEST * len(pieces) <= end - start
        if few_enough and all(len(piece[0]) <= _LONGEST for piece in pieces):
            for piece in pieces:
                yield start + piece.start(), start + piece.end()
        else:
            yield from _of_one_sign(contributions, start, end)


def _of_one_sign(contributions: Array, start: int, end: int) -> Iterator[tuple[int, int]]:
    """Spans that end where the contributions change their sign."""
    for place in range(start + 1, end):
        length = place - start
        turns = length >= _SHORTEST and contributions[place] * contributions[start:place].sum() < 0
        if turns or length == _LONGEST:
            yield start, place
            start = place
    yield start, end
