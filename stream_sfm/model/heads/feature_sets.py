"""What a model makes of a string. It keeps the set that it was learned with, by its number."""

from typing import NamedTuple

from stream_sfm.embed.esp import FULL_HEIGHT
from stream_sfm.embed.patterns import PatternChoice


class FeatureSet(NamedTuple):
    """The choices of patterns in which releases differ."""

    patterns: PatternChoice
    longest_sfm_node: int
    sparse_sfm: bool  # see maps/tail.py; or else maps/pool.py
    has_length: bool  # among the position head's patterns
    number_widths: int  # how many of the numbers head's widths it uses
    numbers_length: float  # of that head's vector, for one number
    careful: bool  # with young classes, repeated records and far targets: see blend.py
    spares_foreseen: bool  # it learns less from a label that it was sure of: see step.py


_FIRST = FeatureSet(
    patterns=PatternChoice(FULL_HEIGHT, (2, 3, 5), 8),
    longest_sfm_node=6,
    sparse_sfm=False,
    has_length=False,
    number_widths=6,
    numbers_length=0.5,
    careful=False,
    spares_foreseen=False,
)
_SECOND = _FIRST._replace(
    patterns=PatternChoice(2, (2, 3, 5), 8), longest_sfm_node=3, sparse_sfm=True, has_length=True
)
_THIRD = _SECOND._replace(
    patterns=PatternChoice(1, (2, 4, 0), 7, windows_kept=256),
    number_widths=9,
    numbers_length=0.65,
    careful=True,
    spares_foreseen=True,
)
FEATURE_SETS = {1: _FIRST, 2: _SECOND, 3: _THIRD}
# The heads that a model of each set never has. The others depend on its settings and fields.
HEADS_LEFT_OUT = {
    1: {"novelty", "centroids"},
    2: {"novelty", "centroids"},
    3: {"categories", "symbols"},
}
NEWEST_FEATURE_SET = max(FEATURE_SETS)
