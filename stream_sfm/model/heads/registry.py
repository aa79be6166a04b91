"""The heads of a model, and compiled steps that take a record through all in the dictionary."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from stream_sfm.embed.patterns import Patterns, room_needed
from stream_sfm.model.heads.categories import CATEGORIES_HEAD
from stream_sfm.model.heads.centroids import CENTROIDS_HEAD
from stream_sfm.model.heads.codes import CODES_HEAD
from stream_sfm.model.heads.counts import COUNTS_HEAD
from stream_sfm.model.heads.feature_sets import HEADS_LEFT_OUT
from stream_sfm.model.heads.head import OWN, Head, HeadInput, HeadSpan
from stream_sfm.model.heads.nodes import NODES_HEAD
from stream_sfm.model.heads.novelty import NOVELTY_HEAD
from stream_sfm.model.heads.numbers import NUMBERS_HEAD
from stream_sfm.model.heads.overlap import OVERLAP_HEAD
from stream_sfm.model.heads.position import POSITION_HEAD
from stream_sfm.model.heads.symbols import SYMBOLS_HEAD
from stream_sfm.model.heads.words import WORDS_HEAD
from stream_sfm.model.settings import PIPELINE_HEADS, Settings
from stream_sfm.model.state import ABSENT, ParsedRecord, State
from stream_sfm.records.fields import Fields
from stream_sfm.support.compiled import Array, step

# The heads that keep their weights in the dictionary. Stored models rely on the order.
DICTIONARY_HEADS = (
    NODES_HEAD,
    COUNTS_HEAD,
    POSITION_HEAD,
    WORDS_HEAD,
    CODES_HEAD,
    CATEGORIES_HEAD,
    OVERLAP_HEAD,
    NUMBERS_HEAD,
    SYMBOLS_HEAD,
    NOVELTY_HEAD,
    CENTROIDS_HEAD,
)
HEAD_NAMES = [head.name for head in DICTIONARY_HEADS]
GROUPS = OWN + len(DICTIONARY_HEADS)  # of patterns in a record


@dataclass(frozen=True)
class HeadLayout:
    """Which heads a model has. The dense ones give the first signals, and the prior the last."""

    fields: Fields
    dense: list[str]  # the names of the dense heads
    by_means: Array  # for each of those, whether it keeps class means in place of weights
    firsts: Array  # the first signal of each of DICTIONARY_HEADS, or ABSENT
    signals: list[str]

    @property
    def present(self) -> list[tuple[int, Head]]:
        """The model's dictionary heads, each with its place in DICTIONARY_HEADS."""
        return [(i, head) for i, head in enumerate(DICTIONARY_HEADS) if self.firsts[i] != ABSENT]

    def first_signal(self, name: str) -> int:
        return int(self.firsts[HEAD_NAMES.index(name)])

    def most_patterns(self, records: int, symbols: int) -> int:
        """The most patterns that so many records, of so many symbols in all, can have."""
        own = sum(head.most_patterns(records, symbols, self.fields) for _, head in self.present)
        return room_needed(records, symbols) + own


@lru_cache(maxsize=64)
def layout_of(settings: Settings, fields: Fields, feature_set: int) -> HeadLayout:
    """The heads of a model with these settings and fields."""
    dense = [name for name in settings.heads if name == "sfm" or name in PIPELINE_HEADS]
    by_means = [False] * len(dense)
    encoders = ("encoder",) if settings.encoder else ()
    for name in fields.vectors + encoders:
        dense += [f"{name}.linear", f"{name}.means"]
        by_means += [False, True]
    signals = list(dense)
    firsts = np.full(len(DICTIONARY_HEADS), ABSENT, np.int64)
    for i, head in enumerate(DICTIONARY_HEADS):
        if head.name not in HEADS_LEFT_OUT[feature_set] and head.wanted(settings, fields):
            firsts[i] = len(signals)
            signals += head.signals
    signals.append("shares")
    return HeadLayout(fields, dense, np.array(by_means, np.bool_), firsts, signals)


@step
def _nothing(one: Any, other: Any, third: Any) -> None:
    pass


@step
def _no_patterns(source: HeadInput, out: Patterns, at: int) -> int:
    return at


def _then_find(earlier: Any, i: int) -> Any:
    """A step that runs `earlier`, and then finds the patterns of head `i` if the model has it."""
    find = DICTIONARY_HEADS[i].find or _no_patterns

    def run(source: HeadInput, out: Patterns, firsts: Array) -> None:
        earlier(source, out, firsts)
        at = source.bounds[OWN + i]
        source.bounds[OWN + i + 1] = at if firsts[i] == ABSENT else find(source, out, at)

    return step(run)


def _then(earlier: Any, i: int, action: Any) -> Any:
    """A step that runs `earlier`, and then `action` if the model has head `i`."""

    def run(state: State, record: ParsedRecord, firsts: Array) -> None:
        earlier(state, record, firsts)
        if firsts[i] != ABSENT:
            place = HeadSpan(firsts[i], record.bounds[OWN + i], record.bounds[OWN + i + 1])
            action(state, record, place)

    return step(run)


# Compiled code cannot loop over functions, so each head's step is chained to those before it.
find_own: Callable[[HeadInput, Patterns, Array], None] = _nothing
score_heads: Callable[[State, ParsedRecord, Array], None] = _nothing
learn_heads: Callable[[State, ParsedRecord, Array], None] = _nothing
for _place, _head in enumerate(DICTIONARY_HEADS):
    find_own = _then_find(find_own, _place)
    score_heads = _then(score_heads, _place, _head.score)
    learn_heads = _then(learn_heads, _place, _head.learn)
