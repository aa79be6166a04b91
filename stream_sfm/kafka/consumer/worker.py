"""The consumer loop: fetch, decode, let the role answer, commit.

There is one way to recover from anything that goes wrong with Kafka: close the clients, open new
ones, and take over the partitions again as if after a crash.
"""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

import orjson

from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.client import clients
from stream_sfm.kafka.client.group import Group, PartitionsAddedError, Positions, find_inputs
from stream_sfm.kafka.client.library import MemberToRemove, TopicPartition, errors
from stream_sfm.kafka.config import Config
from stream_sfm.kafka.consumer.feed import Feed
from stream_sfm.kafka.consumer.monitor import Monitor
from stream_sfm.kafka.consumer.sink import Results, Sink
from stream_sfm.kafka.roles.role import Role
from stream_sfm.model.model import Model
from stream_sfm.records.messages import Decoder, Message

logger = logging.getLogger(__name__)

_PROBE_SECONDS = 3
_FIRST_BACKOFF, _LONGEST_BACKOFF = 0.25, 5.0
_METADATA_MS = 10_000
_NO_USE_RETRYING = (
    errors.AuthorizationError,
    errors.IncompatibleBrokerVersion,
    errors.InconsistentGroupProtocolError,
    errors.InvalidSessionTimeoutError,
)


