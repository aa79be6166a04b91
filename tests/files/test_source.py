import json
import tracemalloc

import pytest

from stream_sfm.cli.options.source import open_labels, open_source
from stream_sfm.errors import StreamSFMError
from stream_sfm.files.source import BLOCK_RECORDS
from tests.files.reading import RECORDS, json_lines, objects, parse, read, read_paths, tsv

BAD = "label\ttext\na\tone\nbroken\nb\ttwo\n"


@pytest.fixture
def bad(tmp_path):
    (tmp_path / "bad.tsv").write_text(BAD)
    return tmp_path / "bad.tsv"


def test_files_of_any_format_follow_each_other_and_share_the_numbering(tmp_path):
    (tmp_path / "a.tsv").write_text(tsv(), "utf-8")
    (tmp_path / "empty.csv").touch()
    (tmp_path / "b.jsonl").write_text(json_lines(objects()))
    found = read_paths([tmp_path / name for name in ("a.tsv", "empty.csv", "b.jsonl")])
    assert found.records == RECORDS * 2
    assert found.column("ids") == list(range(1, 17))


def test_bad_rows_are_reported_by_line_up_to_ten_and_all_counted(caplog):
    found = read(tsv() * 9 + "broken\n" * 12)
    assert len(found.rejects) == 12
    assert "line 82: rejected: the row has 1 cell, not 2" in caplog.text
    assert caplog.text.count(": rejected:") == 10
    assert "12 rows were rejected" in caplog.text


def test_strict_gives_what_came_before_and_keeps_the_rejects_file(bad, tmp_path):
    texts, args = [], parse("--strict", f"--rejects={tmp_path}/rejects")
    with (
        pytest.raises(StreamSFMError, match=r"bad\.tsv, line 3: "),
        open_source(args, [bad]) as source,
    ):
        for block in source:
            texts += block.texts
    assert texts == ["one"]
    assert json.loads((tmp_path / "rejects").read_text()) == {
        "source": str(bad),
        "line": 3,
        "reason": "the row has 1 cell, not 2",
        "content": "broken",
    }


def test_a_row_that_the_caller_rejects_is_traced_to_its_line(bad, caplog):
    with open_source(parse(), [bad]) as source:
        (block,) = source
        source.reject(block, 1, "too long")
    assert (source.records, source.rejected) == (1, 2)
    assert "line 4: rejected: too long" in caplog.text


def test_the_rejects_file_never_replaces_an_input(bad):
    with pytest.raises(StreamSFMError, match="would overwrite"):
        read_paths([bad], f"--rejects={bad}")
    assert bad.read_text() == BAD


def test_nothing_but_bad_rows_is_an_error():
    with pytest.raises(StreamSFMError, match="every row was rejected"):
        read("one\ntwo\n", "t.jsonl", need_labels=None)


@pytest.mark.parametrize(
    ("start", "row", "end"),
    [
        ("label,text\n", 'a,"{}"\n', ""),
        ('label,text\na,one\na,"stray\n', "a,{}\n", ""),
        ("", '{"label": "a", "text": "{}"}\n', ""),
        ("[", '{"label": "a", "text": "{}"},', "]"),
        ("", ">s a\n{}\n", ""),
    ],
    ids=["csv", "open quote", "jsonl", "json", "fasta"],
)
def test_memory_does_not_grow_with_the_file(tmp_path, start, row, end):
    def peak(count):
        (tmp_path / "log").write_text(start + row.replace("{}", "x" * 10_000) * count + end)
        tracemalloc.start()
        with open_source(parse(), [tmp_path / "log"]) as source:
            assert sum(map(len, source)) == count + start.count("\na,")
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(3000) < peak(600) + (2 << 20)


def test_blocks_are_bounded_in_records():
    assert max(map(len, read("a b\n" * 10_000).blocks)) == BLOCK_RECORDS


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("l.csv", "id,label\nb1,x\nb2,y\nb3,x\n"),
        ("l.csv", "Verdict;BlockId\nx;b1\ny;b2\nx;b3\n"),
        ("l.tsv", "b1\tx\nb2\ty\nb3\tx\n"),
        ("l.txt", "b1 x\nb2 y\nb3 x\n"),
        ("l", json_lines({"id": f"b{n}", "label": "yx"[n % 2]} for n in (1, 2, 3))),
    ],
)
def test_a_file_of_labels_has_ids_and_no_texts(tmp_path, name, content):
    (tmp_path / name).write_text(content)
    args = parse("--text=body", "--time=sent", "--format=fasta")
    with open_labels(args, tmp_path / name, need_times=True) as source:
        (block,) = source
    assert (block.ids, block.labels) == (["b1", "b2", "b3"], ["x", "y", "x"])
    assert (block.texts, block.times) == ([None] * 3, None)


def test_a_file_of_labels_gives_its_times_and_rejects_a_missing_id(tmp_path):
    (tmp_path / "l.csv").write_text("key,label,sent\nb1,x,1700000000\n,y,1700000001\n")
    with open_labels(parse("--id=key", "--time=sent"), tmp_path / "l.csv") as source:
        (block,) = source
    assert (block.ids, block.times, source.rejected) == (["b1"], [1700000000], 1)


@pytest.mark.parametrize("content", ["key,body\nk1,one\n", ">k1\none\n"])
def test_the_label_column_may_be_in_the_second_file_alone(tmp_path, content):
    (tmp_path / "log").write_text(content)
    args = parse("--label=verdict", *["--id=key"] * ("key" in content))
    args.labels = "labels.csv"
    with open_source(args, [tmp_path / "log"], need_labels=False) as source:
        (block,) = source
    assert (block.ids, block.texts, block.labels) == (["k1"], ["one"], [None])


def test_rejecting_a_large_share_fails_unless_it_is_allowed():
    content = tsv() * 5 + "broken\n" * 12
    with pytest.raises(StreamSFMError, match=r"12 of 52 rows were rejected.*--max-rejected 24%"):
        read(content)
    assert len(read(content, "t.tsv", "--max-rejected=24%").records) == 40
    with pytest.raises(StreamSFMError, match="1 of 9 rows"):
        read(tsv() + "broken\n", "t.tsv", "--max-rejected=0")


def test_rejecting_most_of_one_class_fails():
    content = json_lines(objects() * 20 + [{"label": "fraud", "body": "moved"}] * 10)
    with pytest.raises(StreamSFMError, match="10 of the 10 rows of the class 'fraud'"):
        read(content)
