import io

from hypothesis import given
from hypothesis import strategies as st

from stream_sfm.support.chunks import Chunks

PARTS = st.lists(st.binary(max_size=9), max_size=6)


@given(PARTS, PARTS, st.lists(st.integers(0, 20)))
def test_it_reads_as_the_joined_bytes_do(first, written, sizes):
    chunks, plain = Chunks(first), io.BytesIO(b"".join(first + written))
    for part in written:
        assert chunks.write(part) == len(part)
    for size in sizes:
        assert chunks.size == len(plain.getvalue()) - plain.tell()
        assert chunks.read(size) == plain.read(size)
    assert chunks.read() == plain.read()
