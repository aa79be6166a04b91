import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_sfm.errors import StreamSFMError
from tests.files.reading import RECORDS, any_texts, labels, read, read_piped, steps, tsv


def table(rows, header=("label", "text"), **dialect):
    file = io.StringIO()
    csv.writer(file, **dialect).writerows([header, *rows] if header else rows)
    return file.getvalue()


CLEAN = table(RECORDS)
UNUSUAL = table(RECORDS, ("v1", "v2"))
SAVED_AS = {
    "semicolons": table(RECORDS, delimiter=";"),
    "bars": table(RECORDS, delimiter="|"),
    "tabs": table(RECORDS, delimiter="\t"),
    "quoted tabs": table(RECORDS, delimiter="\t", quoting=csv.QUOTE_ALL),
    "all quoted": table(RECORDS, quoting=csv.QUOTE_ALL),
    "separator line": "sep=;\n" + table(RECORDS, delimiter=";"),
    "blank rows": "\n" + CLEAN.replace("\r\n", "\n\n  \n,\n"),
    "title": "Messages, March\n\n" + CLEAN,
    "padded title": "Export date,\n,\n" + CLEAN,
    "details above": "Exported:,2024-03-01\nRows:,8\n" + CLEAN,
    "comments above": "# a log\n# of messages\n" + CLEAN,
    "title and unusual names": "Log\n" + UNUSUAL,
    "title and no header": "Monthly report,\n\n" + table(RECORDS, None),
    "unusual names": UNUSUAL,
    "no header": table(RECORDS, None),
    "no header, label last": table([row[::-1] for row in RECORDS], None, delimiter=";"),
    "other case": table(RECORDS, (" LABEL ", "Text")),
    "other order": table([row[::-1] for row in RECORDS], ("text", "label")),
    "index": table([(n, *row) for n, row in enumerate(RECORDS)], ("", "kind", "words")),
    "padded": "label , text\n" + "".join(f'{label} ,  "{text}" \n' for label, text in RECORDS),
    "padded tabs": tsv([(f" {label} ", f" {text}  ") for label, text in RECORDS]),
    "empty columns": UNUSUAL.replace("\r\n", ",,,\n"),
    "empty columns below": "label,text\n" + table(RECORDS, None).replace("\r\n", ",\n"),
    "empty columns below unusual names": "v1,v2\n" + table(RECORDS, None).replace("\r\n", ",\n"),
    "empty columns above": "v1,v2,,\n" + table(RECORDS, None),
    "no last line end": CLEAN.rstrip(),
}


@pytest.mark.parametrize("name", ["t.csv", "t.txt"])
@pytest.mark.parametrize("form", SAVED_AS)
def test_every_way_of_saving_gives_the_clean_records(form, name):
    found = read(SAVED_AS[form], name)
    assert (found.records, found.rejects) == (RECORDS, [])
    assert found.column("ids") == list(range(1, len(RECORDS) + 1))


cell_texts = any_texts.map(lambda text: text.replace("\r", "").replace("\ufeff", "").strip())


