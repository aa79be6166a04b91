"""Keeps the model busy: it gets one block while the next is read and the one before is scored."""

import logging
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any, Self, TypeVar

from stream_sfm.support.threads import quick_switching

T = TypeVar("T")

_MOST_PENDING = 3  # one being scored, one in the model, and one ready for it


class BlockPipeline:
    """Two threads: one runs each `work` and the other its `then`, both in the order given.

    To the caller it all seems to happen within `submit`: what the caller logs or raises comes after
    what the earlier blocks log or raise, and nothing follows a failure. The caller's own thread
    does the reading, so Ctrl-C reaches a read that waits.
    """

    def __init__(self, threads: int) -> None:
        self._is_serial = threads == 1
        self._pending: deque[Future[None]] = deque()
        self._stopped = False
        self._caller = threading.get_ident()
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        if not self._is_serial:
            self._stack.enter_context(quick_switching())
            self._worker = self._stack.enter_context(ThreadPoolExecutor(1))
            self._finisher = self._stack.enter_context(ThreadPoolExecutor(1))
            for handler in logging.getLogger("stream_sfm").handlers:
                handler.addFilter(self._keep_in_order)
                self._stack.callback(handler.removeFilter, self._keep_in_order)
        return self

    def __exit__(self, kind: Any, error: BaseException | None, trace: Any) -> None:
        with self._stack:
            try:
                if error is None or isinstance(error, Exception):
                    self.wait()
            finally:
                self._stopped = True

    def submit(self, work: Callable[[], T], then: Callable[[T], object] = lambda _: None) -> None:
        if self._is_serial:
            then(work())
            return
        self.wait(_MOST_PENDING - 1)
        result = self._worker.submit(self._work, work)
        self._pending.append(self._finisher.submit(self._finish, result, then))

    def wait(self, most_pending: int = 0) -> None:
        """Wait for the earlier blocks. One that failed stays first, so its error is not missed."""
        while len(self._pending) > most_pending or (self._pending and self._pending[0].done()):
            self._pending[0].result()
            self._pending.popleft()

    def _work(self, work: Callable[[], T]) -> T | None:
        return None if self._stopped else work()

    def _finish(self, result: Future[Any], then: Callable[[Any], object]) -> None:
        try:
            value = result.result()
            if not self._stopped:
                then(value)
        except BaseException:
            self._stopped = True
            raise

    def _keep_in_order(self, message: logging.LogRecord) -> bool:
        """A filter for the log, which holds the caller's messages until the blocks are done."""
        if threading.get_ident() == self._caller:
            self.wait()
        return True
