from types import SimpleNamespace

import pytest

from tests.web.support import TEXTS, write_csv


@pytest.fixture
def job(tmp_path):
    """A synthetic log with no labels, and the command that labels it."""
    log = write_csv(tmp_path / "log.csv", ["message"], zip(TEXTS))
    labels, model = tmp_path / "labels.csv", tmp_path / "model.sfm"
    words = ["label", log, "--labels", labels, "--save", model]
    return SimpleNamespace(log=log, labels=labels, model=model, words=words)
