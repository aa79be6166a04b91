from itertools import pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from stream_sfm.embed.patterns import find_patterns, new_pattern_scratch, new_patterns, room_needed
from stream_sfm.embed.symbols import code_points
from tests.embed import plain


def groups_of(strings, height=64):
    room = room_needed(len(strings), sum(map(len, strings)))
    found, scratch = new_patterns(room), new_pattern_scratch(max(map(len, strings)))
    bounds, groups = np.zeros(4, np.int64), []
    for string in strings:
        bounds[0] = bounds[-1]
        find_patterns(code_points(string), height, 8, scratch, found, bounds)
        spans = (slice(*span) for span in pairwise(bounds))
        groups.append(
            [dict(zip(found.fingerprints[s].tolist(), found.counts[s], strict=True)) for s in spans]
        )
    assert bounds[-1] <= room
    return groups


@given(st.lists(plain.strings, min_size=1, max_size=3), st.sampled_from([2, 64]))
def test_patterns_equal_their_twin(strings, height):
    assert groups_of(strings, height) == [plain.patterns(one, height)[:3] for one in strings]


def test_substrings_ignore_case_and_shapes_ignore_digits_too():
    lower, upper, other = groups_of(["ошибка 404 here", "ОШИБКА 404 HERE", "ошибка 503 here"])
    assert lower[0] != upper[0]
    assert lower[1] == upper[1] != other[1]
    assert lower[2] == upper[2] == other[2]
