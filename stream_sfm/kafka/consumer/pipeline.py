"""Three steps side by side: decoding one batch, answering the one before, committing the rest.

The model's compiled code and the waits for brokers leave Python free, so a thread each is enough.
Batches are answered in order, one at a time. One commit runs at a time, and takes all that has been
answered since the last. After a failure nothing more is committed.
"""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from typing import Any

import orjson

from stream_sfm.kafka.client.clients import in_background
from stream_sfm.kafka.client.group import Positions
from stream_sfm.kafka.config import BATCH
from stream_sfm.kafka.consumer.field_watch import FieldWatch
from stream_sfm.kafka.consumer.monitor import Monitor
from stream_sfm.kafka.consumer.record_watch import RecordWatch
from stream_sfm.kafka.consumer.sink import CommitContents, Sink
from stream_sfm.kafka.roles.role import Answers, Role
from stream_sfm.records.block import RecordId
from stream_sfm.records.changes import Change
from stream_sfm.records.messages import Decoded, Decoder, Message
from stream_sfm.tasks.registry import TASKS

_RECOMMIT_SECONDS = 30  # so that an idle group's offsets stay fresh
_CLOSING_SECONDS = 1


@dataclass
class PipelineStages:
    """What a pipeline works with, apart from the sink. These outlive a connection."""

    decoder: Decoder
    role: Role
    monitor: Monitor
    record_watch: RecordWatch
    field_watch: FieldWatch
    on_output: Callable[[dict[str, Any]], object] | None
    names_topics: bool  # a record without an id is named by its topic too


@dataclass
class _DecodedShare:
    """One partition number's share of a batch."""

    number: int
    size: int  # in messages, those included that are not in the block
    decoded: Decoded
    names: list[RecordId]


@dataclass
class _RunningBatch:
    """A batch that the role is answering."""

    shares: list[_DecodedShare]
    positions: Positions  # after it
    relearning: bool
    answers: Future[list[Answers]]


@dataclass
class _RunningCommit:
    """A commit that the sink is making."""

    contents: CommitContents
    positions: Positions
    began: float
    done: Future[None]


