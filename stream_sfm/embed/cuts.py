"""Where ESP cuts one level of its tree into pieces of two or three.

A level consists of runs of one fingerprint and of stretches between them. An *anchor* is the start
of either, or a landmark inside a stretch. From each anchor on the pieces are pairs, with a triple
at the end if need be. Anchors depend only on their neighbours, so many are found at once.
"""

import numpy as np

from stream_sfm.embed.hashing import Word
from stream_sfm.support.compiled import Array, inline
from stream_sfm.support.intrinsics import trailing_zeros
from stream_sfm.support.lanes import LANES, Lanes, lanes_at, neighbours, put_lanes

_BEFORE, _AFTER = 8, 5  # the neighbours that an anchor depends on
MARGINS = _BEFORE + 2 * LANES
# Added to a colour: the fingerprint repeats the one before, or the place is outside the level.
_REPEAT, _OUTSIDE = 128, 192
_NO_COLOUR, _TRUE = 7, 255


@inline
def cut_level(level: Array, marks: Array, cuts: Array) -> int:
    """Write where each piece starts, and return the number of pieces."""
    size, colours, anchors = len(level), marks[0], marks[1]
    for i in range(_BEFORE + 1):
        colours[i] = (level[0] & np.uint64(1)) + _OUTSIDE * (i < _BEFORE)
    for i in range(1, size):
        colours[np.uint64(_BEFORE + i)] = first_colour(level[np.uint64(i - 1)], level[np.uint64(i)])
    for i in range(LANES):
        colours[np.uint64(_BEFORE + size + i)] = _OUTSIDE
    for start in range(0, size, LANES - _BEFORE - _AFTER):
        put_lanes(anchors, start, neighbours(_anchors(lanes_at(colours, start)), _BEFORE))
    # A lone first symbol joins the run after it.
    anchors[0], anchors[1], anchors[size] = 1, 0, 1
    count = begins = np.uint64(0)
    for i in range(np.uint64(size)):  # without a branch, since anchors cannot be predicted
        begins = anchors[i] | np.uint64(1) ^ (begins | anchors[i + np.uint64(1)])
        cuts[count] = i
        count += begins
    return np.int64(count)  # type: ignore[return-value]


@inline
def first_colour(left: Word, fingerprint: Word) -> Word:
    """One round of alphabet reduction: the lowest bit that differs, and its value."""
    bit = trailing_zeros(left ^ fingerprint)
    return np.uint64(2) * bit + ((fingerprint >> (bit & np.uint64(63))) & np.uint64(1))


@inline
def _anchors(marked: Lanes) -> Lanes:
    """1 or 0. A lone symbol after a run is no anchor: it joins the run."""
    inside = marked < _OUTSIDE
    outside, repeats = inside ^ _TRUE, (marked & _OUTSIDE) == _REPEAT
    colours = marked & ((marked < _REPEAT) | 1)
    # Four rounds take any 64-bit fingerprints down to six values. A count that depended on the data
    # would let a distant symbol move a cut.
    colours = _reduced(_reduced(_reduced(colours))) | (outside & _NO_COLOUR)
    colours = _without(_without(_without(colours, 3), 4), 5)
    in_stretch = inside & ((repeats | neighbours(repeats, 1)) ^ _TRUE)
    in_pair, after_run = in_stretch & neighbours(in_stretch, 1), neighbours(in_stretch, -1) ^ _TRUE
    starts = (in_pair & after_run) | (neighbours(repeats, 1) & (repeats ^ _TRUE))
    return (starts | (_landmarks(colours) & in_pair & neighbours(in_pair, -2))) & 1


@inline
def _reduced(colours: Lanes) -> Lanes:
    """A further round, as `first_colour`. Where no bit differs, the lowest counts."""
    differing = colours ^ neighbours(colours, -1)
    bit = differing & ((differing ^ _TRUE) + 1) | ((differing == 0) & 1)
    place = ((bit & 0x55) == 0) & 2 | ((bit & 0x33) == 0) & 4 | ((bit & 0x0F) == 0) & 8
    return place | ((colours & bit) == bit) & 1


@inline
def _without(colours: Lanes, high: int) -> Lanes:
    """The colour `high` gives way to the lowest that neither neighbour has."""
    left, right = neighbours(colours, -1), neighbours(colours, 1)
    free = ((left == 0) | (right == 0)) & ((((left == 1) | (right == 1)) & 1) + 1)
    return colours ^ ((colours == high) & (free ^ high))


@inline
def _landmarks(colours: Lanes) -> Lanes:
    """The maxima, and the minima that touch no maximum: two or three apart."""
    rises, falls = neighbours(colours, -1) < colours, colours < neighbours(colours, -1)
    maxima = rises & neighbours(falls, 1)
    return maxima | (neighbours(falls, -1) & falls & neighbours(rises, 1) & neighbours(rises, 2))
