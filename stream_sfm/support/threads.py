"""For Python threads that work side by side."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

_SWITCH_SECONDS = 0.0003


@contextmanager
def quick_switching() -> Iterator[None]:
    """Back from compiled code or a socket, a thread would wait 5 ms for the interpreter."""
    before = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_SECONDS)
    try:
        yield
    finally:
        sys.setswitchinterval(before)
