import shutil
import subprocess
import sys

import pytest

from stream_sfm.errors import ModelFileError, NewerFormatError, StreamSFMError
from stream_sfm.kafka.sharing.builder import TopicCursor
from stream_sfm.kafka.sharing.state_folder import StateFolder, load_from_folder
from stream_sfm.model.storage import model_file
from tests.kafka.sharing.samples import newer_container, write_sample_checkpoint
from tests.kafka.support import behaviour


def names(folder):
    return sorted(path.name[-1] for path in folder.glob("checkpoint-*"))


def test_a_checkpoint_comes_back_whole(tmp_path):
    saved = write_sample_checkpoint(tmp_path)
    shared, cursor = StateFolder(tmp_path).load()
    assert (shared.owner, shared.progress) == (saved.owner, saved.progress)
    assert (cursor, behaviour(shared.model)) == (TopicCursor("id", 3), behaviour(saved.model))


def test_the_last_sound_checkpoint_is_kept_and_used(tmp_path):
    shared, folder = write_sample_checkpoint(tmp_path), StateFolder(tmp_path)
    for offset in (4, 5):
        folder.save(shared, TopicCursor("id", offset))
    assert names(tmp_path) == ["2", "3"]
    newest = tmp_path / "checkpoint-00000003"
    newest.write_bytes(newest.read_bytes()[:-1])
    restarted = StateFolder(tmp_path)
    assert restarted.load()[1].offset == 4
    restarted.save(shared, TopicCursor("id", 6))
    assert names(tmp_path) == ["2", "4"]


def test_a_folder_without_a_checkpoint_says_so(tmp_path):
    with pytest.raises(ModelFileError, match="no usable checkpoint"):
        load_from_folder(tmp_path)


def test_one_process_at_a_time_under_a_lasting_name(tmp_path):
    folder = StateFolder(tmp_path / "a")
    with folder.locked() as name, pytest.raises(StreamSFMError, match="in use"), folder.locked():
        pass
    (folder.path / ".checkpoint-00000001.ab.tmp").touch()
    shutil.copytree(folder.path, tmp_path / "b")
    with folder.locked() as again, StateFolder(tmp_path / "b").locked() as copy:
        assert name == again != copy
    assert [path.name for path in folder.path.iterdir()] == ["lock"]


@pytest.mark.parametrize("magic", [b"SFMCHECK", b"SFMUPDAT", model_file.MAGIC])
def test_a_newer_checkpoint_is_not_taken_for_a_damaged_one(tmp_path, magic):
    write_sample_checkpoint(tmp_path)
    data = (tmp_path / "checkpoint-00000001").read_bytes()
    (tmp_path / "checkpoint-00000002").write_bytes(newer_container(data, magic))
    with pytest.raises(NewerFormatError, match="checkpoint-00000002"):
        StateFolder(tmp_path).load()
    assert StateFolder(tmp_path).load(force=True)[1].offset == 3


def test_the_consumer_loads_without_fcntl_as_on_windows():
    code = "import sys; sys.modules['fcntl'] = None; import stream_sfm.kafka.consumer.service"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
