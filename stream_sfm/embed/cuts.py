"""Where ESP cuts one level of its tree into pieces of two or three.

A level consists of runs of one fingerprint and of stretches between them. An *anchor* is the start
of either, or a landmark inside a stretch. From each anchor on the pieces are pairs, with a triple
at the end if need be. Landmarks come from *colours*: small numbers that differ between neighbours.
Anchors depend only on their neighbours, so many are found at once, in lanes of bytes. A truth in a
lane is 255 or 0, so `& n` turns it into n or 0.
"""

import numpy as np

from stream_sfm.embed.hashing import Word
from stream_sfm.support.compiled import Array, inline
from stream_sfm.support.compiled.intrinsics import trailing_zeros
from stream_sfm.support.compiled.lanes import LANES, Lanes, lanes_at, neighbours, put_lanes

# The neighbours that an anchor depends on.
_BEFORE = 8
_AFTER = 5
MARGINS = _BEFORE + 2 * LANES
_REPEAT = 128  # added to a colour if the fingerprint repeats the one before
_OUTSIDE = 192  # added to a colour if the place is outside the level
_NO_COLOUR = 7
_TRUE = 255
_ONE = np.uint64(1)


@inline
def cut_level(level: Array, marks: Array, cuts: Array) -> int:
    """Write where each piece starts, and return the number of pieces."""
    size = len(level)
    colours = marks[0]
    anchors = marks[1]
    _colour_level(level, colours)
    for start in range(0, size, LANES - _BEFORE - _AFTER):
        found = _anchors(lanes_at(colours, start))
        put_lanes(anchors, start, neighbours(found, _BEFORE))
    anchors[0] = 1
    anchors[1] = 0  # a lone first symbol joins the run after it
    anchors[size] = 1
    count = np.uint64(0)
    begins_piece = np.uint64(0)
    for i in range(np.uint64(size)):  # without a branch, since anchors cannot be predicted
        # A piece takes in the symbol after its first, and the last one before an anchor.
        continues_piece = begins_piece | anchors[i + _ONE]
        begins_piece = anchors[i] | (_ONE ^ continues_piece)
        cuts[count] = i
        count += begins_piece
    return np.int64(count)  # type: ignore[return-value]


@inline
def _colour_level(level: Array, colours: Array) -> None:
    """Write each fingerprint's first colour, with a margin on either side."""
    size = len(level)
    first = level[0] & _ONE
    for i in range(_BEFORE):
        colours[i] = first + _OUTSIDE
    colours[_BEFORE] = first
    for i in range(1, size):
        colours[np.uint64(_BEFORE + i)] = first_colour(level[np.uint64(i - 1)], level[np.uint64(i)])
    for i in range(LANES):
        colours[np.uint64(_BEFORE + size + i)] = _OUTSIDE


@inline
def first_colour(left: Word, fingerprint: Word) -> Word:
    """One round of alphabet reduction: the lowest bit that differs, and its value."""
    place = trailing_zeros(left ^ fingerprint)
    value = (fingerprint >> (place & np.uint64(63))) & _ONE
    return np.uint64(2) * place + value


@inline
def _not(truths: Lanes) -> Lanes:
    return truths ^ _TRUE


@inline
def _anchors(marked: Lanes) -> Lanes:
    """1 for each anchor, else 0. A lone symbol after a run is no anchor: it joins the run."""
    inside = marked < _OUTSIDE
    repeats = (marked & _OUTSIDE) == _REPEAT
    next_repeats = neighbours(repeats, 1)
    in_stretch = inside & _not(repeats | next_repeats)
    in_pair = in_stretch & neighbours(in_stretch, 1)
    starts_stretch = in_pair & _not(neighbours(in_stretch, -1))
    starts_run = next_repeats & _not(repeats)
    landmarks = _landmarks(_three_colours(marked, inside)) & in_pair & neighbours(in_pair, -2)
    return (starts_stretch | starts_run | landmarks) & 1


@inline
def _three_colours(marked: Lanes, inside: Lanes) -> Lanes:
    """Reduce the first colours to 0, 1 and 2."""
    colours = marked & ((marked < _REPEAT) | 1)
    # Four rounds take any 64-bit fingerprints down to six values. A count that depended on the data
    # would let a distant symbol move a cut.
    colours = _reduced(_reduced(_reduced(colours)))
    colours = colours | (_not(inside) & _NO_COLOUR)
    colours = _without(colours, 3)
    colours = _without(colours, 4)
    return _without(colours, 5)


@inline
def _reduced(colours: Lanes) -> Lanes:
    """A further round, as `first_colour`. Where no bit differs, the lowest counts."""
    differing = colours ^ neighbours(colours, -1)
    lowest_differing = differing & (_not(differing) + 1)
    bit = lowest_differing | ((differing == 0) & 1)
    # Each mask gives one binary digit of the bit's place.
    twice_place = ((bit & 0x55) == 0) & 2
    twice_place = twice_place | (((bit & 0x33) == 0) & 4)
    twice_place = twice_place | (((bit & 0x0F) == 0) & 8)
    value = ((colours & bit) == bit) & 1
    return twice_place | value


@inline
def _without(colours: Lanes, high: int) -> Lanes:
    """Replace the colour `high` with the lowest that neither neighbour has."""
    left = neighbours(colours, -1)
    right = neighbours(colours, 1)
    zero_is_taken = (left == 0) | (right == 0)
    one_is_taken = (left == 1) | (right == 1)
    lowest_free = zero_is_taken & ((one_is_taken & 1) + 1)
    return colours ^ ((colours == high) & (lowest_free ^ high))


@inline
def _landmarks(colours: Lanes) -> Lanes:
    """The maxima, and the minima that touch no maximum: two or three apart."""
    rises = neighbours(colours, -1) < colours
    falls = colours < neighbours(colours, -1)
    maxima = rises & neighbours(falls, 1)
    lone_minima = neighbours(falls, -1) & falls & neighbours(rises, 1) & neighbours(rises, 2)
    return maxima | lone_minima
