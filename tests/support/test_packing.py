import struct
import tracemalloc

import pytest

from stream_sfm.support.packing import unpack


@pytest.mark.parametrize("data", [b"", b"\xc1", b"\x01\x02", b"\x81\x90\x01", b"\x91" * 5000])
def test_bad_data_is_a_value_error(data):
    with pytest.raises(ValueError, match=r"\w"):
        unpack(data)


def test_nested_false_lengths_claim_no_memory():
    data = (b"\xdd" + struct.pack(">I", 900_000)) * 20 + bytes(900_000)
    tracemalloc.start()
    with pytest.raises(ValueError, match=r"\w"):
        unpack(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * len(data)
