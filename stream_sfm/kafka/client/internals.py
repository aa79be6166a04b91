"""Every use of kafka-python's private parts. Each changes one client, never the library."""

import random
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition, errors
from kafka.consumer.fetcher import Fetcher
from kafka.future import Future
from kafka.net.compat import KafkaNetClient
from kafka.net.manager import KafkaConnectionManager
from kafka.net.selector import NetworkSelector
from kafka.protocol.consumer import IsolationLevel, ListOffsetsRequest
from kafka.protocol.metadata import FindCoordinatorRequest, MetadataRequest
from kafka.protocol.producer import TxnOffsetCommitRequest

from stream_sfm.kafka.client.batches import Record, read_records

Address = tuple[str, int]
Outgoing = tuple[bytes, bytes, list[tuple[str, bytes]] | None]  # key, value, headers

_NEXT_BROKER_SECONDS = 0.4
_SILENT_SECONDS = 1
_WATCH_SECONDS = 0.4


class Network(KafkaNetClient):  # type: ignore[misc]
    """A client's `kafka_client`. It keeps `brokers` current, the last to answer first."""

    def __init__(self, brokers: list[Address], **settings: Any) -> None:
        settings["socket_connection_setup_timeout_ms"] = settings["request_timeout_ms"]
        net = NetworkSelector(**settings)
        super().__init__(net, _Manager(net, brokers, **settings))

    def await_ready(self, node_id: Any, timeout_ms: float = 30_000) -> bool:
        """If this raises, a producer drops the request that it had for a lost coordinator."""
        with suppress(errors.KafkaError):
            if self._manager.is_member(node_id):
                return bool(super().await_ready(node_id, timeout_ms))
        self.cluster.request_update()
        self.poll(20)
        return False

    def poll(self, timeout_ms: float | None = None, future: Any = None) -> Any:
        """A producer that cannot reach a broker would spin without a pause."""
        if self._manager.troubled and timeout_ms is not None:
            timeout_ms = max(timeout_ms, 20)
        return super().poll(timeout_ms, future)


