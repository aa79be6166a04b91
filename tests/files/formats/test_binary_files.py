import gzip
import io
import sys
from datetime import UTC, datetime

import msgpack
import pyarrow
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyarrow import parquet

from stream_sfm.errors import StreamSFMError
from tests.files.reading import RECORDS, any_texts, labels, objects, read, read_piped, steps

records = st.lists(st.tuples(labels, any_texts), min_size=1, max_size=20)


def series(values):
    return b"".join(map(msgpack.packb, values))


def as_parquet(table):
    file = io.BytesIO()
    parquet.write_table(table, file, row_group_size=3)
    return file.getvalue()


@given(records, st.sampled_from([series, msgpack.packb]), steps)
def test_msgpack_is_read_back_as_a_series_or_one_array(records, pack, step):
    assert read_piped(pack(objects(records)), step).records == records


def test_msgpack_bytes_are_text_only_if_they_are_utf_8():
    found = read(series([{"label": 1, "text": b"caf\xc3\xa9"}, {"label": 1, "text": b"\xff"}, 7]))
    assert found.records == [("1", "café")]
    assert list(found.reasons) == [2, 3]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (series(objects())[:-2], "record 8: the msgpack data is cut short"),
        (b"\x99" + series(objects()), "record 9: the msgpack data is cut short"),
        (series(objects()) + b"\xc1", "record 9: not valid msgpack"),
        (series(objects()) + b"\xdd\x7f\xff\xff\xff", "record 9: not valid msgpack"),
        (series(objects()) + b"\x91" * 5000, "nested too deeply"),
        (series([{"text": "x" * (2 << 20)}]), "record 1: the record is over 1,000,000 bytes"),
        (series([{"text": ["x" * 1000] * 2000}]), "record 1: the record is over 1,000,000 bytes"),
        (b"PAR1\x15 and no more", "not valid Parquet"),
    ],
    ids=range(8),
)
def test_broken_data_stops_with_its_place(content, message):
    with pytest.raises(StreamSFMError, match=message):
        read(content, "t", "--max-record-bytes=1000000")


@given(records)
def test_parquet_is_read_back(records):
    assert read(as_parquet(pyarrow.Table.from_pylist(objects(records)))).records == records


def test_parquet_comes_through_a_pipe_and_compressed():
    content = as_parquet(pyarrow.Table.from_pylist(objects()))
    assert read_piped(content, 100).records == read(gzip.compress(content)).records == RECORDS


def test_parquet_types_become_labels_and_times():
    moment = datetime(2024, 3, 1, 12, tzinfo=UTC)
    table = pyarrow.table(
        {
            "text": pyarrow.array(["one", "two", None]).dictionary_encode(),
            "label": [1.0, float("nan"), 0.0],
            "time": pyarrow.array([moment] * 3, pyarrow.timestamp("ns", "Asia/Tokyo")),
        }
    )
    found = read(as_parquet(table), need_times=True)
    assert found.records == [("1", "one"), (None, "two")]
    assert found.column("times") == [moment.timestamp()] * 2
    assert found.reasons == {3: "the record has no text"}


def test_parquet_without_its_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(StreamSFMError, match="pip install pyarrow"):
        read(b"PAR1\x15")


def test_parquet_may_have_nanoseconds_and_maps_at_any_depth():
    nanoseconds = pyarrow.duration("ns")
    strings = pyarrow.map_(pyarrow.string(), pyarrow.string())
    table = pyarrow.table(
        {
            "text": ["one", "two", "three", "four"],
            "took": pyarrow.array([1_500_000_001, None, 0, 1], nanoseconds),
            "at": pyarrow.array([1] * 4, pyarrow.time64("ns")),
            "laps": pyarrow.array([[1], None, [], [2, 3]], pyarrow.list_(nanoseconds)),
            "seen": pyarrow.array(
                [{"at": 1}, None] * 2, pyarrow.struct({"at": pyarrow.timestamp("ns")})
            ),
            "meta": pyarrow.array([{"team": "a"}, None, {"x": "y", "team": "b"}, {}], strings),
        }
    )
    found = read(as_parquet(table), "t.parquet", "--label=meta.team", "--numbers=took")
    assert found.records == [("a", "one"), (None, "two"), ("b", "three"), (None, "four")]
    assert found.blocks[0].numbers[0, 0] == 1.500000001
