"""The consumer's rate beside two plain kafka-python loops, and its latency at parts of that rate.

Each loop is a process of its own, timed from outside. The time of a run on a few records is taken
off, which leaves out start-up on every side. The consumer has a state folder, and its time includes
storing its model as it stops. The loops take turns. STREAM_SFM_THREADS and the like reach the
consumer. A figure is the median of the runs, with the lowest and the highest in brackets.
"""

import argparse
import gc
import resource
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import orjson
from kafka import TopicPartition

from benchmarks.data import read_stream
from benchmarks.kafka.broker import Broker, running_broker
from benchmarks.kafka.workers import (
    Record,
    as_records,
    running_fleet,
    synthetic_records,
    wait_until,
)
from benchmarks.tables import print_table
from stream_sfm.kafka.client.clients import confirm, open_consumer, open_producer, send_many
from stream_sfm.support.threads import quick_switching

LOOPS = {"copy": "copy only", "river": "River TF-IDF", "ours": "stream-sfm, exactly once"}
_WARM_UP = 2000
_TICK_MS = 10
_RIVER_SHARE = 10  # it is given a tenth of the records


def sms_records(count: int) -> list[Record]:
    """sms_spam over and over, each text with its number so that the dictionary goes on growing."""
    texts, labels = read_stream("sms_spam")
    rows = [number % len(texts) for number in range(count)]
    numbered_texts = [f"{texts[row]} {number}" for number, row in enumerate(rows)]
    return as_records(numbered_texts, [labels[row] for row in rows])


# No public stream has enough short records to meet each only once, so those are synthetic.
SOURCES = {"synthetic": synthetic_records, "repeated-sms": sms_records}


def with_spread(values: Iterable[float], form: str) -> str:
    low, middle, high = np.percentile(list(values), (0, 50, 100))
    return f"{middle:{form}} ({low:{form}} to {high:{form}})"


def keyed(record: Record) -> tuple[bytes, bytes, None]:
    """A record as `send_many` takes it: its id as the key, its JSON, and no headers."""
    return b"%d" % record["id"], orjson.dumps(record), None


def filled_topic(broker: Broker, records: Sequence[Record]) -> str:
    """A new topic with these records."""
    topic = broker.new_topic()
    with open_producer(broker.connection) as producer:
        confirm(producer, send_many(producer, TopicPartition(topic, 0), map(keyed, records)))
    return topic


def timed(broker: Broker, loop: str, topic: str, count: int) -> np.ndarray:
    """Seconds by the clock, and of CPU, for a new process to get through the topic."""
    output = broker.new_topic()
    group = uuid.uuid4().hex
    command = ["benchmarks.kafka.plain", loop, broker.address, topic, output, str(count)]
    with tempfile.TemporaryDirectory() as state:
        if loop == "ours":
            command = ["stream_sfm", "consume", f"--brokers={broker.address}", f"--topic={topic}"]
            command += [f"--group={group}", f"--output-topic={output}", f"--state={state}"]
            command.append("--until-end")
        before = _clocks()
        subprocess.run([sys.executable, "-m", *command], check=True, stderr=subprocess.DEVNULL)
        return _clocks() - before


def _clocks() -> np.ndarray:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return np.array([time.perf_counter(), usage.ru_utime + usage.ru_stime])


