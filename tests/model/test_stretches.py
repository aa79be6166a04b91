import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_sfm.model.explain import Part
from stream_sfm.model.stretches import stretches


def found(text, *spans):
    parts = [Part(text[start:end], start, end, push) for start, end, push in spans]
    return [(one.text, one.start, one.push) for one in stretches(parts, {None: text}) if one.push]


def test_fragments_become_words():
    text = "win a prize"
    assert found(text, (6, 9, 1), (7, 11, 2), (0, 5, -1)) == [
        ("prize", 6, 3),
        ("win", 0, -0.75),
        ("a", 4, -0.25),
    ]


def test_a_letter_counts_wherever_it_stands_and_a_word_stands_once():
    assert found("ab cb cb", (1, 2, 3)) == [("cb", 3, 2), ("ab", 0, 1)]


def test_a_text_without_spaces_is_cut_where_the_push_turns():
    text = "ACACACACACAC" + "GATTACA" + "TGTGTGTGTGTG"
    assert found(text, (0, 12, -1), (12, 19, 7), (19, 31, -2))[0] == ("GATTACA", 12, 7)
    assert found("/data/invoices/deadbeef", (6, 14, 8)) == [("/invoices", 5, 8)]


@given(st.text("ab/ \n", max_size=60), st.data())
def test_no_visible_push_is_lost(text, data):
    places = st.lists(st.integers(0, len(text)), min_size=2, max_size=2).map(sorted)
    spans = [(*span, (-2) ** i) for i, span in enumerate(data.draw(st.lists(places, max_size=6)))]
    words = found(text, *spans)
    visible = sum(push for start, end, push in spans if text[start:end].strip())
    assert sum(push for _, _, push in words) == pytest.approx(visible, abs=1e-9)
    assert all(text.startswith(word, start) for word, start, _ in words)
