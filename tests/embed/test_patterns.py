from itertools import pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from stream_sfm.embed.patterns import find_patterns, new_pattern_scratch, new_patterns, room_needed
from stream_sfm.embed.symbols import code_points
from stream_sfm.model.heads.feature_sets import FEATURE_SETS
from tests.embed import plain

CHOICES = [features.patterns for features in FEATURE_SETS.values()]


def groups_of(strings, choice=CHOICES[-1]):
    room = room_needed(len(strings), sum(map(len, strings)))
    found, scratch = new_patterns(room), new_pattern_scratch(max(map(len, strings)))
    bounds, groups = np.zeros(4, np.int64), []
    for string in strings:
        bounds[0] = bounds[-1]
        find_patterns(code_points(string), choice, scratch, found, bounds)
        spans = (slice(*span) for span in pairwise(bounds))
        groups.append(
            [dict(zip(found.fingerprints[s].tolist(), found.counts[s], strict=True)) for s in spans]
        )
    assert bounds[-1] <= room
    return groups


@given(
    st.lists(plain.strings, min_size=1, max_size=3),
    st.sampled_from([*CHOICES, CHOICES[-1]._replace(windows_kept=5)]),
)
def test_patterns_equal_their_twin(strings, choice):
    assert groups_of(strings, choice) == [plain.patterns(one, *choice)[:3] for one in strings]


def test_two_long_texts_keep_the_same_few_of_the_windows_that_they_share():
    letters = "".join(map(chr, np.random.default_rng(0).integers(0x4E00, 0x9000, 9000)))
    (_, _, one), (_, _, other) = groups_of([letters[:6000], letters[3000:]])
    assert 200 < len(one) < 320
    assert len(one.keys() & other.keys()) > 0.4 * len(one)


def test_substrings_ignore_case_and_shapes_ignore_digits_too():
    lower, upper, other = groups_of(["ошибка 404 here", "ОШИБКА 404 HERE", "ошибка 503 here"])
    assert lower[0] != upper[0]
    assert lower[1] == upper[1] != other[1]
    assert lower[2] == upper[2] == other[2]
