"""Finding and creating topics."""

import logging
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from kafka import KafkaAdminClient, errors
from kafka.admin import ConfigResource

from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.client.clients import UnavailableError, cluster_facts, request_seconds

logger = logging.getLogger(__name__)

_USUAL_MESSAGE_LIMIT = 1_000_000
_BATCH_OVERHEAD = 512
_SPREAD_SECONDS = 2  # for news of a topic to reach every broker
_IN_SYNC = "min.insync.replicas"


class MissingTopicError(UnavailableError):
    """The broker that was asked does not know the topic."""


@dataclass(frozen=True)
class Topic:
    """A topic as a broker describes it."""

    name: str
    id: str  # changes when a topic is deleted and made again
    partitions: int
    replicas: int = field(default=1, compare=False)
    leaderless: frozenset[int] = field(default=frozenset(), compare=False)

    @property
    def key(self) -> str:
        """A name that tells this topic from an earlier one that was deleted."""
        return f"{self.name}:{self.id}"


@dataclass(frozen=True)
class Replication:
    """How safe a topic that is created has to be."""

    factor: int = -1  # the cluster's default
    in_sync: str | None = None

    @classmethod
    def like(cls, admin: KafkaAdminClient, topics: Sequence[Topic]) -> "Replication":
        """The replication of the safest of these topics."""
        safest = max(topics, key=lambda topic: topic.replicas)
        if safest.replicas <= 1:
            return cls(safest.replicas)
        configs = topic_configs(admin, safest.name) or {}
        return cls(safest.replicas, configs.get(_IN_SYNC))


def find_topic(admin: KafkaAdminClient, name: str) -> Topic:
    return find_topics(admin, [name])[0]


def find_topics(admin: KafkaAdminClient, names: Sequence[str]) -> list[Topic]:
    """Describe these topics, waiting a moment for one that has just been created."""
    for _ in _tries(_SPREAD_SECONDS):
        with suppress(MissingTopicError):
            return _described(admin, names)
    return _described(admin, names)


def _described(admin: KafkaAdminClient, names: Sequence[str]) -> list[Topic]:
    found = {topic["name"]: topic for topic in admin.describe_topics(list(names))}
    return [_topic(name, found[name]) for name in names]


def _topic(name: str, found: dict[str, Any]) -> Topic:
    error = errors.for_code(found["error_code"])
    partitions = found["partitions"]
    if error is errors.TopicAuthorizationFailedError:
        raise StreamSFMError(f"this user is not allowed to use the topic {name!r}")
    if error is errors.InvalidTopicError:
        raise StreamSFMError(f"{name!r} is not a valid name for a topic")
    if not partitions:
        raise MissingTopicError(f"there is no topic {name!r}")
    replicas = min(len(partition["replica_nodes"]) for partition in partitions)
    leaderless = frozenset(one["partition_index"] for one in partitions if one["leader_id"] < 0)
    return Topic(name, str(found.get("topic_id") or ""), len(partitions), replicas, leaderless)


def ensure_topic(
    admin: KafkaAdminClient,
    name: str,
    partitions: int,
    configs: Mapping[str, str] | None = None,
    replication: Replication | None = None,
    wishes: Mapping[str, str] | None = None,
) -> Topic:
    """Find the topic or create it. `wishes` are configs to do without if the broker refuses."""
    replication = replication or Replication()
    with suppress(MissingTopicError):
        (topic,) = _described(admin, [name])
        if topic.replicas < replication.factor:
            logger.warning(
                "the topic %s has a replication factor of %d, not %d: a lost broker may lose it",
                name,
                topic.replicas,
                replication.factor,
            )
        return topic
    layout = {"num_partitions": partitions, "replication_factor": replication.factor}
    needed = dict(configs or {})
    in_sync = {_IN_SYNC: replication.in_sync} if replication.in_sync else {}
    choices = []
    for choice in (needed | in_sync | dict(wishes or {}), needed | in_sync, needed):
        if choice not in choices:
            choices.append(choice)
    _create(admin, name, layout, choices)
    for _ in _tries(request_seconds(admin)):
        with suppress(MissingTopicError):
            return _described(admin, [name])[0]
    return find_topic(admin, name)


def _create(
    admin: KafkaAdminClient, name: str, layout: dict[str, int], choices: list[dict[str, str]]
) -> None:
    """Try each choice of configs, until the broker takes one."""
    reasons: list[str] = []
    for configs in choices:
        answer = admin.create_topics({name: {**layout, "configs": configs}}, raise_errors=False)
        (result,) = answer["topics"]
        error = errors.for_code(result["error_code"])
        if error is errors.TopicAlreadyExistsError:
            return
        if error is errors.NoError:
            factor = result.get("replication_factor") or layout["replication_factor"]
            logger.info("created the topic %s, with a replication factor of %s", name, factor)
            if reasons:
                dropped = ", ".join(sorted(choices[0].keys() - configs.keys()))
                logger.warning("%s has the cluster's own %s (%s)", name, dropped, reasons[0])
            return
        if error.retriable:
            raise error(result.get("error_message"))
        reasons.append(f"{error.__name__}: {result.get('error_message') or error.description}")
    cure = "; set replication_factor" if error is errors.InvalidReplicationFactorError else ""
    raise UnavailableError(
        f"there is no topic {name!r}, and it cannot be created ({reasons[-1]}){cure}"
    )


def topic_configs(admin: KafkaAdminClient, name: str) -> dict[str, str] | None:
    """The topic's configuration, or None if it could not be read."""
    for _ in _tries(_SPREAD_SECONDS):
        try:
            found = admin.describe_configs([ConfigResource("topic", name)], config_filter="all")
        except errors.IncompatibleBrokerVersion:
            return None
        # The client hides the error: a refusal, or a broker that has not heard of the topic yet.
        if entries := found.get("topic", {}).get(name):
            return {key: entry["value"] for key, entry in entries.items()}
        allowed = admin.describe_topics([name])[0].get("authorized_operations")
        if allowed and "DESCRIBE_CONFIGS" not in allowed:
            break
    return None


def message_limit(admin: KafkaAdminClient, name: str) -> int:
    """The most bytes of key, value and headers that one record on the topic can have.

    If it cannot be read, the usual limit is assumed, and lowered each time that a broker objects.
    """
    configs = topic_configs(admin, name) or {}
    stated = int(configs.get("max.message.bytes") or _USUAL_MESSAGE_LIMIT)
    limit = min(stated, admin.connection.max_request_bytes)
    found_by_trial = cluster_facts(admin.connection).record_bytes.get(name, limit)
    return int(min(limit, found_by_trial)) - _BATCH_OVERHEAD


def _tries(seconds: float) -> Iterator[None]:
    """Yield at once, and then after each short pause until the time is up."""
    deadline = time.monotonic() + seconds
    yield
    while time.monotonic() < deadline:
        time.sleep(0.05)
        yield
