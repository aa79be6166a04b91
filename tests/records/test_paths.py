import json

from hypothesis import given
from hypothesis import strategies as st

from stream_sfm.records.paths import leaves, pick

STEPS = st.lists(st.tuples(st.text("ab./0", max_size=4), st.sampled_from(["object", "string"])))


@given(STEPS.filter(lambda steps: 0 < len(steps) < 8))
def test_a_value_is_found_by_its_keys_joined_with_dots(steps):
    value = 0
    for key, kind in steps[:0:-1]:
        value = json.dumps({key: value}) if kind == "string" else {key: value}
    body, path = {steps[0][0]: value}, ".".join(key for key, _ in steps)
    assert pick([body, {}], path) == [0, None]
    assert leaves(body)[path] == 0
