"""The one thread that touches a session, so that a session needs no locks."""

import asyncio
import logging
import queue
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any, TypeVar

logger = logging.getLogger(__name__)

T = TypeVar("T")
# A page sends a few requests in a row, and idle work between them would delay each.
_PAUSE_SECONDS = 0.02
_REST_SECONDS = 0.5


class SessionThread:
    """Runs jobs in order. While there are none it calls `idle`, which says if it has more to do."""

    def __init__(self, idle: Callable[[], bool]) -> None:
        self._idle = idle
        self._jobs: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None]
        self._jobs = queue.SimpleQueue()

    def submit(self, job: Callable[[], T]) -> Future[T]:
        future: Future[T] = Future()
        self._jobs.put((job, future))
        return future

    async def call(self, job: Callable[[], T]) -> T:
        return await asyncio.wrap_future(self.submit(job))

    @contextmanager
    def running(self) -> Iterator[None]:
        """The jobs that have been submitted are finished before the block ends."""
        thread = threading.Thread(target=self._run, daemon=True)
        thread.start()
        try:
            yield
        finally:
            self._jobs.put(None)
            thread.join()

    def _run(self) -> None:
        wait = 0.0
        while True:
            try:
                item = self._jobs.get(timeout=wait)
            except queue.Empty:
                wait = 0.0 if self._use_idle_time() else _REST_SECONDS
                continue
            if item is None:
                return
            job, future = item
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(job())
                except Exception as error:
                    future.set_exception(error)
            wait = _PAUSE_SECONDS

    def _use_idle_time(self) -> bool:
        try:
            return self._idle()
        except Exception:  # without this thread every request would wait for ever
            logger.exception("looking for records to offer has failed")
            return False
