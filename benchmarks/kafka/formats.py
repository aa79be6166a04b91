"""The consumer's rate on the same records as Avro and as JSON."""

import argparse
import io
import json
import logging
import tempfile
import time
from pathlib import Path
from typing import Any

import fastavro
import numpy as np

from benchmarks.kafka.broker import Broker, running_broker
from benchmarks.kafka.speed import sms_records
from benchmarks.tables import print_table
from stream_sfm.kafka.consumer.service import consume

_WARM_UP = 2000
_FIELDS = {"id": "long", "text": "string", "label": ["null", "string"]}
SCHEMA = {
    "type": "record",
    "name": "Message",
    "fields": [{"name": name, "type": kind} for name, kind in _FIELDS.items()],
}


def framed(record: Any, schema: Any) -> tuple[bytes, bytes]:
    """A record as Avro in the registry's framing, and its key."""
    value = io.BytesIO()
    fastavro.schemaless_writer(value, schema, record)
    return b"\0\0\0\0\1" + value.getvalue(), str(record["id"]).encode()


def timed(broker: Broker, topic: str, settings: dict[str, Any]) -> tuple[float, float]:
    """The seconds by the clock, and of CPU, that a new group takes to get through the topic."""
    wall = time.perf_counter()
    cpu = time.process_time()
    group = f"group{time.monotonic_ns()}"
    consume(brokers=broker.address, topic=topic, group=group, until_end=True, **settings)
    return time.perf_counter() - wall, time.process_time() - cpu


def compare(broker: Broker, schema_file: Path, count: int, runs: int) -> None:
    """Print each format's rate. A short run's time is taken off, to leave out start-up."""
    records = sms_records(_WARM_UP + count)
    schema = fastavro.parse_schema(SCHEMA)
    cases = {
        "json": (records, {}),
        "avro": ([framed(one, schema) for one in records], {"schema_file": schema_file}),
    }
    jobs = []
    for format, (values, settings) in cases.items():
        for some in (values[:_WARM_UP], values):
            topic = broker.new_topic()
            broker.send(topic, some)
            jobs.append((topic, settings | {"format": format}))
    timed(broker, *jobs[0])
    rounds = []
    for _ in range(runs):
        rounds.append([timed(broker, *job) for job in jobs])
    times = np.median(rounds, axis=0)
    net_times = times[1::2] - times[::2]  # each format's long run, less its short one
    json_wall = net_times[0, 0]
    rows = [
        [format, f"{count / wall:,.0f}", f"{cpu / count * 1e6:.1f}", f"{json_wall / wall:.2f}"]
        for format, (wall, cpu) in zip(cases, net_times, strict=True)
    ]
    print_table(["format", "records/s", "CPU µs a record", "rate over JSON's"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=100_000)
    parser.add_argument("--runs", type=int, default=3)
    args = parser.parse_args()
    logging.getLogger("stream_sfm").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder, running_broker() as broker:
        path = Path(folder, "message.avsc")
        path.write_text(json.dumps(SCHEMA))
        compare(broker, path, args.records, args.runs)


if __name__ == "__main__":
    main()
