import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_sfm.errors import StreamSFMError
from tests.files.reading import (
    RECORDS,
    any_texts,
    json_lines,
    labels,
    objects,
    read,
    read_piped,
    steps,
)

WRITERS = {
    "lines": json_lines,
    "raw lines": lambda values: "\n".join(json.dumps(one, ensure_ascii=False) for one in values),
    "array": json.dumps,
    "indented array": lambda values: json.dumps(values, indent=2, ensure_ascii=False),
    "array of lines": lambda values: "[\n" + ",\n".join(map(json.dumps, values)) + ",\n]",
    "indented objects": lambda values: "\n".join(json.dumps(one, indent=1) for one in values),
}


@given(
    st.lists(st.tuples(labels, any_texts), min_size=1, max_size=6),
    st.sampled_from(list(WRITERS)),
    steps,
)
def test_what_json_writes_is_read_back_from_a_slow_pipe(records, form, step):
    assert read_piped(WRITERS[form](objects(records)), step).records == records


@pytest.mark.parametrize("name", ["t", "t.json", "t.jsonl"])
@pytest.mark.parametrize("form", WRITERS)
def test_the_content_tells_the_form(form, name):
    assert read(WRITERS[form](objects()), name).records == RECORDS


def test_a_large_array_on_one_line_streams():
    records = [(f"c{n % 3}", f"text {n} " * 9) for n in range(9000)]
    found = read(json.dumps(objects(records)), "t.json")
    assert found.records == records
    assert len(found.blocks) > 3


@pytest.mark.parametrize("place", [0, 3])
@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ('{"label": "ham", "text": "cut', "not valid JSON"),
        ("plain words", "not valid JSON"),
        ("[1, 2]", "not an object"),
        ("null", "not an object"),
        ('{"label": "ham"}', "has no text"),
        ('{"label": "ham", "text": 5}', "the text is a number"),
        ('{"label": {"a": 1}, "text": "x"}', "the label is an object"),
        ('{"label": ["a", "b"], "text": "x"}', "--first-label"),
        pytest.param('{"text": "x", "y": ' + "[" * 100_000, "nested too deeply", id="deep"),
    ],
)
def test_a_bad_line_is_rejected_alone(line, reason, place):
    lines = json_lines(objects()).splitlines()
    found = read("\n".join([*lines[:place], line, *lines[place:]]), "t.jsonl")
    assert found.records == RECORDS
    assert [(reject["line"], reject["content"]) for reject in found.rejects] == [(place + 1, line)]
    assert reason in found.reasons[place + 1]


@pytest.mark.parametrize(
    ("ending", "message"),
    [
        ("", "line 2: the array has no end"),
        (',\n{"text": "cut', "line 3: not valid JSON"),
        (',\n{"text": oops},\n{"text": "x"}]', "line 3: not valid JSON"),
        pytest.param(',\n{"text": ' + "[" * 100_000, "nested too deeply", id="deep"),
        pytest.param(',\n{"text": "' + "x" * (3 << 20), "over 1,000,000 bytes", id="long"),
    ],
)
def test_a_broken_array_stops_with_its_line(ending, message):
    with pytest.raises(StreamSFMError, match=message):
        read('[\n{"label": "a", "text": "one"}' + ending, "t.json", "--max-record-bytes=1000000")


def test_nested_fields_are_found_or_named():
    values = [
        {"user": {"id": 9}, "event": {"message": text, "k": label}} for label, text in RECORDS
    ]
    found = read(json_lines(values), "t", "--label=event.k")
    assert (found.records, found.column("ids")[:2]) == (RECORDS, [1, 2])


def test_bare_strings_and_arrays_are_records():
    assert read('["one", "two"]', "t.json", need_labels=None).column("texts") == ["one", "two"]
    assert read(json_lines(RECORDS), "t.jsonl").records == RECORDS


def test_a_label_field_may_first_appear_late():
    content = json_lines([{"text": "one"}, {"text": "two", "label": "a"}])
    assert read_piped(content, 5).records == [(None, "one"), ("a", "two")]


@pytest.mark.parametrize(("field", "flags"), [("label", []), ("verdict", ["--label=verdict"])])
def test_late_labels_may_start_after_the_sample(field, flags):
    values = [{"id": n, "body": "words", "country": "ab"[n % 2]} for n in range(1500)]
    found = read(json_lines([*values, {"id": 0, field: "x"}]), "t", *flags, late_labels=True)
    assert found.records == [(None, "words")] * 1500 + [("x", None)]


def test_a_field_in_another_case_is_the_same_field():
    content = json_lines([*objects(), {"Label": "ham", "TEXT": "last"}])
    assert read(content).records == read_piped(content, 9).records == [*RECORDS, ("ham", "last")]


@pytest.mark.parametrize("bad", ['{"text": "a"\n"label": "b"}', '{"text": "a"},{"text": "b"}'])
def test_each_line_must_hold_one_record(bad):
    found = read(json_lines(objects()) + bad + "\n", "t.jsonl")
    assert (found.records, len(found.rejects)) == (RECORDS, bad.count("\n") + 1)
