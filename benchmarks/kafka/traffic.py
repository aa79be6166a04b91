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
    """A record's id is its place in `records`. Its label follows it into the same partition."""

    def __init__(self, fleet: Fleet, label_topic: str, rate: int, seed: int) -> None:
        self.records: list[Record] = []
        self._fleet, self._label_topic, self._rate = fleet, label_topic, rate
        self._samples = synthetic_records(5000, seed)
        self._sent_at: list[float] = []
        self._taken_at: dict[int, float] = {}
        self._answered_at: dict[int, float] = {}
        self._unanswered = 0  # the first record that has no prediction yet
        self._quiet, self._over = threading.Event(), threading.Event()
        self._sender = in_background(self._send)
        self._reader = in_background(self._read)

    def await_answers(self) -> None:
        """Until all that has been sent by now has its prediction."""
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
        taken, answered = (
            max((at - self._sent_at[n] for n, at in times.copy().items() if n >= first), default=0)
            for times in (self._taken_at, self._answered_at)
        )
        return taken, answered

    def finish(self) -> None:
        """Send the labels that are left, and no more records."""
        self._quiet.set()
        self._sender.result()

    def close(self) -> None:
        self._quiet.set()
        self._over.set()

    def _send(self) -> None:
        topic, labels, deliveries = self._fleet.topic, deque[tuple[bytes, int]](), []
        options = {"linger_ms": 5, "metadata_max_age_ms": 500}
        with open_producer(self._fleet.broker.connection, **options) as producer:
            while not self._quiet.wait(_TICK_SECONDS):
                count = min(len(producer.partitions_for(t)) for t in (topic, self._label_topic))
                for _ in range(int(self._rate * _TICK_SECONDS)):
                    number = len(self.records)
                    record = self._samples[number % len(self._samples)] | {"id": number}
                    self._sent_at.append(time.monotonic())
                    self.records.append(record)
                    value = _json(record, "text")
                    deliveries.append(producer.send(topic, value, partition=number % count))
                    deliveries[-1].add_callback(self._note_taken, number)
                    labels.append((_json(record, "label"), number % count))
                deliveries += self._send_labels(producer, labels, _LABEL_DELAY)
                deliveries = [one for one in deliveries if not one.succeeded()]
            confirm(producer, deliveries + self._send_labels(producer, labels, 0))

    def _send_labels(self, producer: Any, labels: deque[tuple[bytes, int]], keep: int) -> list[Any]:
        due = [labels.popleft() for _ in range(len(labels) - keep)]
        return [producer.send(self._label_topic, value, partition=n) for value, n in due]

    def _note_taken(self, number: int, _: object) -> None:
        self._taken_at[number] = time.monotonic()

    def _read(self) -> None:
        connection, output = self._fleet.broker.connection, f"{self._fleet.topic}.predictions"
        with open_admin(connection) as admin:
            count = find_topic(admin, output).partitions
        with open_consumer(connection, auto_offset_reset="earliest") as consumer:
            consumer.assign([TopicPartition(output, number) for number in range(count)])
            while not self._over.is_set():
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
    """The fleet's output topic must be there."""
    traffic = Traffic(fleet, label_topic, rate, seed)
    try:
        wait_until(lambda: traffic.records, "the first records")
        traffic.await_answers()
        yield traffic
    finally:
        traffic.close()