class Worker:
    def __init__(
        self,
        config: Config,
        name: str,
        role: Role,
        monitor: Monitor,
        stop: threading.Event,
        on_output: Callable[[dict[str, Any]], object] | None,
    ) -> None:
        self._config, self._name, self._role, self._monitor = config, name, role, monitor
        self._stop, self._on_output = stop, on_output
        self._decoder = Decoder(
            config.format,
            config.text,
            config.label,
            config.id,
            config.weight,
            config.max_record_bytes,
            config.label_topic,
        )
        self._started, self._backoff = False, _FIRST_BACKOFF
        self._ends: Positions | None = None  # for `until_end`
        self._committed: Positions = {}
        self._resume: Positions = {}  # up to here records are only relearned

    def run(self) -> Model | None:
        while True:
            try:
                with ExitStack() as stack:
                    self._connect(stack)
                    return self._serve()
            except (errors.KafkaError, clients.UnavailableError) as error:
                if not self._started or isinstance(error, _NO_USE_RETRYING):
                    raise
                self._monitor.failed(clients.describe(error))
            if self._stop.wait(self._backoff):
                return self._role.finish()
            self._backoff = min(2 * self._backoff, _LONGEST_BACKOFF)

    def _connect(self, stack: ExitStack) -> None:
        config = self._config
        admin = self._admin = stack.enter_context(clients.open_admin(config.connection))
        inputs = find_inputs(admin, config.topic, config.label_topic)
        consumer = clients.open_consumer(
            config.connection,
            group_id=config.group,
            # Under its old name a restarted worker has its partitions back at once.
            group_instance_id=self._name,
            session_timeout_ms=int(config.session_seconds * 1000),
            heartbeat_interval_ms=int(min(config.session_seconds / 4, 0.5) * 1000),
            metadata_max_age_ms=_METADATA_MS,
        )
        group = self._group = Group(stack.enter_context(consumer), inputs)
        self._sink = Sink(stack, config, admin, group, self._name)
        self._role.connect(stack, admin, group)
        if config.until_end:
            ends = group.edge(group.partitions(range(group.count)), "latest")
            self._ends = ends | (self._ends or {})
        if not self._started:
            self._monitor.warm_up()
            self._role.warm_up()
        self._started, self._heard = True, time.monotonic()

    def _serve(self) -> Model | None:
        """Until told to stop, or until the end."""
        coming_back = False
        try:
            self._group.subscribe()
            while not self._stop.is_set():
                if not self._group.settle():
                    self._probe_if_quiet()
                    self._monitor.beat({})
                elif self._work(self._take_over()):
                    break
            return self._role.finish()
        except (errors.KafkaError, clients.UnavailableError) as error:
            # After leaving, the group assigns anew, and so takes in new partitions.
            coming_back = not isinstance(error, PartitionsAddedError)
            raise
        finally:
            if not coming_back:
                self._leave()

    def _leave(self) -> None:
        """A member with a fixed name does not leave by closing."""
        member = MemberToRemove(group_instance_id=self._name)
        with suppress(errors.KafkaError):
            self._admin.remove_group_members(self._config.group, [member])

    def _take_over(self) -> Feed:
        group = self._group
        starts = self._role.take_over()
        partitions = list(starts)
        self._committed = group.committed(partitions)
        ends = group.edge(partitions, "latest")
        for partition, first in group.edge(partitions, "earliest").items():
            starts[partition] = self._checked(partition, starts[partition], first, ends[partition])
        self._resume = {p: max(self._committed.get(p, 0), start) for p, start in starts.items()}
        behind = sum(self._resume[p] - start for p, start in starts.items())
        relearning = f", relearning {behind:,} offsets first" if behind else ""
        logger.info("serving partitions %s of %s%s", group.owned, self._config.topic, relearning)
        return Feed(group, starts, ends)

    def _checked(self, partition: TopicPartition, start: int, first: int, end: int) -> int:
        """`start`, if the partition, which runs from `first` to `end`, can be read from there."""
        committed = self._committed.get(partition, start)
        if max(start, committed) > end:
            problem, start = f"it ends before offset {max(start, committed)}", min(start, end)
            self._committed[partition] = end
        elif start < first:
            problem, start = f"offsets {start} to {first - 1} are needed, but deleted", first
        elif committed < start:
            problem = f"the group was set back to offset {committed}, but the model is at {start}"
        else:
            return start
        place = f"partition {partition.partition} of {partition.topic}"
        if not self._config.force:
            raise StreamSFMError(f"{place}: {problem}; --force goes on from offset {start}")
        logger.warning("%s: %s; going on from offset %d", place, problem, start)
        return start

    def _work(self, feed: Feed) -> bool:
        """True at the end; False when told to stop, or when the partitions must be taken anew."""
        while not self._stop.is_set():
            relearning = not feed.reached(self._resume)
            feed.stop_at(self._resume if relearning else self._ends)
            feed.fetch()
            if self._group.changed:
                break
            if self._step(feed, relearning):
                self._heard = time.monotonic()
            self._probe_if_quiet()
            at_end = self._ends is not None and not relearning and feed.reached(self._ends)
            if not self._role.maintain(hurry=at_end):
                break
            self._group.check_count()
            self._monitor.beat(feed.lag())
            if at_end and self._role.covers(self._ends or {}):
                return True
        return False

    def _step(self, feed: Feed, relearning: bool) -> bool:
        """Process a batch and commit it; whether there was one."""
        results, batch = Results(), feed.take(self._role.batch_size())
        for number, messages in batch.items():
            self._answer(number, messages, results, relearning)
        positions = feed.positions()
        moved = {p: at for p, at in positions.items() if at != self._committed.get(p)}
        if moved and not relearning:
            self._sink.commit(results, moved)
            self._committed, self._backoff = self._committed | moved, _FIRST_BACKOFF
            self._monitor.committed(results)
        self._role.committed(positions, [n for n in batch if feed.drained(n)])
        if self._on_output and not relearning:
            for _, _, value in results.outputs:
                self._on_output(orjson.loads(value))
        return bool(batch)

    def _answer(
        self, number: int, messages: list[Message], results: Results, relearning: bool
    ) -> None:
        decoded = self._decoder.decode(messages)
        origins = decoded.messages
        names = [
            f"{number}:{origin.offset}" if name is None else name
            for name, origin in zip(decoded.block.ids, origins, strict=True)
        ]
        answers = self._role.process(decoded.block, number, names)
        if relearning:
            return
        for row, name, value in zip(answers.rows, answers.ids, answers.messages, strict=True):
            origin = origins[row]
            results.outputs.append((origin, origin.key or str(name).encode(), value))
        results.dead_letters += decoded.refused
        results.dead_letters += [(origins[row], why) for row, why in answers.refused.items()]
        results.records += len(messages)
        results.tombstones += decoded.tombstones
        if answers.outcome:
            self._monitor.observe(answers.outcome)

    def _probe_if_quiet(self) -> None:
        """A poll looks the same whether the topic is quiet or the brokers are gone."""
        if time.monotonic() - self._heard > _PROBE_SECONDS:
            first = self._group.partitions(self._group.owned[:1] or [0])
            self._group.consumer.end_offsets(first, clients.CONNECT_SECONDS * 1000)
            self._heard = time.monotonic()
