"""The plain types and errors of kafka-python that other packages name."""

from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition, errors

__all__ = ["KafkaAdminClient", "KafkaConsumer", "TopicPartition", "errors"]
