"""Four worker processes beside one: `accuracy` of the shared model, or `cost` in CPU and bytes."""

import argparse
import resource
import tempfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from kafka import TopicPartition

from benchmarks.data import read_stream
from benchmarks.kafka.broker import Broker, running_broker
from benchmarks.kafka.speed import keyed, sms_records
from benchmarks.kafka.workers import (
    Record,
    WorkerProcess,
    as_records,
    running_fleet,
    wait_until,
)
from benchmarks.tables import print_table
from stream_sfm.engine.engine import Engine
from stream_sfm.kafka.client.clients import confirm, open_producer, send_many
from stream_sfm.model.model import Model
from stream_sfm.records.block import Block

STREAMS = ("smiles_hiv", "reviews_music", "banking77")
PARTITIONS = 4
_CPU = "process_cpu_seconds_total"


@dataclass
class GroupRun:
    """What a group of workers has learned, and at what cost."""

    model: Model
    cpu: float  # seconds a record, of all the workers, until they have ended
    later_cpu: float  # the same, without the first tenth of the records
    sent_bytes: float


def learn(broker: Broker, folder: Path, records: Sequence[Record], count: int) -> GroupRun:
    """Have `count` workers learn the records, which appear all at once when they are waiting."""
    with (
        running_fleet(broker, folder, PARTITIONS) as fleet,
        open_producer(
            broker.connection, transactional_id=fleet.topic, transaction_timeout_ms=600_000
        ) as producer,
    ):
        workers = [fleet.start(f"state{number}") for number in range(count)]
        fleet.await_balance(workers)
        producer.init_transactions()
        producer.begin_transaction()
        for number in range(PARTITIONS):
            share = map(keyed, records[number::PARTITIONS])
            confirm(producer, send_many(producer, TopicPartition(fleet.topic, number), share))
        earlier_children_cpu = _children_cpu()
        start = _totals(workers)
        producer.commit_transaction()
        early = _totals_after(workers, len(records) // 10)
        sent = _totals_after(workers, len(records))["model_topic_sent_bytes_total"]
        for worker in workers:
            worker.process.terminate()
        for worker in workers:
            worker.wait()
        total_cpu = _children_cpu() - earlier_children_cpu
        # If a last update lost a race with a rebalance, the next start relearns its records.
        fleet.start("state0", "--until-end").wait()
        model = fleet.shared_model()
    assert model.records_learned == len(records)

    def cpu_per_record(since: Counter[str]) -> float:
        return (total_cpu - since[_CPU]) / max(1, len(records) - since["records_total"])

    return GroupRun(model, cpu_per_record(start), cpu_per_record(early), sent)


def _totals(workers: Sequence[WorkerProcess]) -> Counter[str]:
    return sum((worker.metrics() for worker in workers), Counter())


def _totals_after(workers: Sequence[WorkerProcess], records: int) -> Counter[str]:
    wait_until(lambda: _totals(workers)["records_total"] >= records, "the records", 900, 0.5)
    return _totals(workers)


def _children_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def held_out_loss(model: Model, texts: Sequence[str], labels: Sequence[str]) -> float:
    block = Block([None] * len(texts), texts, labels)
    outcome = Engine(model, learn=False).process(block)
    return float(outcome.labelled.losses.mean())


def accuracy(broker: Broker, folder: Path, streams: Sequence[str]) -> None:
    rows = []
    for name in streams:
        texts, labels = read_stream(name)
        cut = len(texts) * 4 // 5
        single = Model()
        single.run(texts[:cut], labels[:cut])
        quarter = Model()
        quarter.run(texts[:cut:PARTITIONS], labels[:cut:PARTITIONS])
        shared = learn(broker, folder, as_records(texts[:cut], labels[:cut]), PARTITIONS).model
        models = (single, quarter, shared)
        losses = [held_out_loss(model, texts[cut:], labels[cut:]) for model in models]
        four_over_one = losses[2] / losses[0]
        rows.append([name, *(f"{loss:.4f}" for loss in losses), f"{four_over_one:.3f}"])
    print_table(["stream", "one learner", "a quarter alone", "four workers", "four / one"], rows)


def cost(broker: Broker, folder: Path, count: int) -> None:
    records = sms_records(count)
    runs = {workers: learn(broker, folder, records, workers) for workers in (1, PARTITIONS)}
    rows = [
        [
            workers,
            f"{run.cpu * 1e6:.1f}",
            f"{run.cpu / runs[1].cpu:.2f}",
            f"{run.later_cpu / runs[1].later_cpu:.2f}",
            f"{run.sent_bytes / 1e6:,.0f}",
            f"{run.sent_bytes / count:,.0f}",
            f"{run.model.nbytes / 1e6:.0f}",
        ]
        for workers, run in runs.items()
    ]
    header = ["workers", "CPU µs a record", "over one", "the same after the first tenth"]
    header += ["MB sent", "bytes a record", "model MB"]
    print_table(header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=("accuracy", "cost"))
    parser.add_argument("--records", type=int, default=2_000_000, help="for cost")
    parser.add_argument("--streams", nargs="+", default=STREAMS, help="for accuracy")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, running_broker() as broker:
        if args.table == "accuracy":
            accuracy(broker, Path(folder), args.streams)
        else:
            cost(broker, Path(folder), args.records)


if __name__ == "__main__":
    main()
