"""The loops that `speed` runs beside the consumer: kafka-python and nothing of ours.

They have the consumer's batch sizes, but no transactions, commits or waiting for the broker.
"""

import sys
from collections.abc import Callable
from typing import Any

import orjson
from kafka import KafkaConsumer, KafkaProducer, TopicPartition


def river_answers() -> Callable[[bytes], bytes]:
    """A function that predicts a record with a River pipeline, and then learns it."""
    from river import feature_extraction, linear_model, optim

    tfidf: Any = feature_extraction.TFIDF()
    model = linear_model.LogisticRegression(optim.AdaGrad())

    def answer(value: bytes) -> bytes:
        record = orjson.loads(value)
        features = tfidf.transform_one(record["text"])
        spam = model.predict_proba_one(features)[True]
        tfidf.learn_one(record["text"])
        model.learn_one(features, record["label"] == "spam")
        best = "spam" if spam > 0.5 else "ham"
        proba = {"ham": 1 - spam, "spam": spam}
        return orjson.dumps({"id": record["id"], "prediction": best, "proba": proba})

    return answer


def main(loop: str, brokers: str, topic: str, output: str, count: str) -> None:
    answer = river_answers() if loop == "river" else lambda value: value
    common = {"bootstrap_servers": brokers, "metrics_enabled": False}
    with (
        KafkaConsumer(**common, auto_offset_reset="earliest", max_poll_records=5000) as consumer,
        KafkaProducer(**common, batch_size=256 << 10, linger_ms=1000) as producer,
    ):
        consumer.assign([TopicPartition(topic, 0)])
        left = int(count)
        while left > 0:
            for records in consumer.poll(1000).values():
                for record in records:
                    producer.send(output, answer(record.value), record.key)
                left -= len(records)
        producer.flush()


if __name__ == "__main__":
    main(*sys.argv[1:])
