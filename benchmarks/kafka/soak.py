"""Kills and freezes workers and brokers amid late labels, and counts what was lost or doubled."""

import argparse
import math
import random
import signal
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from benchmarks.kafka.broker import Broker, running_cluster
from benchmarks.kafka.faults import audit
from benchmarks.kafka.traffic import Traffic, running_traffic
from benchmarks.kafka.workers import Fleet, running_fleet
from benchmarks.tables import print_table
from stream_sfm.kafka.client.clients import open_admin

# Short intervals, so that faults also fall on exchanges and checkpoints.
FLAGS = (
    "--exchange-seconds=0.5",
    "--checkpoint-seconds=1",
    "--session-seconds=3",
    "--memory-mb=16",
)
FAULTS = {
    "kill worker": 6,
    "freeze worker": 5,
    "kill broker": 3,
    "freeze broker": 4,
    "add partition": 2,
}
_PARTITIONS = 3
_RATE = 100


class Soak:
    """A running group, and the faults that can be done to it and its cluster."""

    def __init__(self, fleet: Fleet, label_topic: str, workers: int, seed: int) -> None:
        self._fleet = fleet
        self._cluster = fleet.broker
        self._label_topic = label_topic
        self._chance = random.Random(seed)
        self._partitions = _PARTITIONS
        self._states = [f"state{number}" for number in range(workers)]
        self.workers = [fleet.start(state) for state in self._states]
        fleet.await_balance(self.workers)

    def strike(self, fault: str, traffic: Traffic) -> tuple[float, float]:
        """Cause the fault, end it, and wait for the backlog; the longest waits meanwhile."""
        first = len(traffic.records)
        time.sleep(self._chance.uniform(0.1, 0.6))
        actions = {
            "kill worker": self._kill_worker,
            "freeze worker": self._freeze_worker,
            "kill broker": self._kill_broker,
            "freeze broker": self._freeze_broker,
            "add partition": self._add_partition,
        }
        actions[fault]()
        traffic.await_answers()
        return traffic.longest_waits(first)

    def _kill_worker(self) -> None:
        """One time in three its disk is lost too, and it comes back as a stranger."""
        number = self._chance.randrange(len(self.workers))
        self.workers[number].kill()
        if self._chance.random() < 1 / 3:
            self._states[number] = f"state{len(self._fleet.workers)}"
        self.workers[number] = self._fleet.start(self._states[number])

    def _freeze_worker(self) -> None:
        """For less than its session, or for more than its transaction's timeout."""
        process = self._chance.choice(self.workers).process
        process.send_signal(signal.SIGSTOP)
        time.sleep(self._chance.uniform(1, 6.5))
        process.send_signal(signal.SIGCONT)

    def _kill_broker(self) -> None:
        node = self._chance.randint(1, 3)
        self._cluster.await_in_sync()
        self._cluster.control("kill", node)
        self._cluster.control("restart", node)

    def _freeze_broker(self) -> None:
        node = self._chance.randint(1, 3)
        self._cluster.await_in_sync()
        self._cluster.control("freeze", node)
        time.sleep(self._chance.uniform(1, 7))
        self._cluster.control("thaw", node)

    def _add_partition(self) -> None:
        self._partitions += 1
        with open_admin(self._cluster.connection) as admin:
            for topic in (self._fleet.topic, self._label_topic):
                admin.create_partitions({topic: self._partitions})
        time.sleep(1)  # for the records to reach it


def soak(
    cluster: Broker, folder: Path, faults: Sequence[str], workers: int, seed: int
) -> tuple[int, dict[str, int], list[tuple[float, float]]]:
    """The count of records, the audit, and each fault's longest waits of input and output."""
    label_topic = cluster.new_topic(_PARTITIONS)
    flags = [*FLAGS, f"--label-topic={label_topic}"]
    with running_fleet(cluster, folder, _PARTITIONS, *flags) as fleet:
        run = Soak(fleet, label_topic, workers, seed)
        waits = []
        with running_traffic(fleet, label_topic, _RATE, seed) as traffic:
            for number, fault in enumerate(faults, 1):
                waits.append(run.strike(fault, traffic))
                print(f"{number}: {fault}, stalled {waits[-1][1]:.1f} s", file=sys.stderr)
            traffic.finish()
            traffic.await_answers()
        for worker in run.workers:
            worker.kill()
        fleet.start("last", "--until-end").wait()
        counts = audit(traffic.records, fleet.predictions(), fleet.shared_model())
        return len(traffic.records), counts, waits


def draw_faults(count: int, seed: int) -> list[str]:
    """Faults in a random order, in about the shares of `FAULTS`."""
    deck = []
    for fault, share in FAULTS.items():
        deck += [fault] * share
    decks = math.ceil(count / len(deck))
    return random.Random(seed).sample(deck * decks, count)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in {"faults": 20, "workers": 2, "seed": 0}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--logs", type=Path, help="a new folder to keep the workers' logs in")
    args = parser.parse_args()
    faults = draw_faults(args.faults, args.seed)
    with tempfile.TemporaryDirectory() as folder, running_cluster() as cluster:
        if args.logs:
            args.logs.mkdir()
        sent, counts, waits = soak(
            cluster, args.logs or Path(folder), faults, args.workers, args.seed
        )
    rows = []
    for kind in FAULTS:
        of_kind = [wait for wait, fault in zip(waits, faults, strict=True) if fault == kind]
        if of_kind:
            inputs, outputs = zip(*of_kind, strict=True)
            rows.append([kind, len(of_kind), f"{max(inputs):.1f}", f"{max(outputs):.1f}"])
    print_table(["fault", "times", "longest stall of the input, s", "of the output, s"], rows)
    print_table(["records", *counts], [[f"{sent:,}", *counts.values()]])
    sys.exit(any(counts.values()))


if __name__ == "__main__":
    main()
