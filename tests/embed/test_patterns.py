from itertools import pairwise

from hypothesis import given
from hypothesis import strategies as st

from stream_sfm.embed.patterns import find_patterns, new_patterns, new_scratch, room_needed
from stream_sfm.embed.symbols import to_symbols
from tests.embed import plain


def groups_of(strings):
    room = room_needed(len(strings), sum(map(len, strings)))
    found = new_patterns(len(strings), room)
    find_patterns(to_symbols(strings), 8, True, new_scratch(max(map(len, strings))), found)
    assert found.bounds[-1, -1] <= room
    return [
        [
            dict(zip(found.fingerprints[a:b].tolist(), found.counts[a:b], strict=True))
            for a, b in spans
        ]
        for spans in map(pairwise, found.bounds)
    ]


@given(st.lists(plain.strings, min_size=1, max_size=3))
def test_patterns_equal_their_twin(strings):
    assert groups_of(strings) == [plain.patterns(string) for string in strings]


def test_substrings_ignore_case_and_shapes_ignore_digits_too():
    lower, upper, other = groups_of(["ошибка 404 here", "ОШИБКА 404 HERE", "ошибка 503 here"])
    assert lower[0] != upper[0]
    assert lower[1] == upper[1] != other[1]
    assert lower[2] == upper[2] == other[2]
