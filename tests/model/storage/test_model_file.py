import io
import os
import subprocess
import sys

import pytest

from stream_sfm.errors import ModelFileError, StreamSFMError
from stream_sfm.model.model import Model
from stream_sfm.model.storage import model_file
from stream_sfm.model.storage.container import read_container, write_container
from stream_sfm.support.synthetic import log_stream
from tests.model.fuzz import small_model

GOOD = model_file.to_bytes(small_model())


def rewritten(change):
    header, arrays = read_container(io.BytesIO(GOOD), model_file.MAGIC, "good")
    change(header, arrays)
    buffer = io.BytesIO()
    write_container(buffer, model_file.MAGIC, header, arrays)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (GOOD[:5], "truncated"),
        (GOOD[:-1], "truncated"),
        (GOOD + b"!", "data after"),
        (GOOD[:-9] + b"?" + GOOD[-8:], "checksum"),
        (b"\x80\x04a pickle", "not the stream-sfm data"),
        (GOOD[:8] + b"\x04" + GOOD[9:], "version 4 is newer"),
        (rewritten(lambda header, _: header.update(hash_scheme="md5")), "hash scheme 'md5'"),
        (rewritten(lambda header, _: header.update(classes=["a", "a"])), "classes"),
        (rewritten(lambda _, arrays: arrays["blend"].fill(float("nan"))), "blend"),
        (rewritten(lambda _, arrays: arrays["spelling_starts"].put(5, 1 << 30)), "spelling_starts"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_named_with_the_cause(tmp_path, data, cause):
    (tmp_path / "m.sfm").write_bytes(data)
    with pytest.raises(ModelFileError, match=rf"m\.sfm: .*{cause}"):
        model_file.load(tmp_path / "m.sfm")


@pytest.mark.parametrize("value", [float("nan"), float("inf"), -1e38, -1])
@pytest.mark.parametrize("row", [1, 127, 128, -1])
def test_an_impossible_count_is_found_in_any_row(row, value):
    def spoil(_, arrays):
        assert len(arrays["rows"]) > 129
        arrays["rows"].view("f4")[row, -1] = value

    with pytest.raises(ModelFileError, match="rows"):
        model_file.from_bytes(rewritten(spoil))


def test_a_dictionary_past_its_budget_is_refused():
    model = Model()
    model.run(*log_stream(1000))
    header, arrays = model_file.stored(model)
    header["settings"]["memory_mb"] = 1
    write_container(buffer := io.BytesIO(), model_file.MAGIC, header, arrays)
    with pytest.raises(ModelFileError, match="larger than its memory_mb"):
        model_file.from_bytes(buffer.getvalue())


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "m.sfm").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match=r"m\.sfm"):
        model_file.save(small_model(), tmp_path / "m.sfm")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_flags_cannot_contradict_a_model():
    model = small_model()
    model_file.check_settings(model, {"beta": model.beta, "dim": 8}, "m")
    with pytest.raises(StreamSFMError, match="m was made with seed 0"):
        model_file.check_settings(model, {"seed": 1}, "m")


def test_fuzzed_models_and_changes_under_a_memory_cap():
    output = subprocess.check_output([sys.executable, "-m", "tests.model.fuzz", "1700"], text=True)
    accepted, refused = map(int, output.split())
    assert accepted > 100
    assert refused > 800
