"""This worker's place in its consumer group, and the group's offsets."""

from collections.abc import Collection, Iterable
from typing import Any

from kafka import ConsumerRebalanceListener, KafkaAdminClient, KafkaConsumer, TopicPartition, errors

from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.client import internals
from stream_sfm.kafka.client.clients import REQUEST_MS, with_deadline
from stream_sfm.kafka.client.topics import Topic, find_topic

Positions = dict[TopicPartition, int]


class PartitionsAddedError(errors.KafkaError):  # type: ignore[misc]
    """The input has more partitions than when the worker connected."""


def find_inputs(admin: KafkaAdminClient, topic: str, label_topic: str | None) -> list[Topic]:
    """The topic and, if there is one, the label topic."""
    inputs = [find_topic(admin, name) for name in (topic, label_topic) if name]
    records, labels = inputs[0], inputs[-1]
    if records.partitions != labels.partitions:
        raise StreamSFMError(
            f"the topic {records.name!r} has {records.partitions} partitions and the label topic "
            f"{labels.name!r} has {labels.partitions}: they need the same number, and the same key "
            "for a record and its label"
        )
    return inputs


class Group(ConsumerRebalanceListener):  # type: ignore[misc]
    """The range assignor gives a worker the same partition numbers of both input topics.

    The listener runs inside `poll`, on the client's own thread, and so does nothing that blocks.
    """

    def __init__(self, consumer: KafkaConsumer, inputs: list[Topic]) -> None:
        self.consumer = consumer
        self.inputs = inputs
        self.count = inputs[0].partitions
        self.owned: list[int] = []
        self.changed = True
        # Commits carry the generation in which the partitions were assigned. The client's own
        # copy goes blank when it is thrown out, and brokers do not fence a blank one.
        self.generation: Any = None
        self._assigned: Collection[TopicPartition] | None = None

    def subscribe(self) -> None:
        self.consumer.subscribe([topic.name for topic in self.inputs], listener=self)
        with_deadline(self.consumer.topics)  # or the first assignment is made without metadata

    def on_partitions_revoked(self, revoked: Collection[TopicPartition]) -> None:
        self.changed, self._assigned = True, None
        internals.request_rejoin(self.consumer)

    def on_partitions_assigned(self, assigned: Collection[TopicPartition]) -> None:
        for partition in assigned:  # nothing is fetched before the worker has found its place
            self.consumer.pause(partition)
            self.consumer.seek(partition, 0)
        self.changed, self._assigned = True, assigned
        self.generation = self.consumer.group_metadata()

    def settle(self) -> bool:
        """Take part in a rebalance; whether it is over. Do no work between calls."""
        if self._assigned is None:
            self.consumer.poll(100)
        if self._assigned is None:
            return False
        self.owned = sorted({partition.partition for partition in self._assigned})
        if set(self._assigned) != set(self.partitions(self.owned)):
            raise PartitionsAddedError("the input topics differ in their partitions")
        self.check_count()
        self.changed = False
        return True

    def check_count(self) -> None:
        known = self.consumer.partitions_for_topic(self.inputs[0].name)
        if max([*known, *self.owned], default=0) >= self.count:
            raise PartitionsAddedError(f"{self.inputs[0].name} has new partitions")

    def partitions(self, numbers: Iterable[int]) -> list[TopicPartition]:
        return [TopicPartition(topic.name, n) for n in numbers for topic in self.inputs]

    def committed(self, partitions: Iterable[TopicPartition]) -> Positions:
        """Waits for any open transaction on these offsets, as a frozen worker may have left."""
        found = {p: self.consumer.committed(p, timeout_ms=REQUEST_MS) for p in partitions}
        return {p: offset for p, offset in found.items() if offset is not None}

    def edge(self, partitions: list[TopicPartition], which: str) -> Positions:
        """The "earliest" or the "latest" offsets."""
        ask = self.consumer.end_offsets if which == "latest" else self.consumer.beginning_offsets
        return dict(ask(partitions))
