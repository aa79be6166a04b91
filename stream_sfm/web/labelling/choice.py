"""Which records to offer next.

Scoring a million records takes far longer than a person will wait. So while they read, `scout`
goes round the pool and keeps a shortlist, and only that is scored again after an answer.
"""

import random
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain

import numpy as np

from stream_sfm.records.columns import Record, text_of
from stream_sfm.support.compiled import Array
from stream_sfm.web.labelling.pool import DIGESTS, Candidate, Pool

# Each limit is on records and on their symbols, so that long texts do not lengthen the wait.
_SHORTLIST = (64, 30_000)
_SCOUTING_STEP = (128, 15_000)
_COMPARED_SYMBOLS = 2000
_WORD = re.compile(r"[^\W\d]+")


class Chooser:
    """Finds the open records with the highest `worth`, and open records at random."""

    def __init__(
        self,
        pool: Pool,
        worth: Callable[[Sequence[Record]], Array],
        is_open: Callable[[int], bool],
    ) -> None:
        self._pool = pool
        self._worth = worth
        self._is_open = is_open  # by digest: whether a record can still be offered
        self._shortlist: dict[Candidate, float] = {}
        self._is_stale = False
        self._cursor = 0  # the digest at which scouting goes on
        self._unscouted = DIGESTS  # the span of digests that this model has not seen

    def start_over(self) -> None:
        """The model or the pool has changed, so any record may be the best now."""
        self._is_stale = True
        self._unscouted = DIGESTS

    def scout(self) -> int:
        """Score a few more records, and return how many; 0 once the model has seen them all."""
        if self._unscouted <= 0:
            return 0
        step = _first(self._open_from(self._cursor), *_SCOUTING_STEP)
        if not step:
            self._unscouted = 0
            return 0
        end = (step[-1].digest + 1) % DIGESTS
        self._unscouted -= (end - self._cursor) % DIGESTS or DIGESTS
        self._cursor = end
        self._refresh()
        scored = self._shortlist | self._scored(step)
        ranked = sorted(scored, key=scored.__getitem__, reverse=True)
        self._shortlist = {one: scored[one] for one in _first(ranked, *_SHORTLIST)}
        return len(step)

    def best(self, count: int, taken: set[int], unlike: Sequence[Candidate]) -> list[Candidate]:
        """The best records that are not `taken`. They differ from each other, and from `unlike`."""
        self.scout()
        self._refresh()
        scored = {one: worth for one, worth in self._shortlist.items() if one.digest not in taken}
        if len(scored) < 2 * count:
            others = (one for one in self._open_from(self._cursor) if one.digest not in taken)
            scored |= self._scored(_first(others, 2 * count))
        candidates = list(scored)
        words = [_words(one) for one in candidates]
        worth = np.array(list(scored.values()))
        likeness = np.zeros(len(candidates))
        for other in unlike:
            likeness = np.maximum(likeness, _likeness(words, _words(other)))
        best = []
        for _ in range(min(count, len(candidates))):
            place = int(np.argmax(worth - likeness))
            best.append(candidates[place])
            worth[place] = -np.inf
            likeness = np.maximum(likeness, _likeness(words, words[place]))
        return best

    def at_random(self, seed: int, taken: set[int]) -> Candidate | None:
        """An open record that is not `taken`. Nothing about its text makes it likelier."""
        start = random.Random(seed).randrange(DIGESTS)
        return next((one for one in self._open_from(start) if one.digest not in taken), None)

    def _refresh(self) -> None:
        if self._is_stale:
            still_open = [one for one in self._shortlist if self._is_open(one.digest)]
            self._shortlist = self._scored(still_open)
            self._is_stale = False

    def _scored(self, candidates: Sequence[Candidate]) -> dict[Candidate, float]:
        if not candidates:
            return {}
        worth = self._worth([one.record for one in candidates])
        return dict(zip(candidates, worth.tolist(), strict=True))

    def _open_from(self, digest: int) -> Iterator[Candidate]:
        """Each open record once, going round from a digest."""
        later = self._pool.unlabelled_from(digest)
        earlier = self._pool.unlabelled_from(0, before=digest)
        return (one for one in chain(later, earlier) if self._is_open(one.digest))


def _first(candidates: Iterable[Candidate], count: int, symbols: float = np.inf) -> list[Candidate]:
    """The first candidates, until there are `count` or they have so many symbols."""
    taken = []
    for candidate in candidates:
        taken.append(candidate)
        symbols -= candidate.size
        if len(taken) == count or symbols <= 0:
            break
    return taken


def _words(candidate: Candidate) -> frozenset[str]:
    return frozenset(_WORD.findall(text_of(candidate.record)[:_COMPARED_SYMBOLS].lower()))


def _likeness(many: Sequence[frozenset[str]], one: frozenset[str]) -> Array:
    """The share of words that each set has in common with `one`."""
    common = np.array([len(words & one) for words in many])
    sizes = np.array([len(words) for words in many])
    likeness: Array = common / np.maximum(sizes + len(one) - common, 1)
    return likeness
