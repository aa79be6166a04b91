"""A steady stream of synthetic records and late labels, and how long each record was held up."""

import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import orjson
from kafka import TopicPartition

from benchmarks.kafka.workers import Fleet, Record, synthetic_records, wait_until
from stream_sfm.kafka.client.clients import (
    confirm,
    in_background,
    open_admin,
    open_consumer,
    open_producer,
)
from stream_sfm.kafka.client.topics import find_topic

_TICK_SECONDS = 0.1
_LABEL_DELAY = 300  # records


class Traffic:
    """A sender of records and late labels, and a reader of their predictions, on two threads.

    A record's id is its place in `records`. Its label follows it into the same partition.
    """

    def __init__(self, fleet: Fleet, label_topic: str, rate: int, seed: int) -> None:
        self.records: list[Record] = []
        self._fleet = fleet
        self._label_topic = label_topic
        self._rate = rate
        self._samples = synthetic_records(5000, seed)
        self._sent_at: list[float] = []
        self._taken_at: dict[int, float] = {}
        self._answered_at: dict[int, float] = {}
        self._unanswered = 0  # the first record that has no prediction yet
        self._stop_sending = threading.Event()
        self._stop_reading = threading.Event()
        self._sender = in_background(self._send)
        self._reader = in_background(self._read)

    def await_answers(self) -> None:
        """Wait until all that has been sent by now has its prediction."""
        count = len(self.records)

        def answered() -> bool:
            for job in (self._sender, self._reader):
                if job.done():
                    job.result()
            self._fleet.check_workers()
            return self._unanswered >= count

        wait_until(answered, "the predictions")

    def longest_waits(self, first: int = 0) -> tuple[float, float]:
        """From this record on, in seconds: until Kafka had one, and until it had its prediction."""
        taken = self._longest_wait(self._taken_at, first)
        answered = self._longest_wait(self._answered_at, first)
        return taken, answered

    def _longest_wait(self, reached_at: dict[int, float], first: int) -> float:
        times = reached_at.copy()  # another thread adds to it
        waits = [at - self._sent_at[number] for number, at in times.items() if number >= first]
        return max(waits, default=0)

    def finish(self) -> None:
        """Send the labels that are left, and no more records."""
        self._stop_sending.set()
        self._sender.result()

    def close(self) -> None:
        self._stop_sending.set()
        self._stop_reading.set()

    def _send(self) -> None:
        topic = self._fleet.topic
        labels: deque[tuple[bytes, int]] = deque()  # unsent, with their partitions
        deliveries = []
        options = {"linger_ms": 5, "metadata_max_age_ms": 500}
        with open_producer(self._fleet.broker.connection, **options) as producer:
            while not self._stop_sending.wait(_TICK_SECONDS):
                topics = (topic, self._label_topic)
                partitions = min(len(producer.partitions_for(name)) for name in topics)
                for _ in range(int(self._rate * _TICK_SECONDS)):
                    number = len(self.records)
                    record = self._samples[number % len(self._samples)] | {"id": number}
                    self._sent_at.append(time.monotonic())
                    self.records.append(record)
                    partition = number % partitions
                    delivery = producer.send(topic, _json(record, "text"), partition=partition)
                    delivery.add_callback(self._note_taken, number)
                    deliveries.append(delivery)
                    labels.append((_json(record, "label"), partition))
                deliveries += self._send_labels(producer, labels, _LABEL_DELAY)
                deliveries = [one for one in deliveries if not one.succeeded()]
            confirm(producer, deliveries + self._send_labels(producer, labels, 0))

    def _send_labels(self, producer: Any, labels: deque[tuple[bytes, int]], keep: int) -> list[Any]:
        """Send all labels but the latest `keep`."""
        due = [labels.popleft() for _ in range(len(labels) - keep)]
        return [producer.send(self._label_topic, value, partition=n) for value, n in due]

    def _note_taken(self, number: int, _: object) -> None:
        self._taken_at[number] = time.monotonic()

    def _read(self) -> None:
        connection = self._fleet.broker.connection
        output = f"{self._fleet.topic}.predictions"
        with open_admin(connection) as admin:
            count = find_topic(admin, output).partitions
        with open_consumer(connection, auto_offset_reset="earliest") as consumer:
            consumer.assign([TopicPartition(output, number) for number in range(count)])
            while not self._stop_reading.is_set():
                for batch in consumer.poll(200).values():
                    for record in batch:
                        number = orjson.loads(record.value)["id"]
                        self._answered_at.setdefault(number, time.monotonic())
                while self._unanswered in self._answered_at:
                    self._unanswered += 1


def _json(record: Record, field: str) -> bytes:
    return orjson.dumps({"id": record["id"], field: record[field]})


@contextmanager
def running_traffic(fleet: Fleet, label_topic: str, rate: int, seed: int) -> Iterator[Traffic]:
    """Traffic that is being answered. The fleet's output topic must be there."""
    traffic = Traffic(fleet, label_topic, rate, seed)
    try:
        wait_until(lambda: traffic.records, "the first records")
        traffic.await_answers()
        yield traffic
    finally:
        traffic.close()
