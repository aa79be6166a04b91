import bz2
import gzip
import lzma

import pytest
import zstandard
from hypothesis import given
from hypothesis import strategies as st

from stream_sfm.errors import StreamSFMError
from stream_sfm.files.opening import PIECE_BYTES, InputFile
from tests.files.reading import RECORDS, Trickle, read, read_paths, read_piped, steps, tsv

PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": zstandard.compress,
}
each_packer = pytest.mark.parametrize("kind", PACKERS)


@each_packer
def test_compression_is_found_by_content_in_files_and_pipes(kind):
    packed = PACKERS[kind](tsv().encode())
    assert read(packed, "log").records == RECORDS
    assert read_piped(packed, 3).records == RECORDS


@pytest.mark.parametrize("kind", ["gzip", "zstd"])
@given(parts=st.lists(st.binary(max_size=2000), min_size=1, max_size=4), step=steps)
def test_joined_archives_are_read_to_the_end(kind, parts, step):
    packed = b"".join(map(PACKERS[kind], parts))
    assert b"".join(InputFile(Trickle(packed, step), "log").pieces) == b"".join(parts)


@each_packer
def test_a_cut_archive_is_an_error(kind):
    with pytest.raises(StreamSFMError, match=f"{kind} data is cut short"):
        read(PACKERS[kind](tsv().encode())[:-3])


@each_packer
def test_a_damaged_archive_is_an_error(kind):
    packed = PACKERS[kind](tsv().encode())
    with pytest.raises(StreamSFMError, match=f"{kind} data is"):
        read(packed[:10] + b"\xff" * 60 + packed[70:])


@pytest.mark.parametrize("kind", ["gzip", "zstd"])
def test_a_bomb_unpacks_in_small_pieces(kind):
    source = InputFile(Trickle(PACKERS[kind](bytes(20 << 20)), 1 << 20), "log")
    sizes = list(map(len, source.pieces))
    assert sum(sizes) == 20 << 20
    assert max(sizes) <= PIECE_BYTES


def test_an_empty_folder_or_a_missing_file_is_reported_before_any_reading(tmp_path):
    with pytest.raises(StreamSFMError, match="is a folder"):
        read_paths([tmp_path])
    (tmp_path / "empty").touch()
    with pytest.raises(FileNotFoundError):
        read_paths([tmp_path / "empty", tmp_path / "missing"])
