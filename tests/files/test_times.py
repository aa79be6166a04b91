from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_sfm.errors import RecordError, StreamSFMError
from stream_sfm.files.times import TimeParser
from tests.files.reading import read

MOMENT = datetime(2024, 3, 14, 15, 9, 26, tzinfo=UTC).timestamp()
PATTERNS = [
    "%Y-%m-%dT%H:%M:%SZ",
    "%Y-%m-%d %H:%M:%S",
    "%Y/%m/%d %H:%M:%S",
    "%Y%m%d%H%M%S",
    "%d/%m/%Y %H:%M:%S",
    "%d.%m.%y %H:%M:%S",
    "%m/%d/%Y %I:%M:%S %p",
    "%d %b %Y %H:%M:%S",
    "%B %d, %Y %H:%M:%S",
    "%a, %d %b %Y %H:%M:%S GMT",
    "[%d/%b/%Y:%H:%M:%S +0000]",
]


def seconds(values, time_format=None):
    parser = TimeParser(time_format)
    parser.study("log", values)
    return [parser.seconds(value) for value in values]


@pytest.mark.parametrize(
    "value",
    [
        1710428966,
        "1710428966.0",
        1710428966_000,
        "1710428966000000",
        1710428966_000_000_000,
        "2024-03-14T20:39:26+05:30",
        "2024-03-14 16:09:26 +0100",
        "2024-03-14 15:09:26,000",
        "2024-03-14 15:09:26 UTC",
        "Thu Mar 14 2024 16:09:26 GMT+0100 (Central European Time)",
    ],
)
def test_spellings_of_one_moment(value):
    assert seconds([value]) == [pytest.approx(MOMENT, abs=1e-3)]


@given(st.integers(10**9, 2 * 10**9), st.sampled_from(PATTERNS))
def test_any_moment_is_read_back_once_a_value_shows_the_order(second, pattern):
    values = [datetime.fromtimestamp(one, UTC).strftime(pattern) for one in (second, MOMENT)]
    assert seconds(values) == seconds(values, pattern) == [second, MOMENT]


def test_day_and_month_are_never_guessed():
    with pytest.raises(StreamSFMError, match=r"'01/02/2024' may have .* --time-format dmy"):
        seconds(["01/02/2024", "03/02/2024"])
    assert seconds(["01/02/2024"], "dmy") == seconds(["2024-02-01"]) == seconds(["20240201"])
    assert seconds(["01/02/2024"], "mdy") == seconds(["2024-01-02"])


@pytest.mark.parametrize(
    "value",
    ["", None, "soon", "12:30", "March", "03/14/2024", "1e99", "1 May 2024 10:00 CST", True],
)
def test_a_value_that_is_no_sure_time_is_refused(value):
    with pytest.raises(RecordError):
        TimeParser("dmy").seconds(value)


def test_small_numbers_are_seconds_with_a_warning_unless_the_unit_is_given(caplog):
    assert seconds([0, 1500], "ms") == [0, 1.5]
    assert not caplog.text
    assert seconds([0, 1500]) == [0, 1500]
    assert "read as seconds" in caplog.text


def test_a_spreadsheets_days_are_never_taken_for_seconds():
    days = ["45365", "45365.631550926"]
    with pytest.raises(StreamSFMError, match="--time-format spreadsheet"):
        seconds(days)
    assert seconds(days, "spreadsheet") == [*seconds(["2024-03-14"]), MOMENT]
    assert seconds(days[:1], "s") == [45365]


def test_times_with_no_year_keep_their_distance(caplog):
    first, second = seconds(["Feb 29 23:59:59", "Mar  1 00:00:01"])
    assert second - first == 2
    assert "have no year" in caplog.text


def test_a_bad_time_rejects_its_row():
    found = read("text,label,at\none,a,2024-03-14T15:09:26\ntwo,b,soon\n", "t.csv", "--time=at")
    assert found.column("times") == [MOMENT]
    assert "'soon' is not a time" in found.reasons[3]
