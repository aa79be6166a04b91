"""Going round the open records a step at a time, so that a request never waits for long."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import NamedTuple

from stream_sfm.web.labelling.pool import DIGESTS, Candidate, Pool


class Amount(NamedTuple):
    """A limit on records and on their symbols, so that long texts do not lengthen a step."""

    records: int
    symbols: float = math.inf


_SCORED_AT_ONCE = Amount(128, 15_000)
_ENCODED_AT_ONCE = Amount(4, 250)
_MOST_ENCODED = Amount(20_000, 20_000_000)  # fewer than the encoder's cache holds


def first(candidates: Iterable[Candidate], amount: Amount) -> list[Candidate]:
    """The first candidates, up to the one that reaches the amount."""
    taken = []
    symbols = 0
    for candidate in candidates:
        taken.append(candidate)
        symbols += candidate.size
        if len(taken) >= amount.records or symbols >= amount.symbols:
            break
    return taken


class PoolRound:
    """Each step gives the next few open records of the pool, until it has come full circle."""

    def __init__(self, pool: Pool, is_open: Callable[[int], bool]) -> None:
        self._pool = pool
        self.is_open = is_open  # by digest: whether a record can still be offered
        self._cursor = 0  # the digest at which the next step begins
        self._remaining = DIGESTS  # the span of digests that this round has yet to cover

    def model_changed(self) -> None:
        """Any record may be the best now, so begin another round from here."""
        self._remaining = DIGESTS

    def pool_changed(self) -> None:
        self._remaining = DIGESTS

    def step(self) -> list[Candidate]:
        """The next records to score; none at the end of a round."""
        return self._advance(self.open_from(self._cursor), _SCORED_AT_ONCE)

    def _advance(self, candidates: Iterable[Candidate], amount: Amount) -> list[Candidate]:
        taken = first(candidates, amount) if self._remaining > 0 else []
        if not taken:
            self._remaining = 0
            return []
        end = (taken[-1].digest + 1) % DIGESTS
        self._remaining -= (end - self._cursor) % DIGESTS or DIGESTS
        self._cursor = end
        return taken

    def open_from(self, digest: int) -> Iterator[Candidate]:
        """Each open record once, going round from a digest."""
        later = self._pool.unlabelled_from(digest)
        earlier = self._pool.unlabelled_from(0, before=digest)
        return (one for one in chain(later, earlier) if self.is_open(one.digest))


class EncodedRound(PoolRound):
    """For a model with an encoder, which takes long over a text only the first time.

    Each step adds a few new records to those that have been encoded, and goes on round those.
    """

    def __init__(self, pool: Pool, is_open: Callable[[int], bool]) -> None:
        super().__init__(pool, is_open)
        self._encoded: deque[Candidate] = deque()
        self._digests: set[int] = set()
        self._symbols = 0
        self._unscored = 0  # how many at the front of `_encoded` this model has not seen

    def model_changed(self) -> None:
        self._unscored = len(self._encoded)

    def pool_changed(self) -> None:
        super().pool_changed()
        self.model_changed()  # the round drops the records that have left

    def step(self) -> list[Candidate]:
        known = first(self._unscored_records(), _SCORED_AT_ONCE)
        if len(self._encoded) >= _MOST_ENCODED.records or self._symbols >= _MOST_ENCODED.symbols:
            return known
        others = (one for one in self.open_from(self._cursor) if one.digest not in self._digests)
        new = self._advance(others, _ENCODED_AT_ONCE)
        self._encoded += new
        self._digests.update(one.digest for one in new)
        self._symbols += sum(one.size for one in new)
        return known + new

    def _unscored_records(self) -> Iterator[Candidate]:
        while self._unscored:
            self._unscored -= 1
            candidate = self._encoded.popleft()
            if self.is_open(candidate.digest):
                self._encoded.append(candidate)
                yield candidate
            else:
                self._digests.remove(candidate.digest)
                self._symbols -= candidate.size
