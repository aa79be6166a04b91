"""Work that goes on beside the requests, such as looking for a newer model."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from stream_sfm.errors import StreamSFMError, described

logger = logging.getLogger(__name__)

POLL_SECONDS = 0.5
_STOP_SECONDS = 5


class Repeater:
    """Calls a function again and again on a thread, and keeps its last error as `problem`."""

    def __init__(self, step: Callable[[], object], pause: float = POLL_SECONDS) -> None:
        self.problem: str | None = None
        self._step = step
        self._pause = pause
        self._stop = threading.Event()

    @contextmanager
    def running(self) -> Iterator[None]:
        thread = threading.Thread(target=self._repeat, daemon=True)
        thread.start()
        try:
            yield
        finally:
            self._stop.set()
            thread.join(_STOP_SECONDS)

    def _repeat(self) -> None:
        while not self._stop.wait(self._pause):
            try:
                self._step()
                self.problem = None
            except Exception as error:  # a thread that ended would leave an old model in silence
                problem = described(error)
                if problem != self.problem and not self._stop.is_set():
                    is_expected = isinstance(error, StreamSFMError | OSError)
                    logger.warning("%s; trying again", problem, exc_info=not is_expected)
                self.problem = problem
