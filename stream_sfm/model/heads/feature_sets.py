"""What a model makes of a string. It keeps the set that it was learned with, by its number."""

from typing import NamedTuple

from stream_sfm.embed.esp import FULL_HEIGHT


class FeatureSet(NamedTuple):
    height: int  # of the highest ESP nodes; those above the second level seldom come twice
    longest_sfm_node: int
    sparse_sfm: bool  # see maps/tail.py; or else maps/pool.py
    has_length: bool  # among the position head's patterns


FEATURE_SETS = {1: FeatureSet(FULL_HEIGHT, 6, False, False), 2: FeatureSet(2, 3, True, True)}
NEWEST_FEATURE_SET = max(FEATURE_SETS)
