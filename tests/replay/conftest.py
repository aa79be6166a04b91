import pytest

from stream_sfm.support.synthetic import log_stream
from tests.replay.support import Command, write_log


@pytest.fixture
def replay(capsys):
    return Command(capsys)


@pytest.fixture(scope="session")
def stream():
    return log_stream(600, seed=1)


@pytest.fixture
def log(tmp_path, stream):
    return write_log(tmp_path / "log.jsonl", *stream)
