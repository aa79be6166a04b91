"""kafka-python's clients, set up so that they neither lose records quietly nor wait forever."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition, errors
from kafka.net.compat import KafkaNetClient
from kafka.record.default_records import DefaultRecordBatch
from kafka.record.util import decode_varint

from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.client.connection import Connection

CONNECT_SECONDS = 5
REQUEST_SECONDS = 15
REQUEST_MS = REQUEST_SECONDS * 1000
LARGEST_MESSAGE = 32 << 20

T = TypeVar("T")


class UnavailableError(StreamSFMError):
    """A broker or a topic cannot be used. At start that is a mistake; later it may pass."""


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
    try:
        yield consumer
    finally:
        with suppress(errors.KafkaError):
            consumer.close(autocommit=False, timeout_ms=2000)


@contextmanager
def open_producer(connection: Connection, **options: Any) -> Iterator[KafkaProducer]:
    """A producer that drops what is unsent when the block ends: call `confirm` before."""
    defaults = {
        "allow_auto_create_topics": False,
        "metrics_enabled": False,
        "batch_size": 256 << 10,
        # Sending starts at `confirm`, or when a batch is full.
        "linger_ms": 1000,
        "max_block_ms": REQUEST_MS,
        "max_request_size": LARGEST_MESSAGE,
    }
    producer = _connect(KafkaProducer, connection, {**defaults, **options})
    try:
        yield producer
    finally:
        # close() gives up if its flush fails, and would leave the thread retrying.
        producer._sender.force_close()
        producer._sender.join(2)
        with suppress(errors.KafkaError):
            producer.close(timeout=0)


@contextmanager
def open_admin(connection: Connection) -> Iterator[KafkaAdminClient]:
    with _connect(KafkaAdminClient, connection, {}) as admin:
        yield admin


def send_many(
    producer: KafkaProducer, partition: TopicPartition, records: Iterable[tuple[bytes, bytes]]
) -> list[Any]:
    """Send keys and values, at a fifth of the cost of a `send` for each. Pass on to `confirm`.

    `send` opens a batch and gives the future of its delivery. The following records go straight
    into that batch, until it is full or on its way. The producer's `batch_size` must be within
    the topic's limit, since a batch that has to be split reports only on its first half.
    """
    deliveries, queues = [], producer._accumulator
    now, waiting = int(time.time() * 1000), iter(records)
    record = next(waiting, None)
    while record:
        key, value = record
        deliveries.append(
            producer.send(partition.topic, value, key, None, partition.partition, now)
        )
        record = next(waiting, None)
        with queues._tp_lock(partition):
            batches = queues._batches[partition]
            if batches and batches[-1].produce_future is deliveries[-1]._produce_future:
                append = batches[-1].records.append
                while record and append(now, *record):
                    record = next(waiting, None)
    return deliveries


def confirm(producer: KafkaProducer, deliveries: Sequence[Any]) -> None:
    """Return once the brokers have every one of these sends. `flush` alone hides failures."""
    producer.flush(timeout=2 * REQUEST_SECONDS)
    for delivery in deliveries:
        if not delivery.succeeded():
            delivery.get(timeout=REQUEST_SECONDS)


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


def with_deadline(call: Callable[[], T]) -> T:
    """Give a deadline to a call that has none. After a timeout its client must be closed."""
    try:
        return in_background(call).result(REQUEST_SECONDS)
    except TimeoutError:
        raise errors.KafkaTimeoutError(f"no answer in {REQUEST_SECONDS} s") from None


@contextmanager
def clear_errors(connection: Connection) -> Iterator[None]:
    """Turn the client's errors into ours."""
    try:
        yield
    except errors.KafkaError as error:
        raise StreamSFMError(f"Kafka at {connection.brokers}: {describe(error)}") from None


def describe(error: Exception) -> str:
    return str(error)[:500] or type(error).__name__


class _Bootstrap:
    """Watches a client's first connections, since it reports any failure of them as a timeout."""

    def __init__(self) -> None:
        self.failures: list[Exception] = []
        self.network: Any = None

    def make_network(self, **settings: Any) -> KafkaNetClient:
        self.network = KafkaNetClient(**settings)
        manager = self.network._manager
        connect = manager.get_connection

        def watched(*args: Any, **kwargs: Any) -> Any:
            if manager.bootstrapped:
                return connect(*args, **kwargs)
            if self.failures and _is_refused_login(self.failures[-1]):
                raise self.failures[-1]  # more tries could lock the account
            opened = connect(*args, **kwargs)
            opened.init_future.add_errback(self._note_failure, opened)
            return opened

        manager.get_connection = watched
        return self.network

    def _note_failure(self, opened: Any, error: Exception) -> None:
        # A broker hangs up right after it refuses a login, and the client may miss the refusal.
        logging_in = opened.sasl_enabled and opened.broker_version_data is not None
        if logging_in and isinstance(error, errors.KafkaConnectionError):
            error = errors.SaslAuthenticationFailedError()
        self.failures.append(error)


def _connect(kind: Any, connection: Connection, options: dict[str, Any]) -> Any:
    bootstrap = _Bootstrap()
    try:
        return kind(
            **connection.client_options(),
            **options,
            client_id="stream-sfm",
            kafka_client=bootstrap.make_network,
            bootstrap_timeout_ms=CONNECT_SECONDS * 1000,
            request_timeout_ms=REQUEST_MS,
            reconnect_backoff_max_ms=1000,
        )
    except errors.KafkaError as error:
        cause = next(filter(_is_refused_login, bootstrap.failures), [*bootstrap.failures, error][0])
        if bootstrap.network:
            bootstrap.network.close()  # a constructor that fails leaves its thread running
        raise _connection_error(connection, cause) from None


def _is_refused_login(error: Exception) -> bool:
    return isinstance(error, errors.SaslAuthenticationFailedError)


def _connection_error(connection: Connection, error: Exception) -> StreamSFMError:
    if _is_refused_login(error):
        return UnavailableError(
            f"Kafka at {connection.brokers} refused the login of {connection.sasl_username!r} by "
            f"{connection.sasl_mechanism}: check sasl_username and the password"
        )
    return UnavailableError(
        f"cannot reach Kafka at {connection.brokers} ({describe(error)}): check that it is "
        "running, and the brokers, tls and sasl settings"
    )


def _read_record(batch: DefaultRecordBatch, read: Any = DefaultRecordBatch._read_msg) -> Any:
    """Read a record, with question marks in any header name that is not UTF-8.

    Brokers accept such a name, but kafka-python can then never read past its record.
    """
    while True:
        try:
            return read(batch)
        except UnicodeDecodeError as error:
            if not isinstance(batch._buffer, bytearray):
                batch._buffer = bytearray(batch._buffer)
            length, start = decode_varint(batch._buffer, batch._pos)
            at = batch._buffer.rindex(error.object, start, start + length)
            batch._buffer[at : at + len(error.object)] = b"?" * len(error.object)


DefaultRecordBatch._read_msg = _read_record
