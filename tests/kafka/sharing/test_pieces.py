import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_sfm.errors import NewerFormatError
from stream_sfm.kafka.sharing.pieces import OVERHEAD, EntryAssembler, EntryKind, cut
from stream_sfm.support.chunks import Chunks
from tests.kafka.sharing.samples import with_piece_version

A, B = bytes(16), bytes([1] * 16)


def assembled(pieces):
    assembler = EntryAssembler("topic")
    entries = [assembler.add(offset, piece) for offset, piece in enumerate(pieces)]
    return [b"".join(entry.chunks) for entry in entries if entry]


@given(st.binary(min_size=1), st.binary(min_size=1), st.integers(1, 20), st.randoms())
def test_interleaved_entries_come_out_whole(one, other, size, chance):
    queues = [
        list(cut(EntryKind.UPDATE, A, Chunks([one]), size)),
        list(cut(EntryKind.UPDATE, B, Chunks([other]), size)),
    ]
    pieces = []
    while any(queues):
        pieces.append(chance.choice([queue for queue in queues if queue]).pop(0))
    assert max(map(len, pieces)) <= size + OVERHEAD
    assert sorted(assembled(pieces)) == sorted([one, other])


def test_any_damaged_byte_or_missing_piece_loses_the_entry():
    first, middle, last = cut(EntryKind.UPDATE, A, Chunks([b"abcdef"]), 2)
    assert assembled([first, first, middle, middle, None, b"junk", last]) == [b"abcdef"]
    assert assembled([first, last]) == assembled([middle, last]) == []
    for at in range(len(middle)):
        flipped = middle[:at] + bytes([middle[at] ^ 1]) + middle[at + 1 :]
        assert assembled([first, flipped, last]) == assembled([first, middle[:at], last]) == []


def test_no_entry_straddles_a_snapshot():
    first, last = cut(EntryKind.UPDATE, A, Chunks([b"ab"]), 1)
    assert assembled([first, *cut(EntryKind.SNAPSHOT, B, Chunks([b"c"]), 1), last]) == [b"c"]


def test_a_restart_reads_from_the_first_unfinished_entry():
    assembler, (first, last) = EntryAssembler("topic"), cut(EntryKind.UPDATE, A, Chunks([b"ab"]), 1)
    assembler.add(5, first)
    assert assembler.resume_offset(9) == 5
    assembler.add(9, last)
    assert assembler.resume_offset(10) == 10


def test_a_newer_format_is_refused_not_skipped():
    (piece,) = cut(EntryKind.UPDATE, A, Chunks([b"a"]), 1)
    assert piece[8:10] == b"\2\0"
    assert assembled([with_piece_version(piece, 1)]) == [b"a"]
    with pytest.raises(NewerFormatError, match="newer release"):
        EntryAssembler("topic").add(0, with_piece_version(piece, 3)).check_version("it")
