"""A real Apache Kafka broker on loopback, for tests and benchmarks."""

import itertools
import socket
import subprocess
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import orjson
from kafka import TopicPartition

from stream_sfm.kafka.client.clients import confirm, open_admin, open_consumer, open_producer
from stream_sfm.kafka.client.connection import Connection
from stream_sfm.kafka.client.topics import ensure_topic, find_topic

LOCAL_KAFKA = Path(__file__).parents[1] / "deploy" / "local-kafka"


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


class Broker:
    def __init__(self, properties: Path | None = None) -> None:
        self.port = free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.connection = Connection(brokers=self.address)
        self._properties = [str(properties)] if properties else []
        self._numbers = itertools.count()

    def control(self, action: str) -> None:
        """Run `local-kafka` with start, stop or remove."""
        extra = self._properties if action == "start" else []
        subprocess.run([LOCAL_KAFKA, action, str(self.port), *extra], check=True)

    def new_topic(self, partitions: int = 1, configs: dict[str, str] | None = None) -> str:
        with open_admin(self.connection) as admin:
            return ensure_topic(admin, f"topic{next(self._numbers)}", partitions, configs).name

    def send(self, topic: str, records: Iterable[Any], **producer_options: Any) -> None:
        """Send dicts as JSON, keyed by id; bytes as they are; and tuples as `send`'s arguments."""
        with open_producer(self.connection, **producer_options) as producer:
            confirm(producer, [producer.send(topic, *_arguments(record)) for record in records])

    def read(self, topic: str) -> list[Any]:
        """Every committed record of the topic, partition by partition."""
        with open_admin(self.connection) as admin:
            count = find_topic(admin, topic).partitions
        partitions = [TopicPartition(topic, index) for index in range(count)]
        records = []
        with open_consumer(self.connection, auto_offset_reset="earliest") as consumer:
            consumer.assign(partitions)
            ends = consumer.end_offsets(partitions)
            while any(consumer.position(p) < ends[p] for p in partitions):
                for batch in consumer.poll(50).values():
                    records += batch
        return sorted(records, key=lambda record: record.partition)

    def read_json(self, topic: str) -> list[Any]:
        return [orjson.loads(record.value) for record in self.read(topic)]


def _arguments(record: Any) -> tuple[Any, ...]:
    if isinstance(record, dict):
        return orjson.dumps(record), str(record["id"]).encode() if "id" in record else None
    return record if isinstance(record, tuple) else (record,)


@contextmanager
def running_broker(properties: Path | None = None) -> Iterator[Broker]:
    broker = Broker(properties)
    try:
        broker.control("start")
        yield broker
    finally:
        broker.control("remove")
