"""A steady stream of synthetic records and late labels, and how long each record was held up."""

import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import orjson
from kafka import TopicPartition

from benchmarks.kafka.workers import Fleet, Record, wait_until
from stream_sfm.kafka.client.clients import (
    confirm,
    in_background,
    open_admin,
    open_consumer,
    open_producer,
)
from stream_sfm.kafka.client.topics import find_topic
from stream_sfm.support.synthetic import log_stream

FIELD_FLAGS = ("--text=message", "--text=service", "--numbers=process")
LABEL_DELAY = 300  # records
_TICK_SECONDS = 0.1
_SAMPLES = 5000


class Place(NamedTuple):
    """Where Kafka has put a message."""

    topic: str
    partition: int
    offset: int


@dataclass
class SentPair:
    """A record and its late label. Each has its place once Kafka has taken it."""

    label: str
    record_place: Place | None = None
    label_place: Place | None = None

    @property
    def is_parted(self) -> bool:
        """Whether they went to different partitions, and so can never meet."""
        return self.record_place.partition != self.label_place.partition


def _sample(text: str) -> Record:
    """A synthetic log line, as the fields that `FIELD_FLAGS` names."""
    service, process, message = re.fullmatch(r"(\w+)\[(\d+)\]: (.*)", text).groups()
    return {"service": service, "process": int(process), "message": message}


class Traffic:
    """A sender of records and late labels, and a reader of their predictions, on two threads.

    A record's id is its place in `pairs`. It and its label have that id as their key, and the
    producer's own partitioner places them.
    """

    def __init__(self, fleet: Fleet, label_topic: str, rate: int, seed: int) -> None:
        self.pairs: list[SentPair] = []
        self._fleet = fleet
        self._label_topic = label_topic
        self._rate = rate
        self._texts, self._labels = log_stream(_SAMPLES, seed)
        self._sent_at: list[float] = []
        self._taken_at: dict[int, float] = {}
        self._answered_at: dict[int, float] = {}
        self._unlabelled = 0  # the first record whose label has not been sent
        self._unanswered = 0  # the first record that has no prediction yet
        self._stop_sending = threading.Event()
        self._stop_reading = threading.Event()
        self._sender = in_background(self._send)
        self._reader = in_background(self._read)

    def await_answers(self, check: Callable[[], None] | None = None) -> None:
        """Wait until all that has been sent by now has its prediction.

        `check` is called meanwhile. By default it raises if a worker has ended by itself.
        """
        check = check or self._fleet.check_workers
        count = len(self.pairs)

        def answered() -> bool:
            for job in (self._sender, self._reader):
                if job.done():
                    job.result()
            check()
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
        deliveries = []
        options = {"linger_ms": 5, "metadata_max_age_ms": 500}
        with open_producer(self._fleet.broker.connection, **options) as producer:
            began = time.monotonic()
            while not self._stop_sending.wait(_TICK_SECONDS):
                due = int(self._rate * (time.monotonic() - began))
                for _ in range(due - len(self.pairs)):
                    deliveries.append(self._send_record(producer))
                deliveries += self._send_labels(producer, LABEL_DELAY)
                deliveries = [one for one in deliveries if not one.succeeded()]
            confirm(producer, deliveries + self._send_labels(producer, 0))

    def _send_record(self, producer: Any) -> Any:
        number = len(self.pairs)
        row = number % _SAMPLES
        self._sent_at.append(time.monotonic())
        self.pairs.append(SentPair(self._labels[row]))
        value = orjson.dumps({"id": number} | _sample(self._texts[row]))
        delivery = producer.send(self._fleet.topic, value, key=b"%d" % number)
        return delivery.add_callback(self._note_record, number)

    def _send_labels(self, producer: Any, keep: int) -> list[Any]:
        """Send all labels but the latest `keep`."""
        deliveries = []
        for number in range(self._unlabelled, len(self.pairs) - keep):
            value = orjson.dumps({"id": number, "label": self.pairs[number].label})
            delivery = producer.send(self._label_topic, value, key=b"%d" % number)
            deliveries.append(delivery.add_callback(self._note_label, number))
        self._unlabelled += len(deliveries)
        return deliveries

    def _note_record(self, number: int, stored: Any) -> None:
        self._taken_at[number] = time.monotonic()
        self.pairs[number].record_place = Place(stored.topic, stored.partition, stored.offset)

    def _note_label(self, number: int, stored: Any) -> None:
        self.pairs[number].label_place = Place(stored.topic, stored.partition, stored.offset)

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


@contextmanager
def running_traffic(fleet: Fleet, label_topic: str, rate: int, seed: int) -> Iterator[Traffic]:
    """Traffic that is being answered. The fleet's output topic must be there."""
    traffic = Traffic(fleet, label_topic, rate, seed)
    try:
        wait_until(lambda: traffic.pairs, "the first records")
        traffic.await_answers()
        yield traffic
    finally:
        traffic.close()
