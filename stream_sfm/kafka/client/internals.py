"""Every use of kafka-python's private parts. Each changes one client, never the library."""

import time
from collections.abc import Iterable
from typing import Any

from kafka import KafkaConsumer, KafkaProducer, TopicPartition, errors
from kafka.consumer.fetcher import Fetcher
from kafka.net.compat import KafkaNetClient
from kafka.record.default_records import DefaultRecordBatch
from kafka.record.util import decode_varint


class Bootstrap:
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
            if self.failures and is_refused_login(self.failures[-1]):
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


def is_refused_login(error: Exception) -> bool:
    return isinstance(error, errors.SaslAuthenticationFailedError)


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


def abandon(producer: KafkaProducer) -> None:
    """`close` gives up if its flush fails, and would leave the thread retrying."""
    producer._sender.force_close()
    producer._sender.join(2)


def request_rejoin(consumer: KafkaConsumer) -> None:
    """If a poll ends amid a rebalance that metadata began, the client forgets to finish it."""
    consumer._coordinator.request_rejoin()


def mend_reading(consumer: KafkaConsumer) -> None:
    consumer._fetcher.PartitionRecords = _Records


class _Records(Fetcher.PartitionRecords):  # type: ignore[misc]
    def _unpack_records(self, partition: TopicPartition, records: Any, *others: Any) -> Any:
        return super()._unpack_records(partition, _Batches(records), *others)


class _Batches:
    def __init__(self, records: Any) -> None:
        self._records = records

    def next_batch(self) -> Any:
        if type(batch := self._records.next_batch()) is DefaultRecordBatch:
            batch.__class__ = _Batch
        return batch


class _Batch(DefaultRecordBatch):  # type: ignore[misc]
    __slots__ = ()

    def _read_msg(self) -> Any:
        """Brokers accept a header name that is not UTF-8, and the client never reads past it."""
        while True:
            try:
                return super()._read_msg()
            except UnicodeDecodeError as error:
                length, start = decode_varint(self._buffer, self._pos)
                at = self._buffer.rindex(error.object, start, start + length)
                self._buffer[at : at + len(error.object)] = b"?" * len(error.object)
