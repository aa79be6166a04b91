from hypothesis import given, settings
from hypothesis import strategies as st

from stream_sfm.files.formats.cells import CellSplitter
from stream_sfm.files.text import LineChunk

cells = st.one_of(st.text('a" ', max_size=3), st.text('a,"\n', max_size=4).map('"{}"'.format))
lines = st.lists(st.lists(cells, min_size=1, max_size=3).map(",".join), min_size=1, max_size=4)


def careful_rows(chunks, quoting=True):
    splitter, chunks = CellSplitter(",", quoting), iter(chunks)
    return [row for chunk in chunks for row in splitter.rows(chunk, chunks, 1000)]


@settings(max_examples=300)
@given(st.lists(st.tuples(cells, cells).map(",".join), min_size=1, max_size=2), st.booleans())
def test_the_quick_split_agrees_with_the_careful_one_or_declines(rows, quoting):
    text = "".join(f"x,{row}\n" for row in rows)
    if flat := CellSplitter(",", quoting).flat_cells(LineChunk(1, text), 3):
        cells, step = flat
        careful = CellSplitter(",", quoting)._careful_rows(LineChunk(1, text), quoting, iter(()), 0)
        assert [cells[at : at + 3] for at in range(0, len(cells), step)] == [
            row.cells for row in careful
        ]


def test_the_quick_split_takes_ordinary_quoting():
    flat = CellSplitter(",", True).flat_cells(LineChunk(1, '"a,b","say ""hi"""\n"","c"\n'), 2)
    assert flat == (["a,b", 'say "hi"', "", "c"], 2)


@settings(max_examples=200)
@given(lines)
def test_rows_do_not_depend_on_where_chunks_end(rows):
    text = "".join(f"{row}\n" for row in rows)
    one_a_line = [LineChunk(number, line) for number, line in enumerate(text.splitlines(True), 1)]
    assert careful_rows(one_a_line) == careful_rows([LineChunk(1, text)])


def test_an_open_quote_looks_ahead_only_as_far_as_the_limit():
    more = iter([LineChunk(number, "b,c\n") for number in range(2, 1000)])
    rows = list(CellSplitter(",", True).rows(LineChunk(1, 'a,"open\n'), more, 100))
    assert rows[0].cells == ["a", '"open']
    assert len(rows) + len(list(more)) == 999
    assert len(rows) < 30
