"""Workers of release 0.2, run from this repository's history."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import pytest

COMMIT = "e138bf06a99ef0e86341eff8cccfdea86274cbb9"
ROOT = Path(__file__).parents[2]
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "stream-sfm"
# Its compiled code is tied to the source's path, so a lasting folder saves compiling it again.
FOLDER = CACHE / f"release-{COMMIT[:12]}"
ENVIRONMENT = {
    "PYTHONPATH": str(FOLDER),
    "PYTHONSAFEPATH": "1",  # or the working folder's source would come first
    "NUMBA_CACHE_DIR": str(FOLDER),
    "NUMBA_OPT": "1",
    "NUMBA_LOOP_VECTORIZE": "0",
}


def unpack():
    """Put the release in FOLDER, or skip the test if this checkout does not reach back to it."""
    if FOLDER.is_dir():
        return
    try:
        command = ["git", "-C", ROOT, "archive", COMMIT, "stream_sfm"]
        archive = subprocess.run(command, check=True, capture_output=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("release 0.2 is not in this checkout's history: git fetch --unshallow")
    CACHE.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
        draft = Path(scratch, "release")
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(draft)
        draft.rename(FOLDER)


def run(*words):
    """What the release's command prints."""
    command = [sys.executable, "-m", "stream_sfm", *map(str, words)]
    done = subprocess.run(command, env=os.environ | ENVIRONMENT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout
