"""Gathers the requests that come together, since a block costs little more than one record."""

import asyncio
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from stream_sfm.web.serving.answers import Answerer, Answers

# Up to this much JSON is answered on the event loop: a thread would cost more than the model.
_QUICK_BYTES = 16 << 10
# Looking for other requests costs as much as the answer. After one has come alone, so many do not.
_ANSWERED_ALONE = 15


class _Waiting(NamedTuple):
    """A request for predictions."""

    records: list[Any]
    size: int  # of its body
    answers: asyncio.Future[Answers]


class Batcher:
    """Gives requests the model in turn, so that the event loop never waits for the model's lock."""

    def __init__(self, answerer: Callable[[], Answerer]) -> None:
        self._answerer = answerer
        self._waiting: deque[_Waiting] = deque()
        self._turn = asyncio.Lock()
        self._task: asyncio.Task[None] | None = None
        self._left_alone = 0  # requests that may still be answered without looking for others

    async def predict(self, records: list[Any], size: int) -> list[bytes]:
        """A prediction for each record of a body of `size` bytes."""
        answerer = self._answerer()
        is_idle = self._task is None and not self._turn.locked()
        if is_idle and self._left_alone and _is_quick(answerer, size):
            self._left_alone -= 1
            (answers,) = answerer.predict([records])
        else:
            answers = await self._queued(records, size)
        if isinstance(answers, Exception):
            raise answers
        return answers

    async def explain(self, records: list[Any], label: str | None) -> list[bytes]:
        """An explanation for each record."""
        async with self._turn:
            return await asyncio.to_thread(self._answerer().explain, records, label)

    def _queued(self, records: list[Any], size: int) -> asyncio.Future[Answers]:
        future = asyncio.get_running_loop().create_future()
        self._waiting.append(_Waiting(records, size, future))
        if self._task is None:
            self._task = asyncio.create_task(self._answer_all())
        return future

    async def _answer_all(self) -> None:
        while self._waiting:
            await asyncio.sleep(0)  # for the requests that have been read, but not yet routed
            async with self._turn:
                self._left_alone = _ANSWERED_ALONE if len(self._waiting) == 1 else 0
                batch = self._take_batch()
                try:
                    results = await self._predict(batch)
                except Exception as error:
                    results = [error] * len(batch)
                for request, result in zip(batch, results, strict=True):
                    if not request.answers.cancelled():
                        request.answers.set_result(result)
        self._task = None

    def _take_batch(self) -> list[_Waiting]:
        """The first request, and as many more as are quick to answer with it."""
        batch = [self._waiting.popleft()]
        size = batch[0].size
        while self._waiting and size + self._waiting[0].size <= _QUICK_BYTES:
            size += self._waiting[0].size
            batch.append(self._waiting.popleft())
        return batch

    async def _predict(self, batch: list[_Waiting]) -> list[Any]:
        answerer = self._answerer()
        requests = [request.records for request in batch]
        if _is_quick(answerer, batch[0].size):
            return answerer.predict(requests)
        return await asyncio.to_thread(answerer.predict, requests)


def _is_quick(answerer: Answerer, size: int) -> bool:
    return size <= _QUICK_BYTES and not answerer.model.settings.encoder
