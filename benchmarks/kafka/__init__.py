"""The consumer on real Apache Kafka: its rate, its cost and what faults do to it."""