class _Manager(KafkaConnectionManager):  # type: ignore[misc]
    """The library waits out its whole timeout on a frozen broker, even if any other would do.

    This one asks the next broker after a moment, and hangs up on a silent one as soon as the
    cluster has given it up. So it recovers when Kafka does, whatever the timeouts.
    """

    def __init__(self, net: Any, brokers: list[Address], **settings: Any) -> None:
        super().__init__(net, **settings)
        self._brokers = brokers
        self._connecting: dict[Any, float] = {}
        self.troubled: dict[int | str, float] = {}  # nodes that do not answer, and since when
        net.call_later(_WATCH_SECONDS, self._watch)

    async def _do_bootstrap(self, deadline: float) -> bool:
        """Raises the true cause, where the library reports any failure as a timeout."""
        nodes, cause = self._ranked(self.cluster.bootstrap_brokers()), None
        try:
            while (left := deadline - time.monotonic()) > 0:
                try:
                    asked = self._first_answer(self.cluster.metadata_request(), nodes)
                    self.cluster.update_metadata(await self.wait_for(asked, left * 1000))
                except (errors.SaslAuthenticationFailedError, errors.IncompatibleBrokerVersion):
                    raise  # more tries could lock the account
                except errors.KafkaError as error:
                    cause = cause or error
                if self.cluster.brokers():
                    self.cluster.start_refresh_loop()
                    return True
                await self._net.sleep(0.25)
            raise cause or errors.KafkaTimeoutError("no broker is ready")
        finally:
            for node in nodes:
                self.close(node)

    def send(self, request: Any, node_id: Any = None, request_timeout_ms: Any = None) -> Any:
        anyone_knows = isinstance(request, MetadataRequest | FindCoordinatorRequest)
        if anyone_knows and (nodes := self._ranked(self.cluster.brokers())):
            return self._first_answer(request, nodes)
        sent = super().send(request, node_id, request_timeout_ms)
        if isinstance(request, ListOffsetsRequest):
            sent.add_callback(self._note_moved_leader)
        return sent

    def _note_moved_leader(self, response: Any) -> None:
        """The library would ask the old leader for offsets again and again."""
        if any(partition.error_code for topic in response.topics for partition in topic.partitions):
            self.cluster.request_update()

    def get_connection(self, *args: Any, **kwargs: Any) -> Any:
        """Errors of the Kerberos and AWS libraries would pass through the client as they are."""
        link = super().get_connection(*args, **kwargs)

        def close(error: Exception | None = None) -> None:
            foreign = error is not None and not isinstance(error, errors.KafkaError)
            type(link).close(link, errors.NetworkExceptionError(str(error)) if foreign else error)

        link.close = close
        return link

    def least_loaded_node(self) -> Any:
        nodes = self._ranked(self.cluster.brokers())
        return next((node for node in nodes if not self.connection_delay(node)), None)

    def _ranked(self, brokers: list[Any]) -> list[Any]:
        def rank(broker: Any) -> tuple[bool, bool, float]:
            other = [(broker.host, broker.port)] != self._brokers[:1]
            return broker.node_id in self.troubled, other, random.random()

        return [broker.node_id for broker in sorted(brokers, key=rank)]

    def _first_answer(self, request: Any, nodes: list[Any]) -> Any:
        outcome, unasked, failures = Future(), deque(nodes), []

        def ask_next() -> None:
            if not unasked or outcome.is_done or self.closed:
                return
            node = unasked.popleft()
            try:
                link = self.get_connection(node, refresh_metadata_on_err=self.bootstrapped)
            except errors.KafkaError as error:
                failed(None, error)
            else:
                link.send_request(request).add_callback(answered, node).add_errback(failed, link)
                self._net.call_later(_NEXT_BROKER_SECONDS, ask_next)

        def answered(node: Any, response: Any) -> None:
            if not outcome.is_done:
                self._remember(self.cluster.broker_metadata(node), response)
                outcome.success(response)

        def failed(link: Any, error: Exception) -> None:
            # A broker hangs up right after it refuses a login, and the client may miss the refusal.
            logging_in = link and link.sasl_enabled and link.broker_version_data is not None
            if logging_in and not self.bootstrapped and type(error) is errors.KafkaConnectionError:
                error = errors.SaslAuthenticationFailedError()
            failures.append(error)
            refused = isinstance(error, errors.SaslAuthenticationFailedError)
            if not outcome.is_done and (refused or len(failures) == len(nodes)):
                outcome.failure(error)
            ask_next()

        ask_next()
        return outcome

    def _remember(self, answerer: Any, response: Any) -> None:
        if answerer and (listed := getattr(response, "brokers", None)):
            self._brokers[:] = dict.fromkeys((b.host, b.port) for b in (answerer, *listed))
            # An admin client sends to a broker that it has just been told of, yet does not note it.
            self.cluster._brokers = {b.node_id: b for b in listed} | self.cluster._brokers

    def is_member(self, node: int | str) -> bool:
        """A broker that the cluster has given up is left out of its metadata."""
        return int(str(node).removeprefix("coordinator-")) in self.cluster._brokers

    def _watch(self) -> None:
        if self.closed:
            return
        self._net.call_later(_WATCH_SECONDS, self._watch)
        if not self.bootstrapped:
            return
        now, links = time.monotonic(), list(self._conns.values())
        self._connecting = {c: self._connecting.get(c, now) for c in links if c.initializing}
        # A request in flight is a tuple with the time of its sending in third place.
        asked = {c: c.in_flight_requests[0][2] for c in links if c.in_flight_requests}
        silent = {
            c: at for c, at in (asked | self._connecting).items() if now - at > _SILENT_SECONDS
        }
        refusing = [node for node, (_, until, _) in self._backoff.items() if until > now - 1]
        nodes = [*refusing, *(link.node_id for link in silent)]
        self.troubled = {node: self.troubled.get(node, now) for node in nodes}
        for link, since in silent.items():
            # The library's TLS handshake has no deadline.
            stuck = link.initializing and now - since > self.config["request_timeout_ms"] / 1000
            if not self.is_member(link.node_id) or stuck:
                link.close(errors.KafkaConnectionError(f"broker {link.node_id} does not answer"))
        if self.troubled:
            self.cluster.request_update()


def fences_offsets(admin: KafkaAdminClient) -> bool:
    """Whether a transaction's offsets carry the generation. Else the client drops it unsaid."""
    with suppress(errors.IncompatibleBrokerVersion):
        return bool(admin._manager.broker_version_data.api_version(TxnOffsetCommitRequest) >= 3)
    return False


def leader(consumer: KafkaConsumer, partition: TopicPartition) -> int | None:
    """The broker's number, -1 if there is none, and None if the client has not heard yet."""
    number: int | None = consumer._cluster.leader_for_partition(partition)
    return number


def seconds_unanswered(consumer: KafkaConsumer, partition: TopicPartition) -> float:
    """A poll looks the same whether a partition is quiet or its broker is out of reach."""
    now = time.monotonic()
    return float(now - consumer._manager.troubled.get(leader(consumer, partition), now))


