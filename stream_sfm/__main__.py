"""`python -m stream_sfm` is the `stream-sfm` command."""

import sys

from stream_sfm.cli.main import start

if __name__ == "__main__":
    sys.exit(start())
