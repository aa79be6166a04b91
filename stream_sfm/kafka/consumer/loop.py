"""The work on one assignment of partitions: fetch, hand to the pipeline, pause for the role."""

import logging
import threading
import time
from collections.abc import Collection

from stream_sfm.kafka.client import clients
from stream_sfm.kafka.client.group import Group, PartitionsAddedError, Positions
from stream_sfm.kafka.client.library import TopicPartition
from stream_sfm.kafka.config import BATCH, Config
from stream_sfm.kafka.consumer.feed import InputFeed
from stream_sfm.kafka.consumer.pipeline import BatchPipeline, PipelineStages
from stream_sfm.kafka.consumer.sink import Sink
from stream_sfm.kafka.consumer.start_offsets import checked_start

logger = logging.getLogger(__name__)

_MOST_SECONDS_UNPAUSED = 2.5
_SLOW_COMMIT_SECONDS = 5
_LEADER_CHECK_SECONDS = 1  # after this long, a commit may be waiting for a lost leader
_IDLE_POLL_MS = 100
_SHORT_WAIT_SECONDS = 0.01
_LONG_WAIT_SECONDS = 0.1


class AssignmentLoop:
    """A worker's loop over the partitions that its group has assigned to it.

    Making one takes the partitions over. `ends`, if given, is where to stop. The loop adds the ends
    of partitions that had no leader at first.
    """

    def __init__(
        self,
        config: Config,
        group: Group,
        sink: Sink,
        stages: PipelineStages,
        ends: Positions | None,
    ) -> None:
        self._config = config
        self._group = group
        self._sink = sink
        self._ends = ends
        self._role = stages.role
        self._monitor = stages.monitor
        self._record_watch = stages.record_watch

        sink.topics.look_if_due()
        starts = self._role.take_over()
        committed = group.committed(starts)
        latest = clients.edge_offsets(group.consumer, starts, "latest", led_only=True)
        self._unchecked = starts.keys() - latest.keys()  # these have no leader
        self._relearn_until: Positions = {}  # earlier records have been answered already
        for partition, earliest in group.edge(list(latest), "earliest").items():
            stored = range(earliest, latest[partition])
            answered = committed.get(partition)
            start = checked_start(partition, starts[partition], answered, stored, config.force)
            starts[partition] = start
            self._relearn_until[partition] = max(start, min(answered or 0, stored.stop))
        self._log_start(starts)

        self._feed = InputFeed(group, starts, latest)
        self._pipeline = BatchPipeline(stages, sink, committed, self._relearn_until)
        self._active_numbers: set[int] = set()  # those that had records since the last pause
        self._paused_at = time.monotonic()
        self._at_end = False
        self._record_watch.forget_uncommitted()
        self._monitor.took_over()

    def run(self, stop: threading.Event) -> bool:
        """Work until the end, and then return True.

        Returns False when told to stop, or when the partitions must be taken anew.
        """
        try:
            had_records = False
            while not stop.is_set() and not self._group.is_rebalancing():
                had_records = self._step(had_records)
                if self._group.changed:
                    break
                if self._is_time_to_pause(had_records) and self._drain():
                    if not self._pause():
                        return False
                    if self._at_end and self._is_group_at_end():
                        return True
                self._report()
            self._drain()
            return False
        finally:
            self._pipeline.close()

    def _log_start(self, starts: Positions) -> None:
        behind = sum(until - starts[one] for one, until in self._relearn_until.items())
        relearning = f", relearning {behind:,} offsets first" if behind else ""
        topics = ", ".join(self._config.topic)
        logger.info("serving partitions %s of %s%s", self._group.owned, topics, relearning)

    def _step(self, had_records: bool) -> bool:
        """Fetch a batch and hand it on; whether there was one."""
        feed = self._feed
        pipeline = self._pipeline
        held = self._held_partitions()
        relearning = bool(feed.behind(self._relearn_until) - held)
        limits = self._relearn_until if relearning else self._ends
        feed.stop_at(limits or {}, held)
        is_idle = not had_records and not pipeline.is_busy
        feed.fetch(_IDLE_POLL_MS if is_idle else 0)
        if self._group.changed:
            return False
        batch = feed.take(pipeline.batch_size)
        self._active_numbers.update(batch)
        self._at_end = self._ends is not None and not relearning and not feed.behind(self._ends)
        pipeline.add(batch, feed.positions(), relearning)
        self._advance(0 if batch else _SHORT_WAIT_SECONDS)
        while pipeline.is_crowded:
            self._advance(_LONG_WAIT_SECONDS)
            self._report()
        return bool(batch)

    def _held_partitions(self) -> set[TopicPartition]:
        """The partitions to leave alone for now, so that they hold up no other."""
        leaderless = self._sink.topics.leaderless
        without_output = [
            number
            for number in self._group.owned
            if self._sink.output_partition(number) in leaderless
        ]
        return {*leaderless, *self._unchecked, *self._group.partitions(without_output)}

    def _advance(self, seconds: float) -> None:
        """Wait this long for the pipeline, and commit what it has answered."""
        self._pipeline.collect(seconds)
        if self._group.changed:
            return
        more_is_coming = self._pipeline.is_busy or self._feed.expects_more()
        if not self._record_watch.holds_back(more_is_coming, self._at_end):
            self._pipeline.start_commit()

    def _drain(self) -> bool:
        """Let all that is under way finish; whether everything is then committed."""
        self._advance(0)
        while self._pipeline.is_busy:
            self._advance(_LONG_WAIT_SECONDS)
            self._report()
        if not self._pipeline.is_all_committed:
            return False
        drained = [number for number in self._active_numbers if self._feed.is_drained(number)]
        self._role.committed(self._feed.positions(), drained)
        self._active_numbers = set()
        return True

    def _is_time_to_pause(self, had_records: bool) -> bool:
        """The role may publish only what is committed, so it needs an empty pipeline at times."""
        is_idle = not had_records and not self._pipeline.is_busy
        longest = min(self._config.exchange_seconds / 2, _MOST_SECONDS_UNPAUSED)
        is_overdue = time.monotonic() - self._paused_at >= longest
        role_wants_pause = self._pipeline.batch_size < BATCH
        return is_idle or is_overdue or role_wants_pause or self._at_end

    def _pause(self) -> bool:
        """Let the role do what is due; False if the partitions must be taken anew."""
        topics = self._sink.topics
        if not self._role.maintain(hurry=self._at_end):
            return False
        if self._unchecked - topics.leaderless:  # one has a leader now, and its start is unchecked
            return False
        self._pipeline.batch_size = self._role.batch_size()
        self._monitor.sample_role(last=self._at_end)
        self._paused_at = time.monotonic()
        if topics.grown:
            raise PartitionsAddedError(f"{topics.grown[0]} has new partitions")
        if self._ends is not None:
            unknown = set(self._group.all_partitions()) - self._ends.keys() - topics.leaderless
            consumer = self._group.consumer
            self._ends |= clients.edge_offsets(consumer, unknown, "latest", led_only=True)
        return True

    def _is_group_at_end(self) -> bool:
        ends = self._ends or {}
        knows_all_ends = all(partition in ends for partition in self._group.all_partitions())
        return knows_all_ends and self._role.covers(ends)

    def _report(self) -> None:
        """Tell the monitor how things stand."""
        commit_wait = self._pipeline.commit_wait
        self._sink.topics.look_if_due()
        if commit_wait > _LEADER_CHECK_SECONDS:
            self._sink.check_leaders()
        stalled = self._report_stalled_partitions()
        slow_commit = None
        if commit_wait > _SLOW_COMMIT_SECONDS:
            slow_commit = (
                "a commit is stalled: a broker is down, or a topic has too few replicas in sync"
            )
        self._monitor.report("commit", slow_commit)
        self._monitor.report("records", self._record_watch.problem())
        self._monitor.beat(
            self._feed.lag(),
            stalled_partitions=stalled,
            bad_records_in_a_row=self._record_watch.in_a_row(),
            commit_wait_seconds=commit_wait,
        )

    def _report_stalled_partitions(self) -> int:
        """Report each kind of partition that does not move, and return how many there are."""
        outputs = [self._sink.output_partition(number) for number in self._group.owned]
        leaderless = self._sink.topics.leaderless & {*self._feed.positions(), *outputs}
        unanswered = self._feed.unanswered()
        stuck = self._feed.stuck()
        report = self._monitor.report
        report("leaders", _naming(leaderless, "no leader for {}: its replicas are down"))
        report("brokers", _naming(unanswered, "the broker of {} does not answer"))
        open_transaction = "{} gives no records: a producer's transaction may be open"
        report("transactions", _naming(stuck, open_transaction), unhealthy=False)
        return len({*leaderless, *unanswered, *stuck})


def _naming(partitions: Collection[TopicPartition], problem: str) -> str | None:
    """The problem, with these partitions in place of its braces; None if there are none."""
    if not partitions:
        return None
    return problem.format(clients.name_partitions(partitions))