def position(consumer: KafkaConsumer, partition: TopicPartition) -> int:
    """The public call blocks while any partition has no leader."""
    return int(consumer._subscription.assignment[partition].position.offset)


def committed(consumer: KafkaConsumer, partitions: list[TopicPartition]) -> dict[Any, int]:
    """The public call makes a request for each partition."""
    timeout_ms = consumer.config["request_timeout_ms"]
    found = consumer._coordinator.fetch_committed_offsets(partitions, timeout_ms)
    return {partition: entry.offset for partition, entry in found.items()}


def must_rejoin(consumer: KafkaConsumer) -> bool:
    """Whether the next poll gives up the partitions. The listener is told too late to commit."""
    return bool(consumer._coordinator.need_rejoin())


def request_rejoin(consumer: KafkaConsumer) -> None:
    """If a poll ends amid a rebalance that metadata began, the client forgets to finish it."""
    consumer._coordinator.request_rejoin()


def send_many(
    producer: KafkaProducer, partition: TopicPartition, records: Iterable[Outgoing]
) -> list[Any]:
    """Send records at a fifth of the cost of a `send` for each. Pass the result to `confirm`.

    `send` opens a batch and gives the future of its delivery. The following records go straight
    into that batch, until it is full or on its way.
    """
    deliveries, queues = [], producer._accumulator
    now, waiting = int(time.time() * 1000), iter(records)
    record = next(waiting, None)
    while record:
        key, value, headers = record
        deliveries.append(
            producer.send(partition.topic, value, key, headers, partition.partition, now)
        )
        record = next(waiting, None)
        with queues._tp_lock(partition):
            batches = queues._batches[partition]
            if batches and batches[-1].produce_future is deliveries[-1]._produce_future:
                append = batches[-1].records.append
                while record and append(now, *record):
                    record = next(waiting, None)
    return deliveries


def on_too_large(producer: KafkaProducer, note: Callable[[str, int, int], None]) -> None:
    """Fail a batch that is too large, and note its topic, bytes and count of records.

    The library would split it, and then lose track of the halves ("Future not done").
    """

    def can_split(batch: Any, error: type) -> bool:
        if error in (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError):
            note(batch.topic_partition.topic, batch.records.size_in_bytes(), batch.record_count)
        return False

    producer._sender._can_split = can_split


def is_first_of_its_id(producer: KafkaProducer) -> bool:
    return bool(producer._transaction_manager.producer_id_and_epoch.epoch == 0)


def add_to_transaction(producer: KafkaProducer, partition: TopicPartition) -> None:
    """No public call does so without sending a record."""
    producer._transaction_manager.maybe_add_partition_to_transaction(partition)


def abandon(producer: KafkaProducer) -> None:
    """`close` gives up if its flush fails, and would leave the thread retrying."""
    producer._sender.force_close()
    producer._sender.join(1)


def mend_reading(consumer: KafkaConsumer) -> None:
    consumer._fetcher.PartitionRecords = _Records


class _Records(Fetcher.PartitionRecords):  # type: ignore[misc]
    """The library's reader is slow, and never gets past two things that brokers keep: a header
    name that is not UTF-8, and a transaction's marker that compaction has emptied.
    """

    def _unpack_records(self, partition: TopicPartition, batches: Any, *_: Any) -> Iterator[Any]:
        for batch in batches:
            if not batch.validate_crc():
                raise errors.CorruptRecordError(f"{partition}: a batch has a wrong checksum")
            for record in self._records(batch, partition):
                self.next_fetch_offset = record.offset + 1
                yield record
            if batch.magic == 2:  # its last records may have been compacted away
                self.next_fetch_offset = batch.next_offset
        self.bytes_read = batches.size_in_bytes()
        self.drain()

    def _records(self, batch: Any, partition: TopicPartition) -> list[Record]:
        if batch.magic < 2:
            stored = ((r.offset, r.timestamp or 0, 0, r.key, r.value) for r in batch)
            return [Record(*partition, -1, *fields, []) for fields in stored]  # type: ignore[call-arg]
        self.leader_epoch = batch.leader_epoch
        if self.isolation_level == IsolationLevel.READ_COMMITTED and batch.has_producer_id():
            self._consume_aborted_transactions_up_to(batch.last_offset)
            if batch.records_count and self._contains_abort_marker(batch):
                self.aborted_producer_ids.discard(batch.producer_id)
            elif self._is_batch_aborted(batch):
                return []
        if batch.is_control_batch:
            return []
        batch._maybe_uncompress()
        return read_records(batch, bytes(memoryview(batch._buffer)[batch._pos :]), partition)
