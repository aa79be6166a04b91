"""Real Apache Kafka on loopback, for tests and benchmarks."""

import itertools
import random
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import orjson
from kafka import TopicPartition

from stream_sfm.kafka.client.clients import confirm, open_admin, open_consumer, open_producer
from stream_sfm.kafka.client.connection import Connection
from stream_sfm.kafka.client.topics import find_topic

LOCAL_KAFKA = Path(__file__).parents[2] / "deploy" / "local-kafka"

# Kafka notices a lost broker in 9 s, and waits 30 s for a frozen one. Here each takes about 3 s.
QUICK_FAILOVER = """\
broker.session.timeout.ms=3000
broker.heartbeat.interval.ms=500
controller.quorum.fetch.timeout.ms=1500
request.timeout.ms=3000
replica.socket.timeout.ms=3000
socket.connection.setup.timeout.ms=2000
socket.connection.setup.timeout.max.ms=2000
"""


def free_port(count: int = 1) -> int:
    """The first of `count` free ports in a row, below those that outgoing connections take."""
    while True:
        first = random.SystemRandom().randrange(10_000, 20_000)
        with suppress(OSError):
            for port in range(first, first + count):
                with socket.socket() as probe:
                    probe.bind(("127.0.0.1", port))
            return first


class Broker:
    """One broker, or a cluster of `count`, whose nodes are numbered from 1."""

    def __init__(self, properties: Path | None = None, count: int = 1) -> None:
        self.port = free_port(count)
        self.count = count
        self.address = ",".join(f"127.0.0.1:{self.port + n}" for n in range(count))
        self.connection = Connection(brokers=self.address)
        self._options = [f"--brokers={count}"]
        if properties:
            self._options.append(str(properties))
        self._numbers = itertools.count()

    def control(self, action: str, node: int = 1) -> None:
        """Run `local-kafka` with this action."""
        extra = self._options if action == "start" else []
        subprocess.run([LOCAL_KAFKA, action, str(self.port + node - 1), *extra], check=True)

    def new_topic(
        self,
        partitions: int = 1,
        configs: dict[str, str] | None = None,
        placement: Sequence[Sequence[int]] = (),
    ) -> str:
        """Create a topic on every broker, or with its partitions on the nodes in `placement`."""
        name = f"topic{next(self._numbers)}"
        spread = {"num_partitions": partitions, "replication_factor": self.count}
        layout = {"assignments": dict(enumerate(placement))} if placement else spread
        with open_admin(self.connection) as admin:
            admin.create_topics(
                {name: {**layout, "configs": configs or {}}}, wait_for_metadata=True
            )
        return name

    def await_in_sync(self) -> None:
        """Wait until every replica has caught up, and the leaders are spread as at first."""
        deadline = time.monotonic() + 180
        with open_admin(self.connection) as admin:
            while time.monotonic() < deadline:
                partitions = []
                for topic in admin.describe_topics():
                    partitions += topic["partitions"]
                if all(len(p["isr_nodes"]) == len(p["replica_nodes"]) for p in partitions):
                    if all(p["leader_id"] == p["replica_nodes"][0] for p in partitions):
                        return
                    admin.elect_leaders(0, raise_errors=False)  # 0: the preferred ones
                time.sleep(0.2)
        raise TimeoutError("the replicas did not catch up")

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
        key = str(record["id"]).encode() if "id" in record else None
        return orjson.dumps(record), key
    return record if isinstance(record, tuple) else (record,)


@contextmanager
def running_broker(properties: Path | None = None, count: int = 1) -> Iterator[Broker]:
    broker = Broker(properties, count)
    try:
        broker.control("start")
        yield broker
    finally:
        broker.control("remove")


@contextmanager
def running_cluster(properties: str = QUICK_FAILOVER) -> Iterator[Broker]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "extra.properties").write_text(properties)
        with running_broker(Path(folder, "extra.properties"), 3) as cluster:
            yield cluster
