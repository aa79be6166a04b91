"""Kills a consumer and restarts its broker amid records, and counts what was lost or doubled."""

import argparse
import math
import random
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from benchmarks.kafka.broker import running_broker
from benchmarks.kafka.workers import (
    Fleet,
    Record,
    WorkerProcess,
    running_fleet,
    synthetic_records,
    wait_until,
)
from benchmarks.tables import print_table
from stream_sfm.kafka.sharing.state_folder import load_from_folder
from stream_sfm.model.model import Model

# Short intervals, so that kills also fall on exchanges and checkpoints.
FLAGS = ("--exchange-seconds=0.2", "--checkpoint-seconds=0.5")
_PARTS = 8


def disturb(fleet: Fleet, records: Sequence[Record], kills: int, restarts: int, seed: int) -> None:
    """Send the records while killing the worker: each of its lives ends amid its share of them."""
    chance = random.Random(seed)
    with_restart = chance.sample(range(kills), restarts)
    size = math.ceil(len(records) / (kills * _PARTS))
    parts = [records[start : start + size] for start in range(0, kills * _PARTS * size, size)]
    for life in range(kills):
        worker = fleet.start("state")
        wait_until(worker.partitions, "the worker to start")
        last = chance.randrange(_PARTS)
        for index, part in enumerate(parts[life * _PARTS : (life + 1) * _PARTS]):
            if life in with_restart and index == min(last, 1):
                _send_across_restart(fleet, worker, part)
            else:
                fleet.broker.send(fleet.topic, part)
            if index <= last:
                time.sleep(chance.uniform(0, 0.02 + size / 5000))
            if index == last:
                worker.partitions()  # raises if it has ended by itself
                worker.kill()
    fleet.start("state", "--until-end").wait()


def _send_across_restart(fleet: Fleet, worker: WorkerProcess, part: Sequence[Record]) -> None:
    """The broker is killed amid records. The worker has to live through it and commit again.

    An orderly stop of a lone broker can leave a transaction hanging: see docs/runbook.md.
    """
    fleet.broker.send(fleet.topic, part[:-1])
    fleet.broker.control("kill")
    fleet.broker.control("start")
    before = worker.metrics()["records_total"]
    fleet.broker.send(fleet.topic, part[-1:])
    wait_until(lambda: worker.metrics()["records_total"] > before, "the worker to recover")


def audit(records: Sequence[Record], predictions: Sequence[Record], model: Model) -> dict[str, int]:
    """Counts that are all zero if each record was predicted once and learned once."""
    wanted = Counter(record["id"] for record in records)
    seen = Counter(prediction["id"] for prediction in predictions)
    labelled = Counter(record["label"] for record in records if "label" in record)
    learned = Counter(model.class_counts)
    return {
        "predictions lost": (wanted - seen).total(),
        "predictions doubled": (seen - wanted).total(),
        "labels lost": (labelled - learned).total(),
        "labels doubled": (learned - labelled).total(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    defaults = {"records": 200_000, "partitions": 4, "kills": 30, "restarts": 2, "seed": 0}
    for name, default in defaults.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    args = parser.parse_args()
    records = synthetic_records(args.records, args.seed)
    with (
        tempfile.TemporaryDirectory() as folder,
        running_broker() as broker,
        running_fleet(broker, Path(folder), args.partitions, *FLAGS) as fleet,
    ):
        disturb(fleet, records, args.kills, args.restarts, args.seed)
        faults = audit(records, fleet.predictions(), load_from_folder(fleet.folder / "state"))
        relearned = sum("relearning" in worker.log() for worker in fleet.workers)
    row = vars(args) | {"starts that had to relearn": relearned} | faults
    print_table(list(row), [[f"{value:,}" for value in row.values()]])
    sys.exit(any(faults.values()))


if __name__ == "__main__":
    main()
