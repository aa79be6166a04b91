"""The consumer's rate beside two plain kafka-python loops, and its latency at half that rate."""

import argparse
import logging
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import orjson
from kafka import TopicPartition
from river import feature_extraction, linear_model, optim

from benchmarks.data import read_stream
from benchmarks.kafka_broker import Broker, running_broker
from benchmarks.kafka_workers import Record, as_records, running_fleet, wait_until
from benchmarks.tables import print_table
from stream_sfm.kafka.client.clients import open_consumer, open_producer
from stream_sfm.kafka.consumer.service import consume

_WARM_UP = 2000


def sms_records(count: int) -> list[Record]:
    """sms_spam over and over, each text with its number so that the dictionary goes on growing."""
    texts, labels = read_stream("sms_spam")
    rows = [number % len(texts) for number in range(count)]
    return as_records([f"{texts[r]} {n}" for n, r in enumerate(rows)], [labels[r] for r in rows])


def plain_loop(broker: Broker, topic: str, count: int, answer: Callable[[bytes], bytes]) -> None:
    """With the consumer's own client settings, but no transactions, commits or waiting."""
    output = broker.new_topic()
    with (
        open_consumer(broker.connection, group_id=output, auto_offset_reset="earliest") as consumer,
        open_producer(broker.connection) as producer,
    ):
        consumer.subscribe([topic])
        while count > 0:
            for records in consumer.poll(1000).values():
                for record in records:
                    producer.send(output, answer(record.value), record.key)
                count -= len(records)
        producer.flush()


def river_answers() -> Callable[[bytes], bytes]:
    tfidf: Any = feature_extraction.TFIDF()
    model = linear_model.LogisticRegression(optim.AdaGrad())

    def answer(value: bytes) -> bytes:
        record = orjson.loads(value)
        features = tfidf.transform_one(record["text"])
        spam = model.predict_proba_one(features)[True]
        tfidf.learn_one(record["text"])
        model.learn_one(features, record["label"] == "spam")
        best, proba = "spam" if spam > 0.5 else "ham", {"ham": 1 - spam, "spam": spam}
        return orjson.dumps({"id": record["id"], "prediction": best, "proba": proba})

    return answer


def rates(broker: Broker, folder: Path, records: Sequence[Record], runs: int) -> float:
    """Print the table of rates, and return the consumer's."""

    def ours(topic: str) -> None:
        group = f"group{time.monotonic_ns()}"
        consume(
            brokers=broker.address, topic=topic, group=group, state=folder / group, until_end=True
        )

    small, topic = broker.new_topic(), broker.new_topic()
    broker.send(small, records[:_WARM_UP])
    broker.send(topic, records)
    ours(small)
    loops: dict[str, Callable[[], None]] = {
        "copy only": lambda: plain_loop(broker, topic, len(records), lambda value: value),
        "River TF-IDF": lambda: plain_loop(broker, topic, len(records), river_answers()),
        "stream-sfm, exactly once": lambda: ours(topic),
    }
    times = np.median([[_timed(loop) for loop in loops.values()] for _ in range(runs)], axis=0)
    rows = [
        [
            name,
            f"{len(records) / wall:,.0f}",
            f"{cpu / len(records) * 1e6:.1f}",
            f"{wall / times[-1, 0]:.2f}",
        ]
        for name, (wall, cpu) in zip(loops, times, strict=True)
    ]
    print_table(["loop", "records/s", "CPU µs a record", "stream-sfm's rate over it"], rows)
    return float(len(records) / times[-1, 0])


def _timed(loop: Callable[[], None]) -> tuple[float, float]:
    wall, cpu = time.perf_counter(), time.process_time()
    loop()
    return time.perf_counter() - wall, time.process_time() - cpu


def latency(broker: Broker, folder: Path, rate: float, seconds: float) -> None:
    records = sms_records(_WARM_UP + int(rate * seconds))
    with running_fleet(broker, folder, 1, "--checkpoint-seconds=20") as fleet:
        worker = fleet.start("state")
        broker.send(fleet.topic, records[:_WARM_UP])
        wait_until(worker.partitions, "the worker to start")
        wait_until(lambda: worker.metrics()["records_total"] == _WARM_UP, "the warm-up")
        waits = _paced_waits(broker, fleet.topic, records[_WARM_UP:], rate)
        metrics = worker.metrics()
    row = {
        "records/s": f"{rate:,.0f}",
        "p50 ms": f"{np.percentile(waits, 50) * 1000:.0f}",
        "p99 ms": f"{np.percentile(waits, 99) * 1000:.0f}",
        "longest ms": f"{max(waits) * 1000:.0f}",
        "pause of the last checkpoint, ms": f"{metrics['exchange_pause_seconds'] * 1000:.0f}",
        "model MB": f"{metrics['model_bytes'] / 1e6:.0f}",
    }
    print_table(list(row), [list(row.values())])


def _paced_waits(broker: Broker, topic: str, records: Sequence[Record], rate: float) -> list[float]:
    """From when each record was due to be sent until a read_committed reader has its prediction."""
    values, output = list(map(orjson.dumps, records)), TopicPartition(f"{topic}.predictions", 0)
    with (
        open_consumer(broker.connection) as reader,
        open_producer(broker.connection, linger_ms=5) as producer,
    ):
        reader.assign([output])
        reader.seek(output, reader.end_offsets([output])[output])
        producer.partitions_for(topic)
        waits: list[float] = []
        began, sent = time.perf_counter(), 0
        while len(waits) < len(values):
            due = min(len(values), int((time.perf_counter() - began) * rate))
            for value in values[sent:due]:
                producer.send(topic, value, partition=0)
            sent = due
            arrived = len(reader.poll(10).get(output, ()))
            now = time.perf_counter() - began
            waits += [now - number / rate for number in range(len(waits), len(waits) + arrived)]
    return waits


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=150_000)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=25, help="of the latency run")
    args = parser.parse_args()
    logging.getLogger("stream_sfm").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder, running_broker() as broker:
        rate = rates(broker, Path(folder), sms_records(args.records), args.runs)
        latency(broker, Path(folder), rate / 2, args.seconds)


if __name__ == "__main__":
    main()
