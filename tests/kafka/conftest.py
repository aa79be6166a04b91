import pytest

from benchmarks.kafka.broker import running_cluster
from tests.kafka.broker import require_java
from tests.kafka.support import Job


@pytest.fixture(scope="module")
def three_brokers():
    require_java()
    with running_cluster() as running:
        yield running


@pytest.fixture
def cluster(three_brokers):
    """All three brokers, running and in sync, whatever the last test did to them."""
    three_brokers.control("start")
    three_brokers.await_in_sync()
    return three_brokers


@pytest.fixture
def job(broker, tmp_path):
    return Job(broker, tmp_path)


@pytest.fixture
def no_history(monkeypatch):
    """Keeping a model takes a good part of a short run, so tests that never look at one skip it."""
    monkeypatch.setenv("STREAM_SFM_HISTORY_MODELS", "0")
