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


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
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
