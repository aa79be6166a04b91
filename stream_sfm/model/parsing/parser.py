"""The memory in which a model's records are parsed, and the threads that help."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stream_sfm.embed.patterns import PAIR, PatternChoice, new_pattern_scratch, new_patterns
from stream_sfm.embed.symbols import OneString, code_points, offsets_of
from stream_sfm.model.heads.feature_sets import FEATURE_SETS
from stream_sfm.model.heads.given import given_vectors
from stream_sfm.model.heads.registry import GROUPS, layout_of
from stream_sfm.model.heads.sfm import new_sfm_map
from stream_sfm.model.parsing.parse import Inputs, Parsed, ParseSettings
from stream_sfm.model.parsing.ring import (
    APART,
    EMPTY,
    NEEDED,
    NEXT,
    SLOTS,
    RecordFeed,
    Ring,
    parse_ahead,
)
from stream_sfm.model.settings import Settings
from stream_sfm.records.columns import Record, text_of
from stream_sfm.records.fields import Fields
from stream_sfm.support.compiled import Array
from stream_sfm.support.compiled.references import by_reference

# The ring stays within the processor's cache.
_BATCH_SYMBOLS = 1 << 10
_BATCH_FEATURES = 1 << 15
_SLOTS = 12
_LONGEST_AHEAD = 1 << 14
_LONGEST_KEPT = 1 << 16  # one very long string must not hold on to memory
_MOST_HELPERS = 7
_BATCHES_A_HELPER = 4  # fewer are not worth starting a thread
_FIRST_LONGEST = 256
_SYMBOLS_A_RECORD = 32  # what a record costs beside its text


class Share(NamedTuple):
    """The rows of a block that one thread takes, with a feed that no other thread uses."""

    feed: RecordFeed
    start: int
    stop: int


class RecordParser:
    """Makes the feeds from which an ensemble gets its records. Each is valid until the next."""

    def __init__(self, settings: Settings, fields: Fields, feature_set: int) -> None:
        self._features = FEATURE_SETS[feature_set]
        self._settings = settings
        self._fields = fields
        self._layout = layout_of(settings, fields, feature_set)
        self._has_sfm = "sfm" in settings.heads
        self.given_heads = len(self._layout.dense) - int(self._has_sfm)
        self._plain = fields.plain and not self.given_heads
        self._rows = max(1, _BATCH_FEATURES // (settings.dim * max(len(self._layout.dense), 1)))
        self._allocate(_FIRST_LONGEST, 0)

    def _allocate(self, longest: int, slots: int) -> None:
        """Make memory for texts of up to `longest` symbols, and a ring of so many slots."""
        layout = self._layout
        self._longest = longest
        self._slots = slots
        self._ahead = _BATCH_SYMBOLS + min(longest, _LONGEST_AHEAD)
        self._room = layout.most_patterns(self._rows, self._ahead)
        patterns = slots * self._room + layout.most_patterns(1, longest)
        self._parsed = self._new_parsed(slots * self._rows + 1, patterns)
        self._by_thread = [self._parse_settings(longest)]
        # With no slot to take, the learner's own place is the first.
        self._alone = Ring(np.zeros(2, np.int64), np.zeros(SLOTS, np.int64), 0, 0, 0, 0)
        self._one: RecordFeed | None = None

    def _new_parsed(self, rows: int, patterns: int) -> Parsed:
        return Parsed(
            new_patterns(patterns),
            np.zeros((rows, GROUPS + 1), np.int64),
            np.empty((rows, len(self._layout.dense), self._settings.dim), np.float32),
        )

    def _parse_settings(self, longest: int) -> ParseSettings:
        patterns = self._features.patterns
        if {"nodes", "counts"}.isdisjoint(self._settings.heads):  # no other head needs more
            patterns = PatternChoice(patterns.height, (PAIR, 0, 0))
        return ParseSettings(
            patterns=patterns,
            texts=len(self._fields.texts),
            features=self._features,
            firsts=self._layout.firsts,
            has_sfm=self._has_sfm,
            sfm=new_sfm_map(self._settings, longest, self._features),
            scratch=new_pattern_scratch(longest),
        )

    def _make_room(self, longest: int, slots: int) -> None:
        too_large = self._longest > _LONGEST_KEPT >= longest
        if longest > self._longest or slots > self._slots or too_large:
            if longest <= _LONGEST_KEPT:  # with some to spare, so that it seldom happens again
                longest = min(max(2 * longest, self._longest), _LONGEST_KEPT)
            self._allocate(longest, max(slots, self._slots))

    def _inputs(self, records: Sequence[Record], beta: float) -> Inputs:
        columns = self._fields.columns(records)
        texts = columns.texts
        given = given_vectors(self._settings, texts, columns.vectors, beta)
        return Inputs(code_points("".join(texts)), offsets_of(texts), columns.numbers, given, beta)

    def _feed(self, inputs: Inputs, ring: Ring, thread: int = 0) -> RecordFeed:
        return by_reference(RecordFeed(inputs, self._by_thread[thread], self._parsed, ring))

    def one(self, record: Record, beta: float) -> RecordFeed:
        """The feed of one record, with less to set up than for `many`."""
        string = record if type(record) is str else text_of(record)
        if len(string) > self._longest or self._longest > _LONGEST_KEPT:
            self._make_room(len(string), 0)
        if not self._plain:
            return self._feed(self._inputs([record], beta), self._alone)
        if self._one is None or self._one.inputs.beta != beta:
            self._string = OneString(self._longest)
            inputs = self._inputs([""], beta)._replace(**self._string.symbols._asdict())
            self._one = self._feed(inputs, self._alone)
        self._string.put(string)
        return self._one

    def shares(self, records: Sequence[Record], beta: float, threads: int) -> list[Share]:
        """Some records in about equal shares, for threads that only predict."""
        inputs = self._inputs(records, beta)
        lengths = np.diff(inputs.offsets)
        work_before = inputs.offsets + _SYMBOLS_A_RECORD * np.arange(len(inputs.offsets))
        edges = work_before.searchsorted(np.linspace(0, work_before[-1], threads + 1))
        shares = []
        for start, stop in pairwise(sorted(set(edges.tolist()))):
            longest = int(lengths[start:stop].max())
            parsed = self._new_parsed(1, self._layout.most_patterns(1, longest))
            feed = RecordFeed(inputs, self._parse_settings(longest), parsed, self._alone)
            shares.append(Share(by_reference(feed), start, stop))
        return shares

    @contextmanager
    def many(self, records: Sequence[Record], beta: float, threads: int) -> Iterator[RecordFeed]:
        """The feed of some records, which other threads parse ahead while it is open."""
        inputs = self._inputs(records, beta)
        cuts = _cuts(inputs.offsets, self._rows)
        helpers = min(threads - 1, len(cuts) // _BATCHES_A_HELPER, _MOST_HELPERS)
        slots = _SLOTS + 2 * helpers if helpers else 0
        self._make_room(int(np.diff(inputs.offsets).max()), slots)
        if not helpers:
            yield self._feed(inputs, self._alone)
            return
        while len(self._by_thread) <= helpers:
            self._by_thread.append(self._parse_settings(self._ahead))
        flags = np.full(SLOTS + APART * slots, EMPTY, np.int64)
        flags[NEXT] = 0
        flags[NEEDED] = 0
        ring = Ring(cuts, flags, slots, self._rows, self._room, self._ahead)
        running: list[threading.Thread] = []
        try:
            for helper in range(1, 1 + helpers):
                arguments = (self._feed(inputs, ring, helper),)
                thread = threading.Thread(target=parse_ahead, args=arguments)
                thread.start()
                running.append(thread)
            yield self._feed(inputs, ring)
        finally:
            flags[NEXT] = len(cuts)
            for thread in running:
                thread.join()


def _cuts(offsets: Array, most_rows: int) -> Array:
    """Where batches begin: each lies within one stretch of symbols, and one stretch of rows."""
    stretches = offsets[:-1] // _BATCH_SYMBOLS + np.arange(len(offsets) - 1) // most_rows
    return np.flatnonzero(np.diff(stretches, prepend=-1, append=-1))
