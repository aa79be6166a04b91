"""Three steps side by side: decoding one batch, answering the one before, committing the rest.

The model's compiled code and the waits for brokers leave Python free, so a thread each is enough.
Batches are answered in order, one at a time. One commit runs at a time, and takes all that has been
answered since the last. After a failure nothing more is committed.
"""

import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from typing import Any

import orjson

from stream_sfm.kafka.client.clients import in_background
from stream_sfm.kafka.client.group import Positions
from stream_sfm.kafka.config import BATCH
from stream_sfm.kafka.consumer.monitor import Monitor
from stream_sfm.kafka.consumer.record_watch import RecordWatch
from stream_sfm.kafka.consumer.sink import Results, Sink
from stream_sfm.kafka.roles.role import Answers, Role
from stream_sfm.records.block import RecordId
from stream_sfm.records.messages import Decoded, Decoder, Message

_RECOMMIT_SECONDS = 30  # so that an idle group's offsets stay fresh


@dataclass
class Stages:
    """What a pipeline works with. All but the sink outlive a connection."""

    decoder: Decoder
    role: Role
    monitor: Monitor
    watch: RecordWatch
    on_output: Callable[[dict[str, Any]], object] | None
    names_topics: bool  # a record without an id is named by its topic too


@dataclass
class _Part:
    """One partition number's share of a batch."""

    number: int
    size: int
    decoded: Decoded
    names: list[RecordId]


@dataclass
class _Batch:
    parts: list[_Part]
    positions: Positions
    silent: bool
    answers: Future[list[Answers]]


@dataclass
class _Commit:
    results: Results
    moved: Positions
    began: float
    done: Future[None]


class Pipeline:
    """Lives from one take-over to the next. Up to the offsets `resume`, nothing is committed."""

    def __init__(self, stages: Stages, sink: Sink, committed: Positions, resume: Positions) -> None:
        self._stages, self._sink, self._resume = stages, sink, resume
        self._committed, self._committed_at = dict(committed), time.monotonic()
        self._answering: _Batch | None = None
        self._answered, self._reached = Results(), dict(committed)
        self._commit: _Commit | None = None
        self.batch_size = stages.role.batch_size()

    @property
    def is_busy(self) -> bool:
        return bool(self._answering or self._commit)

    @property
    def is_settled(self) -> bool:
        """Whether all that the role has been given is committed."""
        return not self.is_busy and self._reached == self._committed

    @property
    def is_crowded(self) -> bool:
        return self._commit is not None and self._answered.records >= BATCH

    @property
    def commit_wait(self) -> float:
        return time.monotonic() - self._commit.began if self._commit else 0.0

    def add(self, batch: dict[int, list[Message]], positions: Positions, silent: bool) -> None:
        """`positions` lie after the batch. A `silent` one is relearned, and has no output."""
        if not batch:
            if self._answering:
                self._answering.positions = positions
            else:
                self._reach(positions)
            return
        parts = [self._decode(number, messages) for number, messages in batch.items()]
        earlier = self._answering
        if earlier:
            earlier.answers.result()
        self._answering = _Batch(
            parts, positions, silent, in_background(lambda: self._answer(parts))
        )
        if earlier:
            self._gather(earlier)

    def collect(self, seconds: float) -> None:
        """Take in what has finished, waiting this long for something to."""
        futures = [self._answering and self._answering.answers, self._commit and self._commit.done]
        wait([future for future in futures if future], seconds, FIRST_COMPLETED)  # type: ignore[misc]
        if self._answering and self._answering.answers.done():
            batch, self._answering = self._answering, None
            self._gather(batch)
        if self._commit and self._commit.done.done():
            self._finish_commit()

    def start_commit(self) -> None:
        """Of all that is answered, unless a commit is under way."""
        now = time.monotonic()
        stale = now - self._committed_at > _RECOMMIT_SECONDS
        moved = {p: at for p, at in self._reached.items() if stale or at != self._committed.get(p)}
        if moved and not self._commit:
            results, self._answered, self._committed_at = self._answered, Results(), now
            job = in_background(lambda: self._sink.commit(results, moved))
            self._commit = _Commit(results, moved, now, job)

    def close(self) -> None:
        """Leave the role alone from now on. A commit that ends in a moment is still reported."""
        if self._answering:
            wait([self._answering.answers])
        if self._commit and wait([self._commit.done], 1).done and not self._commit.done.exception():
            self._finish_commit()

    def _decode(self, number: int, messages: list[Message]) -> _Part:
        if engine := self._stages.role.engine:
            self._stages.decoder.follow(engine.model.settings.task, engine.model.fields)
        decoded = self._stages.decoder.decode(messages)
        names: list[Any] = list(decoded.block.ids)
        for row, origin in enumerate(decoded.messages) if None in names else ():
            if names[row] is None:
                topic = f"{origin.topic}:" if self._stages.names_topics else ""
                names[row] = f"{topic}{number}:{origin.offset}"
        return _Part(number, len(messages), decoded, names)

    def _answer(self, parts: list[_Part]) -> list[Answers]:
        role = self._stages.role
        answers = [role.process(part.decoded.block, part.number, part.names) for part in parts]
        self.batch_size = role.batch_size()
        return answers

    def _gather(self, batch: _Batch) -> None:
        for part, answers in zip(batch.parts, batch.answers.result(), strict=True):
            messages = part.decoded.messages
            origins = [messages[row] for row in answers.rows]
            refused = [(messages[row], reason) for row, reason in answers.refused.items()]
            if batch.silent:
                self._stages.watch.note(origins, [])
                continue
            values = part.decoded.with_passed_fields(answers.rows, answers.messages)
            self._answered.add(origins, answers.ids, values)
            self._answered.dead_letters += part.decoded.refused + refused
            self._answered.records += part.size
            self._answered.tombstones += part.decoded.tombstones
            self._watch(part.decoded, answers, origins, part.decoded.refused + refused)
            if answers.outcome:
                self._stages.monitor.observe(answers.outcome)
        self._reach(batch.positions)

    def _watch(
        self,
        decoded: Decoded,
        answers: Answers,
        origins: list[Message],
        refused: list[tuple[Message, str]],
    ) -> None:
        watch, label_topic = self._stages.watch, self._stages.decoder.label_topic
        labels = []
        if len(origins) + len(answers.refused) < len(decoded.messages):
            rows = enumerate(zip(decoded.messages, decoded.block.texts, strict=True))
            labels = [m for row, (m, text) in rows if text is None and row not in answers.refused]
        joined = not origins and answers.outcome is not None and len(answers.outcome.scored) > 0
        true_labels = [one for one in labels if joined or one.topic == label_topic]
        watch.note(true_labels + origins, refused)
        if labels and not joined:
            cleared = {label_topic, *(origin.topic for origin in origins)}
            watch.note_labels([label for label in labels if label.topic not in cleared])

    def _reach(self, positions: Positions) -> None:
        self._reached |= {p: at for p, at in positions.items() if at >= self._resume.get(p, at + 1)}

    def _finish_commit(self) -> None:
        assert self._commit is not None
        commit, self._commit = self._commit, None
        commit.done.result()
        self._committed |= commit.moved
        self._stages.monitor.committed(commit.results)
        for _, _, value in commit.results.outputs if self._stages.on_output else ():
            self._stages.on_output(orjson.loads(value))  # type: ignore[misc]
