"""What a model makes of a string. It keeps the set that it was learned with, by its number."""

from typing import NamedTuple

from stream_sfm.embed.esp import FULL_HEIGHT


class FeatureSet(NamedTuple):
    """The choices of patterns in which releases differ."""

    height: int  # of the highest ESP nodes; those above the second level seldom come twice
    longest_sfm_node: int
    sparse_sfm: bool  # see maps/tail.py; or else maps/pool.py
    has_length: bool  # among the position head's patterns


FEATURE_SETS = {
    1: FeatureSet(height=FULL_HEIGHT, longest_sfm_node=6, sparse_sfm=False, has_length=False),
    2: FeatureSet(height=2, longest_sfm_node=3, sparse_sfm=True, has_length=True),
}
NEWEST_FEATURE_SET = max(FEATURE_SETS)
