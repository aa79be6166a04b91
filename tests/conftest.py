import logging

import pytest
from hypothesis import HealthCheck, settings

from benchmarks.data import DATA
from tests.kafka.broker import broker as broker
from tests.requirements import require

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


BROKER_FIXTURES = {"broker", "three_brokers", "secured"}
SLOW_FIXTURES = {"data", "browser"}
SLOW_PLACES = ("tests/benchmarks/", "tests/test_deploy.py", "tests/test_docs.py::test_examples")


def pytest_configure(config):
    config.addinivalue_line("markers", "broker: needs Kafka; set by the fixtures that a test uses")
    config.addinivalue_line("markers", "slow: takes seconds, so `make test-fast` leaves it out")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        fixtures = set(getattr(item, "fixturenames", ()))
        if fixtures & BROKER_FIXTURES:
            item.add_marker(pytest.mark.broker)
        if fixtures & SLOW_FIXTURES or item.nodeid.startswith(SLOW_PLACES):
            item.add_marker(pytest.mark.slow)
    put_in_groups(items)


def put_in_groups(items):
    """Each group shares a process and its brokers. They mostly wait, so the rest run beside."""
    for item in items:
        if "cluster" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.xdist_group("cluster"))
        elif "kafka" in item.nodeid.split("/"):
            group = "consumer" if {"consumer", "client"} & set(item.path.parts[-2:]) else "kafka"
            item.add_marker(pytest.mark.xdist_group(group))


@pytest.fixture(autouse=True)
def untouched_logger():
    """A command that a test runs sets up logging for the whole process."""
    yield
    logger = logging.getLogger("stream_sfm")
    logger.handlers = []
    logger.setLevel(logging.NOTSET)


@pytest.fixture(scope="session")
def data():
    """The folder of public data."""
    require(DATA.is_dir(), f"no data at {DATA}: run `make data`, or set STREAM_SFM_DATA")
    return DATA
