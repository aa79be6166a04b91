import textwrap

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_sfm.errors import StreamSFMError
from tests.files.reading import RECORDS, any_texts, labels, read, read_piped, steps

LINES = "".join(f"{label} {text}\n" for label, text in RECORDS)
line_texts = any_texts.map(lambda text: text.replace("\n", "").replace("\r", "").strip())
records = st.lists(st.tuples(labels, line_texts), min_size=1, max_size=6)


@given(records, steps)
def test_labelled_lines_are_read_back(records, step):
    content = "".join(f"{label} {text}\n" for label, text in records)
    flags = ["--format=text", "--label=1", "--encoding=utf-8"]
    assert read_piped(content, step, *flags).records == records


@given(records, steps)
def test_fasttext_lines_are_read_back(records, step):
    content = "".join(f"__label__{label} {text}\n" for label, text in records)
    assert read_piped(content, step, "--encoding=utf-8").records == records


@given(st.lists(st.tuples(labels, st.text("ACGT", min_size=1)), min_size=1), steps, steps)
def test_wrapped_fasta_is_read_back(records, width, step):
    content = "".join(
        f">s{n} {label} more\n{textwrap.fill(text, width)}\n"
        for n, (label, text) in enumerate(records)
    )
    found = read_piped(content, step, "--label=2")
    assert found.records == read(content, "t", "--label=2").records == records
    assert found.column("ids") == [f"s{n}" for n in range(len(records))]


def test_the_first_word_is_the_label_only_where_labels_are_needed():
    assert read(LINES, "t.log").records == RECORDS
    assert read(LINES, "t.log", need_labels=False).column("texts") == LINES.splitlines()


@pytest.mark.parametrize("start", ["user{n}", "2024-03-01"])
def test_a_first_word_that_is_no_label_is_refused(start):
    with pytest.raises(StreamSFMError, match=r"word 1 does not look like a label.*--label-pattern"):
        read("".join(f"{start.format(n=n)} did thing {n}\n" for n in range(30)), "t.log")


@pytest.mark.parametrize(
    ("flag", "text"),
    [
        (r"--label-pattern=\[(\w+)\]", "12:00 disk full"),
        (r"--label-pattern=WARN|INFO", "12:00 [ ] disk full"),
        (r"--label-pattern=^\S+ \[(\w+)\] .*$", "12:00 [ ] disk full"),
        (r"--label-pattern=\[(?P<label>\w+)\] (?P<text>.*)", "disk full"),
    ],
)
def test_a_pattern_takes_the_label_out_of_the_text(flag, text):
    found = read("12:00 [WARN] disk full\nno level here\n", "t.log", flag)
    assert found.records == [("WARN", text), (None, "no level here")]


def test_a_pattern_that_never_matches_is_an_error():
    with pytest.raises(StreamSFMError, match="matches none"):
        read(LINES, "t.log", "--label-pattern=level=(.)")


def test_a_column_flag_is_not_ignored():
    with pytest.raises(StreamSFMError, match="no column for --label kind"):
        read(LINES, "t.log", "--label=kind")


def test_several_fasttext_labels_need_the_flag():
    content = "__label__a __label__b one\n__label__b two __label__c\nthree\n__label__c four\n"
    with pytest.raises(StreamSFMError, match=r"line 1: .* several labels.*--first-label"):
        read(content)
    expected = [("a", "one"), ("b", "two"), (None, "three"), ("c", "four")]
    assert read(content, "t", "--first-label").records == expected
    assert read(content, need_labels=None).column("texts") == [text for _, text in expected]


def test_fasta_labels_from_the_only_word_or_a_pattern():
    found = read(">1\nAC\n>0\nGT\n" * 2)
    assert (found.records, found.column("ids")) == ([("1", "AC"), ("0", "GT")] * 2, [1, 2, 3, 4])
    assert read(">a|x\nAC\n", "t", r"--label-pattern=\|(.*)").records == [("x", "AC")]


def test_fasta_entries_that_lack_a_part_are_rejected():
    found = read("ACGT\n>s1 a\n>s2 b\n; a comment\nAC GT\n\nTT\n", "t.fa")
    assert found.records == [("b", "ACGTTT")]
    assert found.reasons == {1: "the sequence has no header", 2: "the header has no sequence"}


@pytest.mark.parametrize(
    ("content", "line"), [("one\n\ntwo\n", 2), ("\none\n", 1), ("a\n\n", None)]
)
def test_a_blank_line_that_shifts_the_ids_is_mentioned(content, line, caplog):
    read(content, need_labels=None)
    assert (
        (f"line {line} and maybe others: a blank" in caplog.text)
        if line
        else "blank" not in caplog.text
    )
