"""This worker's place in its consumer group, and the group's offsets.

Workers share out partition numbers. A number stands for that partition of every input topic that
has one, so a record and its late label always meet in one worker.
"""

from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from typing import Any

import orjson
from kafka import (
    ConsumerRebalanceListener,
    KafkaAdminClient,
    KafkaConsumer,
    KafkaProducer,
    OffsetAndMetadata,
    TopicPartition,
    errors,
)
from kafka.admin import MemberToRemove
from kafka.coordinator.assignors.range import RangePartitionAssignor

from stream_sfm.kafka.client import internals
from stream_sfm.kafka.client.clients import Positions as Positions
from stream_sfm.kafka.client.clients import (
    UnavailableError,
    edge_offsets,
    request_seconds,
    with_deadline,
)
from stream_sfm.kafka.client.topics import Replication, Topic, find_topics


class PartitionsAddedError(errors.KafkaError):  # type: ignore[misc]
    """The input has more partitions than the group has shared out."""


def find_inputs(
    admin: KafkaAdminClient, topics: Sequence[str], label_topic: str | None
) -> list[Topic]:
    """The topics and then, if there is one, the label topic."""
    if not label_topic:
        return find_topics(admin, topics)
    inputs = find_topics(admin, [*topics, label_topic])
    labels = inputs[-1]
    for records in inputs:
        if records.partitions != labels.partitions:
            raise UnavailableError(
                f"the topic {records.name!r} has {records.partitions} partitions and the label "
                f"topic {labels.name!r} has {labels.partitions}: they need the same number, and "
                "the same key for a record and its label"
            )
    return inputs


class NumberAssignor(RangePartitionAssignor):  # type: ignore[misc]
    """An assignor that deals out partition numbers in turn.

    It keeps the name `range`, to share a group with release 0.1.
    """

    def __init__(self, inputs: Sequence[Topic]) -> None:
        self._counts = {topic.name: topic.partitions for topic in inputs}
        self.is_outdated = False  # the last assignment was made before partitions were added

    def assign(self, cluster: Any, members: list[Any]) -> dict[str, Any]:
        members = sorted(members, key=lambda one: (one.group_instance_id or "", one.member_id))
        counts = orjson.dumps(self._counts)
        assignments = {}
        for turn, member in enumerate(members):
            share = [
                (name, list(range(turn, count, len(members))))
                for name, count in sorted(self._counts.items())
                if name in member.metadata.topics
            ]
            assignment = internals.ConsumerProtocolAssignment(self.version, share, counts)
            assignments[member.member_id] = assignment
        return assignments

    def on_assignment(self, assignment: Any, generation: int) -> None:
        """Note whether the assignment is an old one, as a member that comes back is handed."""
        counts = orjson.loads(bytes(assignment.user_data or b"{}"))
        self.is_outdated = any(
            counts.get(name, count) < count for name, count in self._counts.items()
        )


