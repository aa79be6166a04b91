"""An explanation's overlapping substrings, summed into whole words and stretches for people."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from stream_sfm.model.explain import Part
from stream_sfm.support.compiled import Array

_SHORTEST, _LONGEST = 4, 20  # of a stretch that is cut from a text without spaces
_SHORT_PART = 3


def stretches(parts: Sequence[Part], texts: Mapping[str | None, str]) -> list[Part]:
    """The strongest first. They do not overlap, and a repeated one stands once, with its total.

    `texts` are by `Part.field`. Parts of white space alone are left out.
    """
    found: dict[tuple[str | None, str], Part] = {}
    for field, text in texts.items():
        pushes = _by_symbol(text, [part for part in parts if part.field == field])
        for start, end in _spans(text, pushes):
            word, push = text[start:end], float(pushes[start:end].sum())
            first = found.get((field, word), Part(word, start, end, 0.0, field))
            found[field, word] = Part(word, first.start, first.end, first.push + push, field)
    return sorted(found.values(), key=lambda part: -abs(part.push))


def _by_symbol(text: str, parts: Sequence[Part]) -> Array:
    """Each part's push, shared equally among its visible symbols."""
    pushes, visible = np.zeros(len(text)), np.array([not one.isspace() for one in text], bool)
    for part in parts:
        starts = [part.start]
        # A part is listed where it first stands, so the first word would get all common letters.
        if 0 < len(part.text) <= _SHORT_PART and text.find(part.text) == part.start:
            starts = [match.start() for match in re.finditer(re.escape(part.text), text)]
        places = np.add.outer(starts, np.flatnonzero(visible[part.start : part.end]))
        pushes[places] += part.push / max(places.size, 1)
    return pushes


def _spans(text: str, pushes: Array) -> Iterator[tuple[int, int]]:
    for word in re.finditer(r"\S+", text):
        start, end = word.span()
        pieces = [piece.span() for piece in re.finditer(r"\W*\w+|\W+", word[0])]
        if end - start <= _LONGEST:
            yield start, end
        elif _SHORTEST * len(pieces) <= end - start and all(b - a <= _LONGEST for a, b in pieces):
            yield from ((start + a, start + b) for a, b in pieces)  # as of a path or an address
        else:
            yield from _of_one_sign(pushes, start, end)


def _of_one_sign(pushes: Array, start: int, end: int) -> Iterator[tuple[int, int]]:
    for place in range(start + 1, end):
        turns = place - start >= _SHORTEST and pushes[place] * pushes[start:place].sum() < 0
        if turns or place - start == _LONGEST:
            yield start, place
            start = place
    yield start, end