class BatchPipeline:
    """The batches between their fetch and their commit. It lives from one take-over to the next.

    Up to the offsets `relearn_until`, nothing is committed.
    """

    def __init__(
        self, stages: PipelineStages, sink: Sink, committed: Positions, relearn_until: Positions
    ) -> None:
        self._stages = stages
        self._sink = sink
        self._relearn_until = relearn_until
        self._sent_letters = sink.sent_letters()
        self._batch: _RunningBatch | None = None
        self._answered = CommitContents()  # since the last commit began
        self._answered_positions = dict(committed)
        self._commit: _RunningCommit | None = None
        self._committed_positions = dict(committed)
        self._committed_at = time.monotonic()
        self.batch_size = stages.role.batch_size()

    @property
    def is_busy(self) -> bool:
        return self._batch is not None or self._commit is not None

    @property
    def is_all_committed(self) -> bool:
        """Whether all that the role has been given is committed."""
        if self.is_busy or self._answered.dead_letters:
            return False
        return self._answered_positions == self._committed_positions

    @property
    def is_crowded(self) -> bool:
        """Whether so much waits for the next commit that no more should be added."""
        return self._commit is not None and self._answered.records >= BATCH

    @property
    def commit_wait(self) -> float:
        """The age, in seconds, of the commit that is under way."""
        if self._commit is None:
            return 0.0
        return time.monotonic() - self._commit.began

    def add(self, batch: dict[int, list[Message]], positions: Positions, relearning: bool) -> None:
        """Decode a batch, and give it to the role once that is done with the last.

        `positions` lie after the batch. One that is for `relearning` has no output.
        """
        earlier = self._batch
        if not batch:  # the positions may still have moved, over transaction markers
            if earlier:
                earlier.positions = positions
            else:
                self._note_answered(positions)
            return
        shares = [self._decode(number, messages) for number, messages in batch.items()]
        if earlier:
            earlier.answers.result()
        answers = in_background(lambda: self._answer(shares))
        self._batch = _RunningBatch(shares, positions, relearning, answers)
        if earlier:
            self._gather(earlier)

    def collect(self, seconds: float) -> None:
        """Take in what has finished, waiting this long for something to."""
        batch = self._batch
        running: list[Future[Any]] = []
        if batch:
            running.append(batch.answers)
        if self._commit:
            running.append(self._commit.done)
        wait(running, seconds, FIRST_COMPLETED)
        if batch and batch.answers.done():
            self._batch = None
            self._gather(batch)
        if self._commit and self._commit.done.done():
            self._finish_commit(self._commit)

    def start_commit(self) -> None:
        """Begin to commit all that is answered, unless a commit is under way."""
        if self._commit:
            return
        now = time.monotonic()
        is_stale = now - self._committed_at > _RECOMMIT_SECONDS
        # The dead letters of relearning move no offset, and need a commit all the same.
        commits_all = is_stale or bool(self._answered.dead_letters)
        positions = {
            partition: offset
            for partition, offset in self._answered_positions.items()
            if commits_all or offset != self._committed_positions.get(partition)
        }
        if not positions:
            return
        contents = self._answered
        self._answered = CommitContents()
        self._committed_at = now
        done = in_background(lambda: self._sink.commit(contents, positions))
        self._commit = _RunningCommit(contents, positions, now, done)

    def close(self) -> None:
        """Leave the role alone from now on. A commit that ends in a moment is still reported."""
        if self._batch:
            wait([self._batch.answers])
        commit = self._commit
        if commit is None:
            return
        wait([commit.done], _CLOSING_SECONDS)
        if commit.done.done() and not commit.done.exception():
            self._finish_commit(commit)

    def _decode(self, number: int, messages: list[Message]) -> _DecodedShare:
        decoder = self._stages.decoder
        engine = self._stages.role.engine
        if engine:
            model = engine.model
            layout = model.input_layout
            if not engine.learn:  # a replica need not read the topic that the model learns from
                layout = layout.for_another_topic()
            decoder.follow(TASKS[model.settings.task], model.fields, layout)
        decoded = decoder.decode(messages)
        return _DecodedShare(number, len(messages), decoded, self._names(decoded))

    def _names(self, decoded: Decoded) -> list[RecordId]:
        """The ids to answer with. A record that has none is named by its place."""
        names: list[Any] = list(decoded.block.ids)
        if None not in names:
            return names
        for row, message in enumerate(decoded.messages):
            if names[row] is None:
                place = f"{message.partition}:{message.offset}"
                names[row] = f"{message.topic}:{place}" if self._stages.names_topics else place
        return names

    def _answer(self, shares: list[_DecodedShare]) -> list[Answers]:
        """Have the role answer a batch. This runs on a thread of its own."""
        role = self._stages.role
        answers = [role.process(one.decoded.block, one.number, one.names) for one in shares]
        self.batch_size = role.batch_size()
        return answers

    def _gather(self, batch: _RunningBatch) -> None:
        """Add an answered batch to what the next commit holds."""
        for share, answers in zip(batch.shares, batch.answers.result(), strict=True):
            messages = share.decoded.messages
            answered = [messages[row] for row in answers.rows]
            if batch.relearning:
                self._stages.record_watch.note(answered, [])
                self._gather_new_refusals(messages, answers)
            else:
                self._gather_share(share, answers, answered)
        self._note_answered(batch.positions)

    def _gather_new_refusals(self, messages: Sequence[Message], answers: Answers) -> None:
        """Make dead letters of the records that are refused only now, in relearning."""
        for row, reason in answers.refused.items():
            if messages[row] not in self._sent_letters:
                self._answered.dead_letters.append((messages[row], reason))

    def _gather_share(
        self, share: _DecodedShare, answers: Answers, answered: list[Message]
    ) -> None:
        decoded = share.decoded
        refused = list(decoded.refused)
        for row, reason in answers.refused.items():
            refused.append((decoded.messages[row], reason))
        values = decoded.with_passed_fields(answers.rows, answers.messages)
        self._answered.add_outputs(answered, answers.ids, values)
        self._answered.dead_letters += refused
        self._answered.records += share.size
        self._answered.tombstones += decoded.tombstones
        self._tell_record_watch(decoded, answers, answered, refused)
        self._stages.field_watch.note(decoded, answers.rows)
        self._stages.monitor.report_fields(self._stages.field_watch.problems())
        if answers.outcome:
            self._stages.monitor.observe(answers.outcome)

    def _tell_record_watch(
        self,
        decoded: Decoded,
        answers: Answers,
        answered: list[Message],
        refused: list[tuple[Message, str]],
    ) -> None:
        """Sort a share's messages into good ones, bad ones, and those that may be labels."""
        watch = self._stages.record_watch
        label_topic = self._stages.decoder.label_topic
        labels = _taken_for_labels(decoded, answers)
        # With no record in the share, only a label that found its record can have been scored.
        some_joined = False
        if answers.outcome and not answered:
            some_joined = len(answers.outcome.labelled) > 0
        true_labels = [label for label in labels if some_joined or label.topic == label_topic]
        watch.note(true_labels + answered, refused)
        if labels and not some_joined:
            sound_topics = {message.topic for message in answered} | {label_topic}
            watch.note_labels([label for label in labels if label.topic not in sound_topics])

    def _note_answered(self, positions: Positions) -> None:
        """All before these positions is answered. Those that are still relearning do not count."""
        for partition, offset in positions.items():
            if partition in self._relearn_until and offset >= self._relearn_until[partition]:
                self._answered_positions[partition] = offset

    def _finish_commit(self, commit: _RunningCommit) -> None:
        """Take in a commit that has ended. If it failed, this raises its error."""
        self._commit = None
        commit.done.result()
        self._committed_positions |= commit.positions
        self._stages.monitor.committed(commit.contents)
        on_output = self._stages.on_output
        if on_output:
            for _, _, value in commit.contents.outputs:
                on_output(orjson.loads(value))


def _taken_for_labels(decoded: Decoded, answers: Answers) -> list[Message]:
    """The messages with no text that the role did not refuse, and that no event calls a label."""
    if len(answers.rows) + len(answers.refused) == len(decoded.messages):
        return []
    block = decoded.block
    rows = [row for row, text in enumerate(block.texts) if text is None]
    if block.changes:
        rows = [row for row in rows if block.changes[row] in (None, Change.RECORD)]
    return [decoded.messages[row] for row in rows if row not in answers.refused]
