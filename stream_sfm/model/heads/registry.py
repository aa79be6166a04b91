"""The heads of a model, and compiled steps that take a record through all in the dictionary."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, reduce
from importlib import import_module
from typing import Any

import numpy as np

from stream_sfm.embed.patterns import Patterns, room_needed
from stream_sfm.model.heads.head import OWN, Head, HeadInput, HeadSpan
from stream_sfm.model.settings import DICTIONARY_HEADS, PIPELINE_HEADS, Settings
from stream_sfm.model.state import ABSENT, ParsedRecord, State
from stream_sfm.records.fields import Fields
from stream_sfm.support.compiled import Array, step

HEADS: list[Head] = [import_module(f"{__package__}.{name}").HEAD for name in DICTIONARY_HEADS]
GROUPS = OWN + len(HEADS)  # of patterns in a record


@dataclass(frozen=True)
class HeadLayout:
    """Which heads a model has. The dense ones give the first signals, and the prior the last."""

    fields: Fields
    dense: list[str]
    by_means: Array
    firsts: Array  # the first signal of each of HEADS, or ABSENT
    signals: list[str]

    @property
    def present(self) -> list[tuple[int, Head]]:
        return [(i, head) for i, head in enumerate(HEADS) if self.firsts[i] != ABSENT]

    def first_signal(self, name: str) -> int:
        return int(self.firsts[DICTIONARY_HEADS.index(name)])

    def most_patterns(self, records: int, symbols: int) -> int:
        own = sum(head.most(records, symbols, self.fields) for _, head in self.present)
        return room_needed(records, symbols) + own


@lru_cache(maxsize=64)
def layout_of(settings: Settings, fields: Fields) -> HeadLayout:
    dense = [name for name in settings.heads if name == "sfm" or name in PIPELINE_HEADS]
    by_means = [False] * len(dense) + [False, True] * len(fields.vectors)
    dense += [f"{name}.{kind}" for name in fields.vectors for kind in ("linear", "means")]
    signals, firsts = list(dense), np.full(len(HEADS), ABSENT, np.int64)
    for i, head in enumerate(HEADS):
        if head.wanted(settings, fields):
            firsts[i] = len(signals)
            signals += head.signals
    return HeadLayout(fields, dense, np.array(by_means, np.bool_), firsts, [*signals, "shares"])


@step
def _nothing(one: Any, other: Any, third: Any) -> None:
    pass


@step
def _no_patterns(source: HeadInput, out: Patterns, at: int) -> int:
    return at


def _then_find(earlier: Any, i: int) -> Any:
    find = HEADS[i].find or _no_patterns

    def run(source: HeadInput, out: Patterns, firsts: Array) -> None:
        earlier(source, out, firsts)
        at = source.bounds[OWN + i]
        source.bounds[OWN + i + 1] = at if firsts[i] == ABSENT else find(source, out, at)

    return step(run)


def _then(earlier: Any, i: int, action: Any) -> Any:
    def run(state: State, record: ParsedRecord, firsts: Array) -> None:
        earlier(state, record, firsts)
        if firsts[i] != ABSENT:
            place = HeadSpan(firsts[i], record.bounds[OWN + i], record.bounds[OWN + i + 1])
            action(state, record, place)

    return step(run)


# Compiled code cannot loop over functions, so each head's step is chained to those before it.
_ALL = range(len(HEADS))
find_own: Callable[[HeadInput, Patterns, Array], None] = reduce(_then_find, _ALL, _nothing)
score_heads: Callable[[State, ParsedRecord, Array], None] = reduce(
    lambda earlier, i: _then(earlier, i, HEADS[i].score), _ALL, _nothing
)
learn_heads: Callable[[State, ParsedRecord, Array], None] = reduce(
    lambda earlier, i: _then(earlier, i, HEADS[i].learn), _ALL, _nothing
)
