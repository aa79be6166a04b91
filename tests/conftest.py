import pytest
from hypothesis import HealthCheck, settings

from benchmarks.data import DATA
from tests.kafka.broker import broker as broker
from tests.support import require

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of public data."""
    require(DATA.is_dir(), f"no data at {DATA}: set STREAM_SFM_DATA")
    return DATA