class Group(ConsumerRebalanceListener):  # type: ignore[misc]
    """A worker's membership of its consumer group.

    The listener's methods run inside `poll`, on the client's own thread, and so never block.
    """

    def __init__(
        self, consumer: KafkaConsumer, inputs: list[Topic], replication: Replication | None = None
    ) -> None:
        self.consumer = consumer
        self.inputs = inputs
        self.replication = replication  # of the topics that are created for the group
        self.count = max(topic.partitions for topic in inputs)
        self.owned: list[int] = []
        self.changed = True
        # Commits carry the generation in which their records were read. The client's own copy
        # goes blank when it is thrown out, and brokers do not fence a blank one.
        self.generation: Any = None
        self._assigned: tuple[Collection[TopicPartition], Any] | None = None

    def subscribe(self) -> None:
        self.consumer.subscribe([topic.name for topic in self.inputs], listener=self)
        # Metadata that came after the first assignment would start a second.
        with_deadline(self.consumer.topics, request_seconds(self.consumer))

    def on_partitions_revoked(self, revoked: Collection[TopicPartition]) -> None:
        self.changed = True
        self._assigned = None
        internals.request_rejoin(self.consumer)

    def on_partitions_assigned(self, assigned: Collection[TopicPartition]) -> None:
        for partition in assigned:  # nothing is fetched before the worker has found its place
            self.consumer.pause(partition)
            self.consumer.seek(partition, 0)
        generation = self.consumer.group_metadata()
        self.changed = True
        self._assigned = (assigned, generation)

    def is_rebalancing(self) -> bool:
        """Whether the next poll will give up the partitions. Until then commits still count."""
        return internals.must_rejoin(self.consumer)

    def settle(self) -> bool:
        """Take part in a rebalance; whether it is over. Do no work between calls."""
        if self._assigned is None or self.is_rebalancing():
            self.consumer.poll(100)
        if self._assigned is None or self.is_rebalancing():
            return False
        assigned, self.generation = self._assigned
        self.owned = sorted({partition.partition for partition in assigned})
        (assignor,) = self.consumer.config["partition_assignment_strategy"]
        if assignor.is_outdated or set(assigned) != set(self.partitions(self.owned)):
            raise PartitionsAddedError("the workers differ in the partitions that they know")
        self.changed = False
        return True

    def leave(self, admin: KafkaAdminClient) -> None:
        """Leave the group. A member with a fixed name does not do so by closing."""
        group = self.consumer.config["group_id"]
        member = MemberToRemove(group_instance_id=self.consumer.config["group_instance_id"])
        with suppress(errors.KafkaError):
            admin.remove_group_members(group, [member])

    def partitions(self, numbers: Iterable[int]) -> list[TopicPartition]:
        """The partitions of the inputs that have these numbers."""
        partitions = []
        for number in numbers:
            for topic in self.inputs:
                if number < topic.partitions:
                    partitions.append(TopicPartition(topic.name, number))
        return partitions

    def committed(self, partitions: Iterable[TopicPartition]) -> Positions:
        """The group's offsets, once any transaction that a frozen worker left on them has ended."""
        try:
            return internals.committed(self.consumer, list(partitions))
        except errors.KafkaTimeoutError:
            raise errors.KafkaTimeoutError(
                "the group's offsets cannot be read: its coordinator is down, or a transaction on "
                "them is open; if this lasts, look for one with kafka-transactions.sh find-hanging"
            ) from None

    def edge(self, partitions: list[TopicPartition], which: str) -> Positions:
        """The "earliest" or the "latest" offsets. With no leader to ask, the earliest is 0."""
        found = edge_offsets(self.consumer, partitions, which, led_only=which == "earliest")
        return dict.fromkeys(partitions, 0) | found

    def resume_points(self, start: str) -> Positions:
        """Where the group stands in this worker's partitions. `start` holds for a new topic only.

        A partition that was added since is read from its beginning.
        """
        owned = self.partitions(self.owned)
        committed = self.committed(self.all_partitions())
        begun_topics = {partition.topic for partition in committed}
        new = [one for one in owned if one.topic not in begun_topics]
        added = [one for one in owned if one.topic in begun_topics and one not in committed]
        resumed = {one: offset for one, offset in committed.items() if one in owned}
        return self.edge(new, start) | self.edge(added, "earliest") | resumed

    def all_partitions(self) -> list[TopicPartition]:
        return self.partitions(range(self.count))

    def commit(self, positions: Positions, transaction: KafkaProducer | None = None) -> None:
        """Commit offsets alone, or with all that this producer's open transaction holds."""
        offsets = {partition: OffsetAndMetadata(at) for partition, at in positions.items()}
        if transaction is None:
            self.consumer.commit(offsets)
            return

        def finish() -> None:
            transaction.send_offsets_to_transaction(offsets, self.generation)
            transaction.commit_transaction()

        with_deadline(finish, 2 * request_seconds(transaction))
