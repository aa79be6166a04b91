"""kafka-python's clients, set up so that they neither lose records quietly nor wait forever."""

import threading
import time
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition, errors

from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.client import internals
from stream_sfm.kafka.client.connection import Connection
from stream_sfm.kafka.client.internals import send_many as send_many
from stream_sfm.support.http import NoAnswerError

CONNECT_SECONDS = 5
REQUEST_SECONDS = 15
REQUEST_MS = REQUEST_SECONDS * 1000
_REQUEST_OVERHEAD = 256
_NAMED_PARTITIONS = 4

T = TypeVar("T")
Positions = dict[TopicPartition, int]


class UnavailableError(StreamSFMError):
    """A broker or a topic cannot be used. At start that is a mistake; later it may pass."""


@dataclass
class ClusterFacts:
    """What the clients of one `Connection` have found out, for those that are opened later."""

    brokers: list[internals.Address] = field(default_factory=list)
    batch_bytes: int = 256 << 10
    record_bytes: dict[str, int] = field(default_factory=dict)  # by topic, after a refusal

    def note_too_large(self, topic: str, size: int, records: int) -> None:
        """Lower the limits after a refusal. Without the right to read them, trial finds them."""
        self.batch_bytes = min(self.batch_bytes, size // 2)
        if records == 1:
            self.record_bytes[topic] = min(self.record_bytes.get(topic, size), size * 3 // 4)


_FACTS: dict[int, ClusterFacts] = {}  # by the connection's identity


def cluster_facts(connection: Connection) -> ClusterFacts:
    """What is known of a connection's cluster. It is kept for as long as the connection is."""
    if id(connection) not in _FACTS:
        weakref.finalize(connection, _FACTS.pop, id(connection), None)
    return _FACTS.setdefault(id(connection), ClusterFacts())


@contextmanager
def open_consumer(connection: Connection, **options: Any) -> Iterator[KafkaConsumer]:
    """A reader of committed records, which never commits or moves its position by itself."""
    defaults = {
        "enable_auto_commit": False,
        "auto_offset_reset": "none",
        "isolation_level": "read_committed",
        "allow_auto_create_topics": False,
        "metrics_enabled": False,
        # Other requests queue behind a waiting fetch.
        "fetch_max_wait_ms": 100,
        "max_poll_records": 5000,
    }
    consumer = _connect(KafkaConsumer, connection, {**defaults, **options})
    internals.use_own_batch_reader(consumer)
    try:
        yield consumer
    finally:
        with suppress(errors.KafkaError):
            consumer.close(autocommit=False, timeout_ms=2000)


@contextmanager
def open_producer(connection: Connection, **options: Any) -> Iterator[KafkaProducer]:
    """A producer that drops what is unsent when the block ends: call `confirm` before."""
    facts = cluster_facts(connection)
    request_ms = int(connection.request_seconds * 1000)
    largest = connection.max_request_bytes - _REQUEST_OVERHEAD
    options = {
        "allow_auto_create_topics": False,
        "metrics_enabled": False,
        # Sending starts at `confirm`, or when a batch is full.
        "linger_ms": 1000,
        "max_block_ms": request_ms,
        "delivery_timeout_ms": max(120_000, 4 * request_ms),
        "max_request_size": largest,
        **options,
        "batch_size": min(options.get("batch_size", largest), facts.batch_bytes, largest),
    }
    if options.get("compression_type") == "none":
        options["compression_type"] = None
    producer = _connect(KafkaProducer, connection, options)
    internals.on_too_large(producer, facts.note_too_large)
    try:
        yield producer
    finally:
        internals.abandon(producer)
        with suppress(errors.KafkaError):
            producer.close(timeout=0)


@contextmanager
def open_admin(connection: Connection) -> Iterator[KafkaAdminClient]:
    """An admin client, which has its `connection` as an attribute."""
    with _connect(KafkaAdminClient, connection, {}) as admin:
        admin.connection = connection
        yield admin


def request_seconds(client: Any) -> float:
    """How long a broker may take to answer this client."""
    return float(client.config["request_timeout_ms"] / 1000)


def confirm(producer: KafkaProducer, deliveries: Sequence[Any]) -> None:
    """Return once the brokers have every one of these sends. `flush` alone hides failures."""
    seconds = 2 * request_seconds(producer)
    try:
        producer.flush(timeout=seconds)
    except errors.KafkaTimeoutError:
        raise errors.KafkaTimeoutError(
            f"what was sent has not been taken in {seconds:g} s: a partition may have no leader, "
            "or too few replicas in sync"
        ) from None
    for delivery in deliveries:
        if not delivery.succeeded():
            delivery.get(timeout=seconds)


def start_transactions(
    producer: KafkaProducer, group: str, partitions: Iterable[TopicPartition]
) -> None:
    """Abort what the last producer of this id left open, and make sure that it is marked so.

    Kafka 4.4 skips the marker on a partition that has no leader at that moment, as when a lone
    broker restarts. This id's next commit would then make the aborted records visible.
    """
    producer.init_transactions()
    if internals.is_first_of_its_id(producer):
        return

    def abort_everywhere() -> None:
        producer.begin_transaction()
        for partition in partitions:
            internals.add_to_transaction(producer, partition)
        producer.send_offsets_to_transaction({}, group)
        producer.abort_transaction()

    with_deadline(abort_everywhere, request_seconds(producer))


def edge_offsets(
    consumer: KafkaConsumer,
    partitions: Iterable[TopicPartition],
    which: str,
    led_only: bool = False,
) -> Positions:
    """The "earliest" or "latest" offsets. A partition with no leader is awaited, or left out."""
    ask = consumer.end_offsets if which == "latest" else consumer.beginning_offsets
    partitions = list(partitions)
    deadline = time.monotonic() + request_seconds(consumer)
    while True:
        leaderless = [one for one in partitions if internals.leader(consumer, one) == -1]
        asked = [one for one in partitions if one not in leaderless] if led_only else partitions
        # The client raises KeyError for a partition whose leader it does not know.
        with suppress(KeyError, errors.KafkaTimeoutError):
            return dict(ask(asked, 2000))
        if time.monotonic() > deadline:
            problem = "no leader for" if leaderless else "no answer about"
            raise errors.KafkaTimeoutError(f"{problem} {name_partitions(leaderless or partitions)}")
        time.sleep(0.1)


def read_span(consumer: KafkaConsumer, partition: TopicPartition, offsets: range) -> list[Any]:
    """The committed records at these offsets, through a consumer that is in no group."""
    consumer.assign([partition])
    consumer.seek(partition, offsets.start)
    records: list[Any] = []
    reached = offsets.start
    moved_at = time.monotonic()
    while reached < offsets.stop:
        records += consumer.poll(100).get(partition, ())
        position = internals.position(consumer, partition)
        if position > reached:
            reached = position
            moved_at = time.monotonic()
        elif time.monotonic() - moved_at > request_seconds(consumer):
            raise errors.KafkaTimeoutError(f"{name_partitions([partition])} cannot be read")
    return [record for record in records if record.offset < offsets.stop]


def name_partitions(partitions: Iterable[TopicPartition]) -> str:
    """The first few of these partitions in words, for a message."""
    names = [f"partition {number} of {topic}" for topic, number in sorted(partitions)]
    listed = ", ".join(names[:_NAMED_PARTITIONS])
    if len(names) > _NAMED_PARTITIONS:
        listed += f" and {len(names) - _NAMED_PARTITIONS} more"
    return listed


def in_background(work: Callable[[], T]) -> Future[T]:
    """Run `work` on a thread that, unlike an executor's, cannot keep the process alive."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def with_deadline(call: Callable[[], T], seconds: float) -> T:
    """Give a deadline to a call that has none. After a timeout its client must be closed."""
    try:
        return in_background(call).result(seconds)
    except TimeoutError:
        raise errors.KafkaTimeoutError(f"no answer in {seconds:g} s") from None


@contextmanager
def clear_errors(connection: Connection) -> Iterator[None]:
    """Turn the client's errors into ours."""
    try:
        yield
    except errors.KafkaError as error:
        raise StreamSFMError(f"Kafka at {connection.brokers}: {describe(error)}") from None


def describe(error: BaseException) -> str:
    """An error in words: with the broker's own reason, or else what its error code means."""
    text = str(error).removesuffix(": None")[:500] or type(error).__name__
    if isinstance(error, errors.BrokerResponseError) and not any(error.args):
        return f"{text}: {getattr(error, 'description', '')}"
    return text


def _connect(client_class: Any, connection: Connection, options: dict[str, Any]) -> Any:
    """A connected client of this class, on our own `BrokerNetwork`."""
    networks: list[internals.BrokerNetwork] = []
    known_brokers = cluster_facts(connection).brokers
    try:
        settings = connection.client_options()
    except NoAnswerError as error:  # from the issuer of tokens
        raise UnavailableError(str(error)) from None

    def make_network(**given: Any) -> internals.BrokerNetwork:
        networks.append(internals.BrokerNetwork(known_brokers, **given))
        return networks[0]

    # The addresses that were given may all have gone since the last connection.
    addresses = settings["bootstrap_servers"] + [_address(*one) for one in list(known_brokers)]
    settings["bootstrap_servers"] = list(dict.fromkeys(addresses))
    patience = CONNECT_SECONDS * max(1, connection.request_seconds / REQUEST_SECONDS)
    try:
        return client_class(
            **settings,
            **options,
            client_id="stream-sfm",
            kafka_client=make_network,
            bootstrap_timeout_ms=int(patience * 1000),
            request_timeout_ms=int(connection.request_seconds * 1000),
            reconnect_backoff_max_ms=500,
        )
    except errors.KafkaError as error:
        for network in networks:
            network.close()  # a constructor that fails leaves its thread running
        raise _connection_error(connection, error) from None


def _address(host: str, port: int) -> str:
    is_ipv6 = ":" in host
    return f"[{host}]:{port}" if is_ipv6 else f"{host}:{port}"


def _connection_error(connection: Connection, error: Exception) -> StreamSFMError:
    if isinstance(error, errors.SaslAuthenticationFailedError):
        hint = connection.login_hint()
        return UnavailableError(f"Kafka at {connection.brokers} refused the login {hint}")
    return UnavailableError(
        f"cannot reach Kafka at {connection.brokers} ({describe(error)}): check that it is "
        "running, and the brokers, tls and sasl settings"
    )
