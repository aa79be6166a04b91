import os

import pytest


def require(present, reason):
    """Skip a test whose needs are missing; under CI that is a failure."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
