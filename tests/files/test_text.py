import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_sfm.errors import StreamSFMError
from tests.files.reading import RECORDS, read, read_piped, steps, tsv

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@given(st.sampled_from(ENCODINGS), st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]), steps)
def test_any_encoding_and_line_end_gives_the_clean_records(encoding, line_end, step):
    content = tsv().replace("\n", line_end).encode(encoding)
    assert read(content).records == RECORDS
    assert read_piped(content, step).records == RECORDS


def test_windows_1252_is_announced_once_with_the_flag(caplog):
    read_piped(tsv().encode("cp1252"), 7)
    assert caplog.text.count("reading it as Windows-1252") == 1
    assert "--encoding" in caplog.text


def test_a_stray_byte_leaves_the_utf_8_around_it():
    content = tsv([("a", "naïve café")]).encode().replace("é".encode(), b"\xe9")
    assert read(content).records == [("a", "naïve café")]


def test_a_named_encoding_is_used_and_its_bad_bytes_reject_their_row():
    assert read(tsv([("a", "привет")]).encode("cp1251"), "t", "--encoding=cp1251").records == [
        ("a", "привет")
    ]
    found = read(b"label\ttext\na\tone\nb\ttw\xffo\na\tthree\n", "t", "--encoding=utf-8")
    assert found.column("texts") == ["one", "three"]
    assert "not valid in its encoding" in found.reasons[3]


def test_joined_files_lose_their_repeated_marks_and_headers():
    assert read(tsv().encode("utf-8-sig") * 2).records == RECORDS * 2


@pytest.mark.parametrize(
    ("name", "content", "line"),
    [
        ("t.tsv", "label\ttext\na\tone\nb\t{}\na\ttwo\n", 3),
        ("t.txt", "a one\nb {}\na two", 2),
        ("t.jsonl", '{"label":"a","text":"one"}\n{}\n{"label":"a","text":"two"}', 2),
        ("t.fasta", ">1 a\none\n>2 b\nAC\n{}\n>3 a\ntwo\n", 3),
    ],
)
def test_a_line_over_the_limit_is_rejected_and_the_rest_is_read(name, content, line):
    found = read(content.replace("{}", "x" * (3 << 19)), name, "--max-record-bytes=1000000")
    assert found.records == [("a", "one"), ("a", "two")]
    assert found.reasons == {line: "the record is over 1,000,000 bytes (see --max-record-bytes)"}


def test_a_long_line_under_the_limit_is_whole():
    records = [("a", "one"), ("b", "xy" * 3_000_000), ("a", "two")]
    assert read(tsv(records)).records == records


def test_a_line_that_never_ends_stops_the_reading(monkeypatch):
    monkeypatch.setattr("stream_sfm.files.text._ENDLESS", 1 << 23)
    with pytest.raises(StreamSFMError, match="a line has no end"):
        read(gzip.compress(b"x" * (17 << 20), 1), "t.gz", "--max-record-bytes=1000000")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("привет, как твои дела сегодня вечером", "cp1251"),
        ("明日の会議は十時からです。", "shift_jis"),
    ],
)
def test_another_encoding_is_suggested(text, encoding, caplog):
    content = tsv([("a", text)] * 5).encode(encoding)
    read(content)
    suggested = caplog.text.split("try --encoding ")[1].split(",")[0]
    assert read(content, "t", "--encoding", suggested).records == [("a", text)] * 5
