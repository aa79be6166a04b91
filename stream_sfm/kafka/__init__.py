"""The Kafka consumer, its recovery and its shared model."""
