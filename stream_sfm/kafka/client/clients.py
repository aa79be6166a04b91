"""kafka-python's clients, set up so that they neither lose records quietly nor wait forever."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, errors

from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.client import internals
from stream_sfm.kafka.client.connection import Connection
from stream_sfm.kafka.client.internals import is_refused_login
from stream_sfm.kafka.client.internals import send_many as send_many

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
    internals.mend_reading(consumer)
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
        internals.abandon(producer)
        with suppress(errors.KafkaError):
            producer.close(timeout=0)


@contextmanager
def open_admin(connection: Connection) -> Iterator[KafkaAdminClient]:
    with _connect(KafkaAdminClient, connection, {}) as admin:
        yield admin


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


def _connect(kind: Any, connection: Connection, options: dict[str, Any]) -> Any:
    bootstrap = internals.Bootstrap()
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
        cause = next(filter(is_refused_login, bootstrap.failures), [*bootstrap.failures, error][0])
        if bootstrap.network:
            bootstrap.network.close()  # a constructor that fails leaves its thread running
        raise _connection_error(connection, cause) from None


def _connection_error(connection: Connection, error: Exception) -> StreamSFMError:
    if is_refused_login(error):
        return UnavailableError(
            f"Kafka at {connection.brokers} refused the login of {connection.sasl_username!r} by "
            f"{connection.sasl_mechanism}: check sasl_username and the password"
        )
    return UnavailableError(
        f"cannot reach Kafka at {connection.brokers} ({describe(error)}): check that it is "
        "running, and the brokers, tls and sasl settings"
    )
