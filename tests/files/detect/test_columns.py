import logging

import pytest

from stream_sfm.errors import StreamSFMError
from tests.files.reading import RECORDS, read

WORDS = [f"word{number} " * 8 + "end" for number in range(30)]


def rows(header, pattern):
    body = (pattern.format(n=n, text=text, kind="ab"[n % 2]) for n, text in enumerate(WORDS))
    return "\n".join([header, *body])


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("id,Message,Class", "{n},{text},{kind}"),
        ("summary,reviewText,user_id,verdict", "{text}!,{text},{kind},{kind}"),
        ("line,payload,verdict", "{n},{text},{kind}"),
        ("num,name,p,formula", "{n},name{n},{kind},{text}"),
        ("when,verdict,entry", "2024-03-01,{kind},{text}"),
        ("", "{kind},   name-{n},    {text}"),
    ],
)
def test_plain_columns_are_found(header, pattern):
    assert read(rows(header, pattern), "t.csv").records == [
        ("ab"[n % 2], text) for n, text in enumerate(WORDS)
    ]


def test_the_choice_is_announced(caplog):
    caplog.set_level(logging.INFO, "stream_sfm")
    read(rows("ID,Message,verdict", "{n},{text},{kind}"), "t.csv")
    assert "text from 'Message', label from 'verdict', id from 'ID'" in caplog.text


@pytest.mark.parametrize(
    ("header", "pattern", "flags", "message"),
    [
        ("text,kind,active", "{text},{kind},1", [], "label could be 'kind' or 'active'.*--label"),
        ("one,two,label", "{text},{text},{kind}", [], "text could be 'one' or 'two'.*--text"),
        ("message,body,label", "{text},x,{kind}", [], "text could be 'message' or 'body'"),
        ("id,text", "{n},{text}", [], "found no label column"),
        ("label,text", "{kind},{text}", ["--text=words"], "no column 'words' for --text"),
        ("label,text,text", "{kind},{text},x", ["--text=text"], "several columns are called"),
        ("label,text", "{kind},{text}", ["--text=1", "--label=label"], "the same column"),
    ],
)
def test_doubt_stops_with_the_flag_and_the_columns(header, pattern, flags, message):
    with pytest.raises(StreamSFMError, match=message) as caught:
        read(rows(header, pattern), "t.csv", *flags)
    assert f"\n  2: {header.split(',')[1]}, such as" in str(caught.value)


@pytest.mark.parametrize("label", ["HIV_active", "hiv active", "3"])
def test_a_column_is_named_in_any_case_or_by_number(label):
    found = read(rows("formula,kind,HIV_active", "{text},x,{kind}"), "t.csv", "--label", label)
    assert found.records[1] == ("b", WORDS[1])


def test_weights_and_times_are_read_only_when_asked_for():
    content = "text,label,weight,timestamp\none,a,2.5,1700000000\ntwo,b,,1700000001\n"
    (block,) = read(content, "t.csv").blocks
    assert (block.weights, block.times) == (None, None)
    (block,) = read(content, "t.csv", "--weight=weight", need_times=True).blocks
    assert (block.weights, block.times) == ([2.5, 1.0], [1700000000, 1700000001])


def test_optional_labels_are_taken_only_where_plain():
    assert read(rows("text,label", "{text},{kind}"), need_labels=False).records[0][0] == "a"
    unsure = rows("text,country,n", "{text},{kind},{n}")
    assert set(read(unsure, need_labels=False).column("labels")) == {None}


def test_unused_labels_are_not_read():
    content = "label\ttext\n" + "".join(f"{'x' * 2000}\t{text}\n" for _, text in RECORDS)
    assert read(content, need_labels=None).records == [(None, text) for _, text in RECORDS]


@pytest.mark.parametrize("name", ["label_id", "Class Index", "labelId", "class_idx"])
def test_a_numbered_label_is_likelier_than_another_column(name):
    assert read(rows(f"text,{name},source", "{text},{kind},web"), "t.csv").records[1][0] == "b"


def test_a_numbered_category_is_a_candidate():
    assert read(rows("text,category_id,user_id", "{text},{kind},7"), "t.csv").records[1][0] == "b"
    with pytest.raises(StreamSFMError, match="could be 'category_id' or 'source'"):
        read(rows("text,category_id,source", "{text},{kind},web"), "t.csv")


@pytest.mark.parametrize("cell", ["Monday", "Jun", "240314", "train"])
def test_a_day_or_a_split_is_no_label(cell):
    with pytest.raises(StreamSFMError, match="found no label column"):
        read(rows("text,other", "{text}," + cell), "t.csv")


@pytest.mark.parametrize("missing", ["NA", "NULL", "\\N", "nan", "None"])
def test_a_missing_label_is_mentioned_and_can_be_declared(missing, caplog):
    content = f"text,label\none,a\ntwo,{missing}\n"
    assert read(content, "t.csv", "--missing-label", missing).column("labels") == ["a", None]
    assert "--missing-label" not in caplog.text
    assert read(content, "t.csv").column("labels") == ["a", missing]
    assert f"The label {missing} counts as a class" in caplog.text
