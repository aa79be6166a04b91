import json

import msgpack
import pandas as pd
import pytest

from stream_sfm.errors import StreamSFMError
from tests.files.reading import RECORDS, json_lines, objects, read

FRAME = pd.DataFrame(objects())
TEXTS = [text for _, text in RECORDS]
WRAPPED = {
    "data": {"data": objects()},
    "an answer": {"status": "ok", "message": "fetched them", "tickets": objects()},
    "nested": {"response": {"found": 8, "docs": objects()}},
    "search hits": {"hits": {"total": 8, "hits": [{"_source": one} for one in objects()]}},
    "beside another list": {"fields": [{"name": "text"}], "tickets": objects(), "errors": []},
    "a dict of lists": FRAME.to_dict("list"),
    "wrapped lists": {"version": 1, "data": FRAME.to_dict("list")},
    "rows under a header": {"range": "A1:B9", "values": [["label", "text"], *RECORDS]},
}


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize("form", WRAPPED)
def test_wrapped_records_are_found(form, indent):
    content = json.dumps(WRAPPED[form], indent=indent)
    assert read(content, "t.json").records == RECORDS
    assert read(content, "t", need_labels=None).column("texts") == TEXTS


@pytest.mark.parametrize("index", [range(8), list("abcdefgh")], ids=["numbers", "names"])
@pytest.mark.parametrize("names", [["label", "text"], ["v1", "v2"], [0, 1]])
@pytest.mark.parametrize("orient", ["columns", "index", "split", "table", "records", "values"])
def test_every_form_of_pandas_is_read(orient, names, index):
    content = pd.DataFrame(RECORDS, index, names).to_json(orient=orient)
    assert read(content, "t.json").records == RECORDS


def test_pages_and_msgpack_are_unwrapped_too():
    pages = [{"page": n, "items": objects()} for n in range(3)]
    found = read(json_lines([*pages, {"page": 3}]))
    assert (found.records, list(found.reasons)) == (RECORDS * 3, [4])
    assert read(msgpack.packb({"data": objects()}), "t.msgpack").records == RECORDS


def test_a_field_may_be_named_with_or_without_its_list():
    content = json.dumps(WRAPPED["data"])
    assert read(content, "t", "--text=data.text", "--label=label").records == RECORDS


def test_of_two_lists_the_user_names_one():
    content = json.dumps({"train": objects(), "test": objects()[:2]})
    with pytest.raises(StreamSFMError, match="'train' or 'test'; say which with --records"):
        read(content)
    assert read(content, "t", "--records=test").records == RECORDS[:2]
    with pytest.raises(StreamSFMError, match="names no list"):
        read(content, "t", "--records=dev")


def test_lists_of_unequal_length_are_refused():
    with pytest.raises(StreamSFMError, match="by columns, but its lists differ in length"):
        read(json.dumps({"text": TEXTS, "label": ["ham"]}))


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("name", ["text", "body"])
def test_a_record_with_a_list_of_its_own_stays_one_record(name, count, caplog):
    values = [{name: f"post {n}", "comments": [{"text": "first"}]} for n in range(count)]
    found = read(json_lines(values), need_labels=None)
    assert found.column("texts") == [f"post {n}" for n in range(count)]
    assert ("--records comments" in caplog.text) == (count == 1)


@pytest.mark.parametrize("count", [1, 3])
def test_a_nested_record_with_items_stays_one_record(count):
    values = [{"event": {"body": f"post {n}"}, "items": [{"sku": "x"}]} for n in range(count)]
    found = read(json_lines(values), need_labels=None)
    assert found.column("texts") == [f"post {n}" for n in range(count)]


@pytest.mark.parametrize("indent", [None, 1])
def test_a_long_list_is_read_record_by_record(indent, monkeypatch):
    monkeypatch.setattr("stream_sfm.files.text._MAX_HEAD", 1 << 18)
    page = {"status": "ok", "answer": {"total": 1, "tickets": objects() * 1000, "more": False}}
    content = json.dumps(page, indent=indent)
    assert read(content, "t.json", "--max-record-bytes=10000").records == RECORDS * 1000
    assert read(f"{content}\n{content}").records == RECORDS * 2000
    with pytest.raises(StreamSFMError, match="not valid JSON"):
        read(content[:-3])
    both = json.dumps({"train": objects() * 1000, "test": objects()}, indent=indent)
    with pytest.raises(StreamSFMError, match="'train' or 'test'"):
        read(both)
    assert len(read(both, "t", "--records=train").records) == 8000
