"""Notices what happens to the topics while a worker runs. The clients themselves say nothing."""

import time

from stream_sfm.kafka.client.clients import UnavailableError
from stream_sfm.kafka.client.library import KafkaAdminClient, TopicPartition
from stream_sfm.kafka.client.topics import Topic, find_topics

_LOOK_SECONDS = 1


class TopicWatch:
    """The state of a worker's topics when they were last looked at."""

    def __init__(self, admin: KafkaAdminClient, inputs: list[Topic], outputs: list[Topic]) -> None:
        self._admin = admin
        self._inputs = inputs
        self._topics = inputs + outputs
        self._looked_at = time.monotonic()
        self.grown: list[str] = []  # inputs with more partitions than at first
        self.leaderless = _leaderless(self._topics)

    def look(self) -> None:
        """Ask the brokers again, and raise if a topic has been replaced.

        Records are fetched by their topic's name, so look between a fetch and its commit.
        """
        self._looked_at = time.monotonic()
        found = find_topics(self._admin, [topic.name for topic in self._topics])
        grown = []
        for before, now in zip(self._topics, found, strict=True):
            if now.id != before.id:
                raise UnavailableError(f"the topic {now.name!r} was deleted and made again")
            if before in self._inputs and now.partitions > before.partitions:
                grown.append(now.name)
        self.grown = grown
        self.leaderless = _leaderless(found)

    def look_if_due(self) -> None:
        if time.monotonic() - self._looked_at >= _LOOK_SECONDS:
            self.look()


def partitions_of(topic: Topic) -> list[TopicPartition]:
    return [TopicPartition(topic.name, number) for number in range(topic.partitions)]


def _leaderless(topics: list[Topic]) -> frozenset[TopicPartition]:
    partitions = []
    for topic in topics:
        partitions += [TopicPartition(topic.name, number) for number in topic.leaderless]
    return frozenset(partitions)