@given(
    st.lists(st.tuples(labels, cell_texts), min_size=1, max_size=8),
    st.sampled_from(",;\t|"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    steps,
)
def test_what_the_csv_module_writes_is_read_back(records, separator, quoting, step):
    content = table(records, delimiter=separator, quoting=quoting)
    assert read(content, "t.csv", "--encoding=utf-8").records == records
    assert read_piped(content, step, "--quoting", "--encoding=utf-8").records == records


STRAY = [
    ("ham", '"never closed'),
    ("spam", "plain"),
    ("ham", 'a 12" record'),
    ("ham", '"Hello" she said'),
    ("spam", '"opens here'),
    ("ham", "between"),
    ("spam", 'closes here"'),
    ("ham", 'at the end "'),
    ("ham", '"and one more'),
]


@pytest.mark.parametrize(
    ("separator", "records"), [(",", STRAY), ("\t", STRAY), ("\t", STRAY[4:7] + STRAY[1:2])]
)
def test_stray_quotes_are_text_and_swallow_no_rows(separator, records):
    assert read(tsv(records).replace("\t", separator), "t.csv").records == records


def test_quotes_around_a_text_stay_in_a_tsv_that_does_not_quote():
    records = [("ham", '"all in quotes"'), *RECORDS]
    assert read(tsv(records)).records == records
    assert read(tsv(records), "t", "--quoting").records[0] == ("ham", "all in quotes")


def test_quoted_line_ends_keep_later_line_numbers_right():
    found = read('label,text\r\na,"one\r\n\r\ntwo, three"\r\nb\r\nb,four\r\n', "t.csv")
    assert found.records == [("a", "one\r\n\r\ntwo, three"), ("b", "four")]
    assert found.reasons == {5: "the row has 1 cell, not 2"}


def test_a_large_file_with_quoted_line_ends_across_chunks():
    records = [(f"c{n % 3}", f'line {n}\n"said", {"x" * (n % 90)}.') for n in range(12_000)]
    found = read(table([*records, ("x" * 2000, "bad label"), *records]), "t.csv")
    assert found.records == records * 2
    assert list(found.reasons) == [24_002]


def test_a_quoted_cell_may_have_long_lines():
    records = [*RECORDS, ("ham", "x" * 100_000 + "\n" + "y, z\n" * 50_000 + "end"), *RECORDS]
    content = table(records).encode()
    assert read_piped(content, content.index(b"x\n") + 2).records == records


def test_a_short_row_and_a_long_one_do_not_cancel_out():
    found = read(tsv() + "spam\nham\tone\ttwo\nham\tlast\n")
    assert found.records == [*RECORDS, ("ham", "last")]
    assert found.column("ids")[-1] == 11
    assert [reject["content"] for reject in found.rejects] == ["spam", "ham\tone\ttwo"]


def test_empty_cells_are_no_label_and_an_empty_text():
    assert read("label,text\n,one\na,\nb, two \n", "t.csv").records == [
        (None, "one"),
        ("a", ""),
        ("b", " two "),
    ]


def test_cells_under_no_name_are_left_out_with_a_warning(caplog):
    found = read(UNUSUAL.replace("\r\n", ",,\n") + "ham,one,two,three\n", "t.csv")
    assert found.records == [*RECORDS, ("ham", "one")]
    assert "line 10 and maybe others: cells in columns that have no name" in caplog.text


@pytest.mark.parametrize(
    "rows", ["ham,hi\nspam,win a prize now\n", "message,hi\nalert,fire\nmessage,bye\n"]
)
def test_a_first_record_is_not_taken_for_a_header(rows):
    expected = [tuple(line.split(",")) for line in rows.splitlines()]
    assert read(rows, "t.csv", "--label=1", "--text=2").records == expected


def test_flags_overrule_the_detection():
    assert read("a:b\nc:d\n", "t", "--separator=:", "--header", "--text=2").records == [("c", "d")]
    assert len(read(CLEAN, "t.csv", "--no-header").records) == len(RECORDS) + 1


def test_one_column_keeps_its_commas():
    found = read('text\none, two\n"three, four"\n""\n', "t.csv", need_labels=None)
    assert found.column("texts") == ["one, two", "three, four", ""]


@pytest.mark.parametrize("content", ["", "\n \n", "label,text\n", "sep=;\n"])
def test_no_records_is_an_error_where_labels_are_needed(content):
    with pytest.raises(StreamSFMError, match="there are no records"):
        read(content, "t.csv")
    assert read(content, "t.csv", need_labels=None).records == []


row_like = st.lists(st.sampled_from(["ham,x", "7,y,spam", '"', "", '\\"', "a\r"]), min_size=1)
standard_texts = st.one_of(cell_texts, row_like.map(lambda lines: "<" + "\n".join(lines) + ">"))


@given(
    st.lists(st.tuples(labels, standard_texts), min_size=1, max_size=6),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    steps,
)
def test_valid_csv_reads_as_the_csv_module_reads_it(records, quoting, step):
    content = table(records, quoting=quoting)
    expected = list(map(tuple, csv.reader(io.StringIO(content, newline=""))))[1:]
    assert read(content, "t.csv", "--encoding=utf-8").records == expected
    assert read_piped(content, step, "--format=csv", "--encoding=utf-8").records == expected


@pytest.mark.parametrize("lines", [2, 100_000])
def test_a_quoted_cell_may_look_like_rows(lines, caplog):
    records = [*RECORDS, ("ham", "it prints:\n" + "spam,toner is low\n" * lines + "ham,end")]
    assert read(table(records), "t.csv").records == records
    assert "line 10 and maybe others: a quoted cell has lines that look like rows" in caplog.text


@pytest.mark.parametrize("text", ['it says "no", twice', 'ends in "quotes"', 'a\\b "c"\nham,d\\'])
@pytest.mark.parametrize("before", [1, 3000])
def test_backslash_escapes_are_found(text, before):
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    content = table(RECORDS * before) + f'ham,"{escaped}"\nspam,C:\\temp\n'
    found = read(content, "t.csv")
    assert found.records == [*RECORDS * before, ("ham", text), ("spam", "C:\\temp")]


def test_a_backslash_in_valid_csv_is_text():
    records = [("ham", "a, C:\\"), ("spam", 'say \\"hi\\"')]
    assert read(table(records), "t.csv").records == records


@pytest.mark.parametrize(
    ("header", "answers"),
    [
        ("comment\tWould you recommend us to a friend?", ["yes", "no"]),
        ("What went well or badly on your visit?\tWould you come back to us?", ["yes", "no"]),
        ("remark\tMinutes spent waiting, to the nearest five", ["5", "10"]),
    ],
)
def test_a_long_name_does_not_hide_the_header(header, answers):
    records = [(answers[n % 2], f"the soup was cold on day {n}") for n in range(20)]
    rows = "".join(f"{text}\t{label}\n" for label, text in records)
    assert read(f"{header}\n{rows}", "t.tsv").records == records
    assert read(rows, "t.tsv").records == records