def rates(broker: Broker, loops: Sequence[str], records: Sequence[Record], runs: int) -> float:
    """Print the table of rates, and return the consumer's."""
    count = len(records)
    sizes = {loop: count // _RIVER_SHARE if loop == "river" else count for loop in loops}
    topics = {size: filled_topic(broker, records[:size]) for size in {_WARM_UP, *sizes.values()}}

    def per_record(loop: str) -> np.ndarray:
        size = sizes[loop]
        short = timed(broker, loop, topics[_WARM_UP], _WARM_UP)
        long = timed(broker, loop, topics[size], size)
        return (long - short) / (size - _WARM_UP)

    timed(broker, "ours", topics[_WARM_UP], _WARM_UP)  # compiles, and wakes the broker's own code
    rounds = []
    for _ in range(runs):
        rounds.append([per_record(loop) for loop in loops])
    walls, cpus = np.transpose(rounds)  # each by loop and then by run
    ours = walls[list(loops).index("ours")]
    rows = []
    for loop, wall, cpu in zip(loops, walls, cpus, strict=True):
        ratio = "1" if loop == "ours" else with_spread(wall / ours, ".2f")
        rows.append(
            [LOOPS[loop], with_spread(1 / wall, ",.0f"), with_spread(cpu * 1e6, ".1f"), ratio]
        )
    print_table(["loop", "records/s", "CPU µs a record", "stream-sfm's rate over it"], rows)
    return float(1 / np.median(ours))


def latency(broker: Broker, folder: Path, records: Sequence[Record], rate: float) -> list[float]:
    """The median, the 99th percentile and the longest wait at this rate, in milliseconds."""
    with running_fleet(broker, folder, 1, "--checkpoint-seconds=20") as fleet:
        worker = fleet.start("state")
        broker.send(fleet.topic, records[:_WARM_UP])
        wait_until(worker.partitions, "the worker to start")
        wait_until(lambda: worker.metrics()["records_total"] == _WARM_UP, "the warm-up")
        waits = _paced_waits(broker, fleet.topic, records[_WARM_UP:], rate)
    return list(1000 * np.percentile(waits, (50, 99, 100)))


def latency_row(broker: Broker, folder: Path, rate: float, args: argparse.Namespace) -> list[str]:
    records = SOURCES[args.source](_WARM_UP + int(rate * args.seconds))
    runs = [latency(broker, folder, records, rate) for _ in range(args.runs)]
    return [f"{rate:,.0f}", *(with_spread(times, ".0f") for times in zip(*runs, strict=True))]


def _paced_waits(broker: Broker, topic: str, records: Sequence[Record], rate: float) -> list[float]:
    """From when each record was due to be sent until a read_committed reader has its prediction."""
    messages = [keyed(record) for record in records]
    source = TopicPartition(topic, 0)
    output = TopicPartition(f"{topic}.predictions", 0)
    gc.freeze()  # a collection that walked all the records would count as the worker's delay
    with (
        quick_switching(),
        open_consumer(broker.connection) as reader,
        open_producer(broker.connection, linger_ms=2) as producer,
    ):
        reader.assign([output])
        reader.seek(output, reader.end_offsets([output])[output])
        producer.partitions_for(topic)
        waits: list[float] = []
        began = time.perf_counter()
        sent = 0
        while len(waits) < len(messages):
            due = min(len(messages), int((time.perf_counter() - began) * rate))
            send_many(producer, source, messages[sent:due])
            sent = due
            arrived = len(reader.poll(_TICK_MS).get(output, ()))
            now = time.perf_counter() - began
            waits += [now - number / rate for number in range(len(waits), len(waits) + arrived)]
    return waits


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=330_000)
    parser.add_argument("--source", choices=SOURCES, default="synthetic")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--peers", nargs="*", choices=("copy", "river"), default=["copy", "river"])
    parser.add_argument("--seconds", type=float, default=25, help="of the latency run; 0 for none")
    parser.add_argument(
        "--shares", nargs="+", type=float, default=[0.5], help="of the top rate, for the latency"
    )
    args = parser.parse_args()
    records = SOURCES[args.source](args.records)
    with tempfile.TemporaryDirectory() as folder, running_broker() as broker:
        rate = rates(broker, [*args.peers, "ours"], records, args.runs)
        if args.seconds:
            rows = (latency_row(broker, Path(folder), share * rate, args) for share in args.shares)
            print_table(["records/s", "p50 ms", "p99 ms", "longest ms"], rows)


if __name__ == "__main__":
    main()
