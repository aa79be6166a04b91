"""The types and errors of kafka-python that other packages name."""

from kafka import KafkaAdminClient, KafkaConsumer, OffsetAndMetadata, TopicPartition, errors
from kafka.admin import MemberToRemove

__all__ = [
    "KafkaAdminClient",
    "KafkaConsumer",
    "MemberToRemove",
    "OffsetAndMetadata",
    "TopicPartition",
    "errors",
]
