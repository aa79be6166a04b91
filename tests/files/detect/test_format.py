import contextlib
import gzip
import json
from collections import Counter

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.data import read_stream
from stream_sfm.errors import StreamSFMError
from stream_sfm.files.formats import FORMATS
from tests.files.reading import json_lines, objects, read, read_paths, read_piped, tsv
from tests.requirements import require

SMS = {"ham": 256, "spam": 44}
PUBLISHED = {
    "SMSSpamCollection": ([], SMS),
    "spam.csv": ([], SMS),
    "BBBP.csv": ([], {"1": 180, "0": 120}),
    "HIV_w_emptylines.csv": (["--label=HIV_active"], {"0": 291, "1": 9}),
    "splice.data": ([], {"EI": 300}),
    "BGL_2k.log": ([], {"-": 208, "KERNDTLB": 60, "KERNSTOR": 30, "APPREAD": 2}),
    "reviews.jsonl": (["--label=overall"], {"5": 200, "4": 79, "3": 12, "2": 5, "1": 4}),
    "deeploc_multiline.fasta": ([], {"Cell.membrane-M": 200}),
}


@pytest.fixture
def published(data):
    require((data / "as-published").is_dir(), "no samples of published files")
    return data / "as-published"


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_files_have_their_classes(published, name):
    flags, classes = PUBLISHED[name]
    found = read_paths([published / name], *flags)
    assert (Counter(found.column("labels")), found.rejects) == (classes, [])


def test_published_files_have_their_texts_and_times(published):
    def lines(name):
        return (published / name).read_text("utf-8").splitlines()

    def column(name, *flags, of="texts", **needs):
        return read_paths([published / name], *flags, **needs).column(of)

    assert column("SMSSpamCollection") == [one.split("\t")[1] for one in lines("SMSSpamCollection")]
    assert column("BGL_2k.log") == [one.split(" ", 1)[1].strip() for one in lines("BGL_2k.log")]
    assert column("BBBP.csv") == [one.split(",")[-1] for one in lines("BBBP.csv")[1:]]
    assert set(map(len, column("splice.data"))) == {60}
    assert len(column("cooking.stackexchange.txt", "--first-label")) == 300
    with pytest.raises(StreamSFMError, match="several labels"):
        column("cooking.stackexchange.txt")
    reviews = list(map(json.loads, lines("reviews.jsonl")))
    assert column("reviews.jsonl", "--label=overall") == [one["reviewText"] for one in reviews]
    times = column("reviews.jsonl", "--label=overall", of="times", need_times=True)
    assert times == [one["unixReviewTime"] for one in reviews]


def test_every_stream_is_read_exactly(data):
    paths = sorted((data / "streams").iterdir())
    assert paths
    for path in paths:
        found = read_paths([path])
        assert (found.column("texts"), found.column("labels")) == read_stream(path.name[:-7])


@pytest.mark.parametrize(
    "content",
    [
        "text\nmessage\n",
        "Next time, send text\nok, thanks\n",
        "hello,message\nbye\n",
        "[INFO] started\n[WARN] stopped\n",
        "{braces} are text\n",
        "/" * 200 + "\n" + ";" * 200 + "\n",
        ";" * 200 + "\nwords\n",
        "> a quoted reply\nand my answer\n",
        '"a quote, never closed\nand; another|line\n',
        "ERROR,disk 1 full\nERROR,disk 2 full\nINFO,all well\n" * 10,
        "WARN\tdisk full\nINFO\tall well\n" * 10,
    ],
)
def test_plain_lines_stay_whole_for_prediction(content):
    assert read(content, "t.txt", need_labels=None).column("texts") == content.splitlines()
    assert read_piped(content, 1000, need_labels=None).column("texts") == content.splitlines()


def test_labelled_lines_with_a_comma_in_each_are_no_table():
    lines = [f"{'IW'[n % 2]} 12:00:{n:02},{n * 7} disk {n}" for n in range(40)]
    assert read("\n".join(lines), "t.log").records == [(line[0], line[2:]) for line in lines]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"PK\x03\x04rest of it", "save it as CSV"),
        (bytes(range(256)) * 4, "is not text"),
        (gzip.compress(gzip.compress(b"text")), "compressed twice"),
    ],
    ids=["workbook", "binary", "twice"],
)
def test_other_kinds_of_file_are_named(content, message):
    with pytest.raises(StreamSFMError, match=message):
        read(content, "t.csv")


SEEDS = [
    tsv().encode(),
    tsv().encode("utf-16"),
    b'Title\nid;text;label\n1;"a\n""b""";x\n2;c;y\n',
    json_lines(objects()).encode(),
    json.dumps(objects(), indent=1).encode(),
    b"".join(map(msgpack.packb, objects())),
    b">a x\nAC\nGT\n>b y\nTT\n",
    b"__label__a one\n__label__b two\n",
]


@settings(max_examples=400)
@given(
    st.sampled_from(SEEDS),
    st.lists(st.tuples(st.integers(0, 60), st.integers(0, 300), st.binary(max_size=4)), max_size=3),
    st.sampled_from([None, None, None, *FORMATS]),
    st.sampled_from([True, False, None]),
)
def test_damaged_input_gives_records_or_a_clear_error(content, edits, format_name, need_labels):
    for start, length, new in edits:
        content = content[:start] + new + content[start + length :]
    flags = [f"--format={format_name}"] if format_name else []
    with contextlib.suppress(StreamSFMError):
        for label, text in read_piped(content, 50, *flags, need_labels=need_labels).records:
            assert label is None or label.encode()
            assert text.encode().decode() == text
