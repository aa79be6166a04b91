import pytest

from tests.files.reading import json_lines, read, tsv


def test_one_label_has_one_spelling():
    cells = ["1", "1.0", " 1 ", "1.00E+00", "007", "1.5", "1e5", "NA", "e\u0301", ""]
    found = read(tsv([(label, "text") for label in cells]))
    assert found.column("labels") == ["1", "1", "1", "1", "007", "1.5", "1e5", "NA", "é", None]


def test_typed_labels_have_that_spelling_too():
    values = [1, 1.0, "1", [1], True, 0, False, None, float("nan"), [], ""]
    found = read(json_lines({"label": label, "text": "x"} for label in values))
    assert found.column("labels") == ["1", "1", "1", "1", "true", "0", "false", *[None] * 4]


def test_labels_that_differ_by_case_get_one_warning(caplog):
    found = read(tsv([("spam", "a"), ("Spam", "b"), ("Spam", "c")]))
    assert found.column("labels") == ["spam", "Spam", "Spam"]
    assert caplog.text.count("'spam' and 'Spam' differ only by case") == 1


@pytest.mark.parametrize("other", ["spam.", "ｓｐａｍ"])
def test_labels_that_look_the_same_get_a_warning(other, caplog):
    read(tsv([("spam", "a"), (other, "b")]))
    assert f"'spam' and '{other}' differ only by" in caplog.text


def test_an_empty_text_is_a_record_with_a_warning(caplog):
    assert read(tsv() + "broken\nTotal\t\n").records[-1] == ("Total", "")
    assert "line 11 and maybe others: an empty text counts as a record" in caplog.text


def test_an_id_in_a_cell_loses_its_padding():
    assert read("id,text,label\n a ,one,x\nb,two,y\n", "t.csv").column("ids") == ["a", "b"]


def test_ids_come_as_given_or_are_rejected():
    ids = [7, " a ", 8.0, None, 2**70, [1]]
    found = read(json_lines({"id": one, "text": "x", "label": "a"} for one in ids))
    assert found.column("ids") == [7, " a ", 8, None]
    assert list(found.reasons) == [5, 6]


@pytest.mark.parametrize("weight", ["-1", "nan", "inf", "n/a", '"1,5"'])
def test_a_bad_weight_rejects_its_row(weight):
    found = read(f"text,label,w\none,a,2\ntwo,b,{weight}\n", "t.csv", "--weight=w")
    assert found.column("weights") == [2]
    assert "weight must be a number" in found.reasons[3]


@pytest.mark.parametrize(
    "content",
    [
        "id,text,label\n1,one,\n1,,a\n",
        json_lines([{"id": 1, "text": "one"}, {"id": 1, "label": "a"}]),
    ],
)
def test_a_late_label_needs_no_text_when_those_are_expected(content):
    assert read(content, late_labels=True).records == [(None, "one"), ("a", None)]
