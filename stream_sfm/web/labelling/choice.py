"""Which records to offer next.

Scoring a million records takes far longer than a person will wait. So while they read, `scout`
goes round the pool and keeps a shortlist, and only that is scored again after an answer.
"""

import random
import re
from collections.abc import Callable, Sequence

import numpy as np

from stream_sfm.records.columns import Record, text_of
from stream_sfm.support.compiled import Array
from stream_sfm.web.labelling.pool import DIGESTS, Candidate
from stream_sfm.web.labelling.rounds import Amount, PoolRound, first

_SHORTLIST = Amount(64, 30_000)
_MOST_STEPS_A_REQUEST = 50
_COMPARED_SYMBOLS = 2000
_WORD = re.compile(r"[^\W\d]+")


class Chooser:
    """Finds the open records with the highest `worth`, and open records at random."""

    def __init__(self, records: PoolRound, worth: Callable[[Sequence[Record]], Array]) -> None:
        self._records = records
        self._worth = worth
        self._shortlist: dict[Candidate, float] = {}
        self._is_stale = False
        self._steps = 0  # of scouting, since the best records were last asked for

    def model_changed(self) -> None:
        self._is_stale = True
        self._records.model_changed()

    def pool_changed(self) -> None:
        self._is_stale = True
        self._records.pool_changed()

    def scout(self) -> int:
        """Score a few more records, and return how many; 0 once the model has seen them all."""
        self._steps += 1
        step = self._records.step()
        if step:
            self._refresh()
            scored = self._shortlist | self._scored(step)
            ranked = sorted(scored, key=scored.__getitem__, reverse=True)
            self._shortlist = {one: scored[one] for one in first(ranked, _SHORTLIST)}
        return len(step)

    def best(self, count: int, taken: set[int], unlike: Sequence[Candidate]) -> list[Candidate]:
        """The best records that are not `taken`. They differ from each other, and from `unlike`."""
        while self._steps < min(count, _MOST_STEPS_A_REQUEST):  # a program leaves no idle time
            self.scout()
        self._steps = 0
        self._refresh()
        scored = {one: worth for one, worth in self._shortlist.items() if one.digest not in taken}
        if len(scored) < count:
            others = (one for one in self._records.open_from(0) if one.digest not in taken)
            scored |= self._scored(first(others, Amount(count)))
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
        records = self._records.open_from(start)
        return next((one for one in records if one.digest not in taken), None)

    def _refresh(self) -> None:
        if self._is_stale:
            still_open = [one for one in self._shortlist if self._records.is_open(one.digest)]
            self._shortlist = self._scored(still_open)
            self._is_stale = False

    def _scored(self, candidates: Sequence[Candidate]) -> dict[Candidate, float]:
        if not candidates:
            return {}
        worth = self._worth([one.record for one in candidates])
        return dict(zip(candidates, worth.tolist(), strict=True))


def _words(candidate: Candidate) -> frozenset[str]:
    return frozenset(_WORD.findall(text_of(candidate.record)[:_COMPARED_SYMBOLS].lower()))


def _likeness(many: Sequence[frozenset[str]], one: frozenset[str]) -> Array:
    """The share of words that each set has in common with `one`."""
    common = np.array([len(words & one) for words in many])
    sizes = np.array([len(words) for words in many])
    likeness: Array = common / np.maximum(sizes + len(one) - common, 1)
    return likeness
