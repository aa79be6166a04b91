import io
import pickle
import textwrap
from datetime import UTC, datetime

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_sfm.errors import StreamSFMError
from tests.files.reading import RECORDS, any_texts, labels, read, read_piped, steps
from tests.files.tickets import TICKETS

ARFF = "% made up\n@RELATION t\n@attribute 'the text' string\n@attribute class {a,b}\n\n@data\n"


@given(st.lists(st.tuples(labels, st.text("ACGT", min_size=1)), min_size=1), steps, steps)
def test_fastq_is_read_back_whatever_its_qualities_start_with(records, width, step):
    content = ""
    for n, (label, text) in enumerate(records):
        bases, qualities = (textwrap.fill(one, width) for one in (text, "@+"[n % 2] * len(text)))
        content += f"@r{n} {label}\n{bases}\n+\n{qualities}\n"
    assert read(content, "t", "--label=2").records == records
    assert read_piped(content, step, "--label=2", "--format=fastq").records == records


@pytest.mark.parametrize(
    ("ending", "message"),
    [
        ("@r2 b\nAC\n+\n", "cut short"),
        ("@r2 b\nAC\n+\nIII\n", "qualities do not match"),
        ("@r2 b\nAC\n@r3 a\n", r"no \+ line"),
        ("AC\n", "must start with @"),
    ],
)
def test_broken_fastq_stops_with_its_line(ending, message):
    with pytest.raises(StreamSFMError, match=f"line 5: .*{message}"):
        read("@r1 a\nACGT\n+\nIIII\n" + ending)


def test_comments_are_no_part_of_a_sequence():
    content = "# top\n>s0 a\n# reviewed\nAC\n; old\nGT\n>s1 b\nTT\n"
    assert read(content).records == [("a", "ACGT"), ("b", "TT")]


@given(st.lists(st.tuples(st.sampled_from("ab"), any_texts), min_size=1, max_size=5))
def test_arff_is_read_back(records):
    escapes = str.maketrans({"\\": "\\\\", "'": "\\'", "\n": "\\n", "\r": "\\r", "%": "\\%"})
    content = ARFF + "".join(f"'{text.translate(escapes)}', {label}\n" for label, text in records)
    assert read(content, "t", "--encoding=utf-8", "--text=the text").records == records


def test_arff_rows_may_be_sparse_unlabelled_or_broken():
    found = read(ARFF + '{0 "x, y"}\n{0 z,1 b}\nw,? % why\n\'open,a\nv\nu,b,{2}\n', "t.arff")
    assert found.records == [("a", "x, y"), ("b", "z"), (None, "w"), ("b", "u")]
    assert list(found.reasons) == [10, 11]


@pytest.mark.parametrize(
    ("name", "layout"),
    [
        ("t.txt", "__label__{label},{text}"),
        ("t.txt", '"__label__{label} {text}"'),
        ("t.txt", '__label__{label},"{text}"'),
        ("t.csv", "__label__{label} {text}"),
        ("t.csv", '"__label__{label} {text}"'),
    ],
)
def test_fasttext_lines_as_other_tools_write_them(name, layout):
    content = "".join(layout.format(label=label, text=text) + "\n" for label, text in TICKETS)
    assert read(content, name).records == TICKETS


def test_a_fasttext_label_that_is_missed_is_mentioned(caplog):
    read("__label__a one\n__label__b two\nthree,__label__a\n")
    assert "line 3 and maybe others: a __label__" in caplog.text


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def test_a_workbook_is_read_as_a_table():
    content = workbook(notes=[["made up"]], data=[["Messages"], [], ["label", "text"], *RECORDS])
    assert read(content, "t.xlsx").records == read_piped(content, 1 << 16).records == RECORDS


def test_a_workbook_has_numbers_dates_and_empty_cells():
    noon = datetime(2024, 3, 1, 12)
    content = workbook(s=[["time", "text", "label"], [noon, "a\nb", 1.0], [noon, 7, None]])
    found = read(content, "t.xlsx", need_times=True)
    assert found.records == [("1", "a\nb"), (None, "7")]
    assert found.column("times") == [noon.replace(tzinfo=UTC).timestamp()] * 2


def test_of_two_sheets_the_user_names_one():
    content = workbook(old=[["label", "text"], *RECORDS], new=[["label", "text"], *TICKETS])
    with pytest.raises(StreamSFMError, match="'old', 'new': name one with --sheet"):
        read(content, "t.xlsx")
    assert read(content, "t.xlsx", "--sheet=new").records == TICKETS
    with pytest.raises(StreamSFMError, match="not a workbook that can be read"):
        read(content[:-200], "t.xlsx")


@pytest.mark.parametrize(
    ("content", "what"),
    [
        (b"Obj\x01\x04\x14avro.codec", "an Avro container"),
        (pickle.dumps(RECORDS), "a Python pickle"),
        (b"SQLite format 3\0", "an SQLite database"),
        (b"ARROW1\0\0", "Arrow or Feather"),
        (b'<?xml version="1.0"?>\n<rows>\n<row/>\n</rows>\n', "XML"),
        (b"<!DOCTYPE html>\n<html>", "HTML"),
        (b"- text: one\n  label: a\n", "YAML"),
        (b"LOCUS       X1     20 bp    DNA\n", "GenBank"),
        (b"@HD\tVN:1.6\n", "SAM"),
    ],
)
def test_a_format_that_is_not_read_is_named(content, what):
    with pytest.raises(StreamSFMError, match=f"is {what}, which is not read"):
        read(content)


def test_arff_values_may_be_separated_by_tabs_and_followed_by_comments():
    rows = "'x, y'\tb\nz b\n{0 '5% off',1 b} % why {not}\n{0 w\t1 b}\nu,b,{2} % weighted\n"
    texts = ["x, y", "z", "5% off", "w", "u"]
    assert read(ARFF + rows, "t.arff").records == [("b", text) for text in texts]


def edited(content, change):
    book, file = openpyxl.load_workbook(io.BytesIO(content)), io.BytesIO()
    change(book)
    book.save(file)
    return file.getvalue()


def test_a_hidden_sheet_is_read_only_by_name():
    content = workbook(old=[["label", "text"], *RECORDS], new=[["label", "text"], *TICKETS])
    content = edited(content, lambda book: setattr(book["old"], "sheet_state", "hidden"))
    assert read(content, "t.xlsx").records == TICKETS
    assert read(content, "t.xlsx", "--sheet=old").records == RECORDS


def test_a_merged_cell_holds_for_each_of_its_rows():
    content = workbook(s=[["label", "text"], ["a", "one"], [None, "two"], [None, "three"]])
    content = edited(content, lambda book: book["s"].merge_cells("A2:A3"))
    assert read(content, "t.xlsx").column("labels") == ["a", "a", None]
