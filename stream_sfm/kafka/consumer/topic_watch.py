"""Notices what happens to the topics while a worker runs. The clients themselves say nothing."""

import time

from stream_sfm.kafka.client.clients import UnavailableError
from stream_sfm.kafka.client.library import KafkaAdminClient, TopicPartition
from stream_sfm.kafka.client.topics import Topic, find_topics

_LOOK_SECONDS = 1


class TopicWatch:
    def __init__(self, admin: KafkaAdminClient, inputs: list[Topic], outputs: list[Topic]) -> None:
        self._admin, self._inputs, self._topics = admin, inputs, inputs + outputs
        self._looked = time.monotonic()
        self.grown: list[str] = []  # inputs with more partitions than at first
        self.leaderless = _leaderless(self._topics)

    def look(self) -> None:
        """Records are fetched by their topic's name, so look between a fetch and its commit."""
        self._looked = time.monotonic()
        now = dict(zip(self._topics, find_topics(self._admin, self._names()), strict=True))
        for before, topic in now.items():
            if topic.id != before.id:
                raise UnavailableError(f"the topic {topic.name!r} was deleted and made again")
        self.grown = [t.name for t in self._inputs if now[t].partitions > t.partitions]
        self.leaderless = _leaderless(list(now.values()))

    def look_if_due(self) -> None:
        if time.monotonic() - self._looked >= _LOOK_SECONDS:
            self.look()

    def _names(self) -> list[str]:
        return [topic.name for topic in self._topics]


def _leaderless(topics: list[Topic]) -> frozenset[TopicPartition]:
    return frozenset(TopicPartition(t.name, number) for t in topics for number in t.leaderless)
