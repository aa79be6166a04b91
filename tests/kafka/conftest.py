import pytest

from tests.kafka.support import Job


@pytest.fixture
def job(broker, tmp_path):
    return Job(broker, tmp_path)
