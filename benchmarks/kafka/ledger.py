"""Audits a group's labels across restores, by following its model topic.

A restore drops labels on purpose, and one that relearns would hide an earlier loss. So each
generation of the model is audited by itself: it must gain exactly the labels that met their
records between its first offsets and its last.
"""

import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass

from benchmarks.kafka.traffic import SentPair
from stream_sfm.kafka.client.clients import UnavailableError, in_background, open_admin
from stream_sfm.kafka.client.connection import Connection
from stream_sfm.kafka.client.library import errors
from stream_sfm.kafka.sharing.builder import ModelBuilder, TopicCursor
from stream_sfm.kafka.sharing.model_topic import ModelReader
from stream_sfm.kafka.sharing.pieces import Entry, EntryKind
from stream_sfm.kafka.sharing.shared_model import ModelUpdate, SharedModel, topic_name

_FOLLOW_SECONDS = 1


@dataclass
class Standing:
    """A model's labels by class, and its offsets by topic and partition; None for the ends."""

    learned: Counter[str]
    offsets: dict[tuple[str, int], int] | None

    @classmethod
    def of(cls, shared: SharedModel) -> "Standing":
        offsets = {}
        for number, progress in shared.progress.items():
            for key, offset in progress.offsets.items():
                offsets[topic_name(key), number] = offset
        return cls(Counter(shared.model.class_counts), offsets)

    def surplus(self, pairs: Sequence[SentPair]) -> Counter[str]:
        """By class, the labels that the model has, less those that have met their records."""
        surplus = self.learned.copy()
        surplus.subtract(pair.label for pair in pairs if self._has_joined(pair))
        return surplus

    def _has_joined(self, pair: SentPair) -> bool:
        if pair.is_parted:
            return False
        if self.offsets is None:
            return True
        places = (pair.record_place, pair.label_place)
        return all(offset < self.offsets.get((topic, n), 0) for topic, n, offset in places)


@dataclass
class Turn:
    """The model just before and just after an operator's update."""

    before: Standing
    after: Standing
    has_relearned: bool


def audit_labels(
    pairs: Sequence[SentPair], turns: Sequence[Turn], learned: Counter[str]
) -> dict[str, int]:
    """The labels lost and doubled by a group that has read all of `pairs`, and has `learned`."""
    first_surpluses: list[Counter[str]] = [Counter()]  # one for each generation
    compared = []  # a surplus, and what it should be
    for turn in turns:
        compared.append((turn.before.surplus(pairs), first_surpluses[-1]))
        surplus = turn.after.surplus(pairs)
        if turn.has_relearned:  # it should lack only what its kept model's generation began without
            nearest = min(first_surpluses, key=lambda first: _distance(first, surplus))
            compared.append((surplus, nearest))
        first_surpluses.append(surplus)
    compared.append((Standing(learned, None).surplus(pairs), first_surpluses[-1]))
    return {
        "labels lost": sum((due - found).total() for found, due in compared),
        "labels doubled": sum((found - due).total() for found, due in compared),
    }


def _distance(one: Counter[str], other: Counter[str]) -> int:
    return (one - other).total() + (other - one).total()


class Ledger(ModelBuilder):
    """A builder of the shared model that notes how it stood at each operator's update."""

    def __init__(self, topic: str) -> None:
        super().__init__(topic, None, TopicCursor())
        self._turns: dict[int, Turn] = {}  # by the generation that each has ended

    def add(self, entry: Entry, update: ModelUpdate | None = None) -> bool:
        if entry.kind != EntryKind.UPDATE:
            return super().add(entry, update)
        update = self._decode(entry)
        if not update.by_operator:
            return super().add(entry, update)
        before = Standing.of(self.shared)
        counted = super().add(entry, update)
        if counted:
            after = Standing.of(self.shared)
            self._turns[update.generation] = Turn(before, after, has_relearned=bool(update.ends))
        return counted

    def turns(self) -> list[Turn]:
        if len(self._turns) < self.shared.generation:
            raise RuntimeError("the model topic was cut before the audit had read a restore")
        return [self._turns[generation] for generation in range(self.shared.generation)]


@contextmanager
def following(connection: Connection, model_topic: str) -> Iterator[Ledger]:
    """A ledger that follows the topic while the block runs, and has read all of it afterwards."""
    ledger = Ledger(model_topic)
    stop = threading.Event()

    def follow() -> None:
        with ExitStack() as stack:
            admin = stack.enter_context(open_admin(connection))
            reader = ModelReader(stack, connection, admin, ledger)
            while not stop.wait(_FOLLOW_SECONDS):
                reader.catch_up()
            reader.catch_up()

    def follow_through_faults() -> None:
        while not stop.is_set():
            with suppress(errors.KafkaError, UnavailableError):
                follow()
                return
        follow()

    job = in_background(follow_through_faults)
    try:
        yield ledger
    finally:
        stop.set()
    job.result()
