"""Finding and creating topics."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

from kafka import KafkaAdminClient, errors
from kafka.admin import ConfigResource

from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.client.clients import LARGEST_MESSAGE, UnavailableError

logger = logging.getLogger(__name__)

_USUAL_MESSAGE_LIMIT = 1_000_000
_BATCH_OVERHEAD = 512


@dataclass(frozen=True)
class Topic:
    name: str
    id: str  # changes when a topic is deleted and made again
    partitions: int

    @property
    def key(self) -> str:
        return f"{self.name}:{self.id}"


def find_topic(admin: KafkaAdminClient, name: str) -> Topic:
    (found,) = admin.describe_topics([name])
    error = errors.for_code(found["error_code"])
    if error is errors.TopicAuthorizationFailedError:
        raise StreamSFMError(f"this user is not allowed to use the topic {name!r}")
    if error is errors.InvalidTopicError:
        raise StreamSFMError(f"{name!r} is not a valid name for a topic")
    if not found["partitions"]:
        raise UnavailableError(f"there is no topic {name!r}")
    return Topic(name, str(found.get("topic_id") or ""), len(found["partitions"]))


def ensure_topic(
    admin: KafkaAdminClient, name: str, partitions: int, configs: Mapping[str, str] | None = None
) -> Topic:
    """Find the topic, or create it with the cluster's replication factor."""
    with suppress(UnavailableError):
        return find_topic(admin, name)
    try:
        admin.create_topics({name: {"num_partitions": partitions, "configs": configs or {}}})
        logger.info("created the topic %s", name)
    except errors.TopicAlreadyExistsError:
        pass
    except errors.BrokerResponseError as error:
        raise UnavailableError(
            f"there is no topic {name!r}, and it cannot be created ({type(error).__name__})"
        ) from None
    admin.wait_for_topics([name])
    return find_topic(admin, name)


def topic_configs(admin: KafkaAdminClient, name: str) -> dict[str, str]:
    """The topic's configuration; empty if this user may not see it."""
    try:
        found = admin.describe_configs([ConfigResource("topic", name)], config_filter="all")
    except errors.BrokerResponseError:
        return {}
    return {key: entry["value"] for key, entry in found.get("topic", {}).get(name, {}).items()}


def message_limit(admin: KafkaAdminClient, name: str) -> int:
    """The most bytes of key, value and headers that one record on the topic can have."""
    limit = int(topic_configs(admin, name).get("max.message.bytes", _USUAL_MESSAGE_LIMIT))
    return min(limit, LARGEST_MESSAGE) - _BATCH_OVERHEAD
