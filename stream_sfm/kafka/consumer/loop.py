"""The work on one assignment of partitions: fetch, hand to the pipeline, pause for the role."""

import logging
import threading
import time

from stream_sfm.kafka.client import clients
from stream_sfm.kafka.client.group import Group, PartitionsAddedError, Positions
from stream_sfm.kafka.client.library import TopicPartition
from stream_sfm.kafka.config import BATCH, Config
from stream_sfm.kafka.consumer.feed import Feed
from stream_sfm.kafka.consumer.pipeline import Pipeline, Stages
from stream_sfm.kafka.consumer.sink import Sink
from stream_sfm.kafka.consumer.start_offsets import checked_start

logger = logging.getLogger(__name__)

_MOST_SECONDS_UNPAUSED = 2.5
_SLOW_COMMIT_SECONDS = 5


class Loop:
    """Takes over the group's assignment. `ends`, if given, is where to stop, and is filled in."""

    def __init__(
        self, config: Config, group: Group, sink: Sink, stages: Stages, ends: Positions | None
    ) -> None:
        self._config, self._group, self._sink, self._ends = config, group, sink, ends
        self._role, self._monitor, self._watch = stages.role, stages.monitor, stages.watch
        sink.topics.look_if_due()
        starts = self._role.take_over()
        committed = group.committed(starts)
        lasts = clients.edge_offsets(group.consumer, starts, "latest", led_only=True)
        self._resume: Positions = {}  # up to here records are only relearned
        for partition, first in group.edge(list(lasts), "earliest").items():
            span, had = range(first, lasts[partition]), committed.get(partition)
            starts[partition] = checked_start(partition, starts[partition], had, span, config.force)
            self._resume[partition] = max(min(had or 0, span.stop), starts[partition])
        self._unchecked = starts.keys() - lasts.keys()  # these have no leader
        behind = sum(offset - starts[partition] for partition, offset in self._resume.items())
        relearning = f", relearning {behind:,} offsets first" if behind else ""
        logger.info(
            "serving partitions %s of %s%s", group.owned, ", ".join(config.topic), relearning
        )
        self._feed = Feed(group, starts, lasts)
        self._pipeline = Pipeline(stages, sink, committed, self._resume)
        self._touched: set[int] = set()  # the numbers that had records since the last pause
        self._paused_at = time.monotonic()
        self._at_end = False
        self._watch.forget()
        self._monitor.took_over()

    def run(self, stop: threading.Event) -> bool:
        """True at the end; False when told to stop, or when the partitions must be taken anew."""
        try:
            flowing = False
            while not stop.is_set() and not self._group.is_rebalancing():
                flowing = self._step(flowing)
                if self._group.changed:
                    break
                if self._is_time_to_pause(flowing) and self._drain():
                    if not self._pause():
                        return False
                    if self._at_end and self._all_are_done():
                        return True
                self._check()
            self._drain()
            return False
        finally:
            self._pipeline.close()

    def _step(self, flowing: bool) -> bool:
        """Fetch a batch and hand it on; whether there was one."""
        feed, pipeline = self._feed, self._pipeline
        held = self._held()
        relearning = bool(feed.behind(self._resume) - held)
        feed.stop_at(self._resume if relearning else self._ends or {}, held)
        feed.fetch(0 if flowing or pipeline.is_busy else 100)
        if self._group.changed:
            return False
        batch = feed.take(pipeline.batch_size)
        self._touched |= batch.keys()
        self._at_end = self._ends is not None and not relearning and not feed.behind(self._ends)
        pipeline.add(batch, feed.positions(), silent=relearning)
        self._advance(0 if batch else 0.01)
        while pipeline.is_crowded:
            self._advance(0.1)
            self._check()
        return bool(batch)

    def _held(self) -> set[TopicPartition]:
        """The partitions to leave alone for now, so that they hold up no other."""
        group, leaderless = self._group, self._sink.topics.leaderless
        blocked = [n for n in group.owned if self._sink.output_partition(n) in leaderless]
        return {*leaderless, *self._unchecked, *group.partitions(blocked)}

    def _advance(self, seconds: float) -> None:
        self._pipeline.collect(seconds)
        more = self._pipeline.is_busy or self._feed.expects_more()
        if not self._group.changed and not self._watch.holds_back(more, self._at_end):
            self._pipeline.start_commit()

    def _drain(self) -> bool:
        """Let all that is under way finish; whether everything is then committed."""
        self._advance(0)
        while self._pipeline.is_busy:
            self._advance(0.1)
            self._check()
        if settled := self._pipeline.is_settled:
            drained = [number for number in self._touched if self._feed.drained(number)]
            self._role.committed(self._feed.positions(), drained)
            self._touched = set()
        return settled

    def _is_time_to_pause(self, flowing: bool) -> bool:
        """The role may publish only what is committed, so it needs an empty pipeline at times."""
        idle = not flowing and not self._pipeline.is_busy
        longest = min(self._config.exchange_seconds / 2, _MOST_SECONDS_UNPAUSED)
        overdue = time.monotonic() - self._paused_at >= longest
        return idle or overdue or self._at_end or self._pipeline.batch_size < BATCH

    def _pause(self) -> bool:
        """Let the role do what is due; False if the partitions must be taken anew."""
        topics = self._sink.topics
        if not self._role.maintain(hurry=self._at_end) or self._unchecked - topics.leaderless:
            return False
        self._pipeline.batch_size = self._role.batch_size()
        self._monitor.sample_role(last=self._at_end)
        self._paused_at = time.monotonic()
        if topics.grown:
            raise PartitionsAddedError(f"{topics.grown[0]} has new partitions")
        if self._ends is not None:
            unknown = set(self._group.all_partitions()) - self._ends.keys() - topics.leaderless
            self._ends |= clients.edge_offsets(self._group.consumer, unknown, "latest", True)
        return True

    def _all_are_done(self) -> bool:
        ends = self._ends or {}
        return ends.keys() >= set(self._group.all_partitions()) and self._role.covers(ends)

    def _check(self) -> None:
        """Tell the monitor how things stand."""
        feed, monitor, waited = self._feed, self._monitor, self._pipeline.commit_wait
        self._sink.topics.look_if_due()
        if waited > 1:
            self._sink.check_leaders()
        ours = {*feed.positions(), *map(self._sink.output_partition, self._group.owned)}
        leaderless, unanswered, stuck = (
            ours & self._sink.topics.leaderless,
            feed.unanswered(),
            feed.stuck(),
        )
        name = clients.name_partitions
        concerns = {
            "leaders": leaderless and f"no leader for {name(leaderless)}: its replicas are down",
            "brokers": unanswered and f"the broker of {name(unanswered)} does not answer",
            "commit": waited > _SLOW_COMMIT_SECONDS
            and "a commit is stalled: a broker is down, or a topic has too few replicas in sync",
            "records": self._watch.problem(),
        }
        for subject, problem in concerns.items():
            monitor.report(subject, problem or None)
        open_transaction = f"{name(stuck)} gives no records: a producer's transaction may be open"
        monitor.report("transactions", open_transaction if stuck else None, unhealthy=False)
        monitor.beat(
            feed.lag(),
            stalled_partitions=len({*leaderless, *unanswered, *stuck}),
            bad_records_in_a_row=self._watch.in_a_row(),
            commit_wait_seconds=waited,
        )
