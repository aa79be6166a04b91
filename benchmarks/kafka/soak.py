"""Kills, freezes and restores amid late labels, and counts what was lost or doubled.

The brokers, each worker and the operator have a thread each, so their faults overlap. A thread
strikes again only once the group has answered all that was sent during its last fault.
"""

import argparse
import math
import random
import signal
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, wait
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from benchmarks.kafka.broker import Broker, running_cluster
from benchmarks.kafka.ledger import audit_labels, following
from benchmarks.kafka.traffic import FIELD_FLAGS, LABEL_DELAY, Traffic, running_traffic
from benchmarks.kafka.workers import Fleet, running_fleet, wait_until
from benchmarks.tables import print_table
from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.client.clients import in_background, open_admin
from stream_sfm.kafka.config import load_config
from stream_sfm.kafka.sharing.history import open_history
from stream_sfm.kafka.sharing.restore import restore

# Short intervals, so that faults also fall on exchanges and checkpoints.
SETTINGS = {"exchange_seconds": 0.5, "checkpoint_seconds": 1, "session_seconds": 3, "memory_mb": 16}
FLAGS = [*FIELD_FLAGS, *(f"--{key.replace('_', '-')}={value}" for key, value in SETTINGS.items())]
# How many of each there are in 50 faults.
WORKER_FAULTS = {"kill worker": 17, "freeze worker": 15}
CLUSTER_FAULTS = {"kill broker": 3, "freeze broker": 5, "add partition": 2}
OPERATOR_FAULTS = {"restore": 4, "restore --relearn": 4}
FAULTS = WORKER_FAULTS | CLUSTER_FAULTS | OPERATOR_FAULTS
RATE = 100
_PARTITIONS = 3
_SECONDS_A_FAULT = 2.5  # each thread spreads its faults over this times the number of all
_LATEST_KEPT = 3  # a restore takes one of these models


@dataclass
class SoakResult:
    """What was sent, and what became of it."""

    records: int
    seconds: float
    mishaps: dict[str, int]  # all are zero if nothing went wrong
    parted_labels: int  # added partitions sent them elsewhere than their records
    repeated_restores: int  # the command ended with an error, and was run again
    longest_waits: tuple[float, float]  # of the input and of the output


class Soak:
    """A running group, and the faults that can be done to it and its cluster."""

    def __init__(self, fleet: Fleet, label_topic: str, workers: int, seed: int) -> None:
        self._fleet = fleet
        self._cluster = fleet.broker
        self._label_topic = label_topic
        self._chance = random.Random(seed)
        self._partitions = _PARTITIONS
        self._states = [f"state{number}" for number in range(workers)]
        self._replacing = threading.Lock()  # held while a worker is replaced
        self._stop = threading.Event()
        self.ended_workers = 0
        self.repeated_restores = 0
        self.workers = [fleet.start(state) for state in self._states]
        fleet.await_balance(self.workers)
        group = {"brokers": self._cluster.address, "topic": fleet.topic, "group": fleet.topic}
        given = SETTINGS | group | {"label_topic": label_topic}
        self._config = load_config(None, {key: (value, key) for key, value in given.items()})

    def strike_all(self, faults: Sequence[str], traffic: Traffic) -> None:
        """Cause all the faults, and return once the group has got over the last."""
        seconds = _SECONDS_A_FAULT * len(faults)
        count = len(self.workers)
        of_workers = [fault for fault in faults if fault in WORKER_FAULTS]
        lanes = []
        for number in range(count):
            lanes.append((of_workers[number::count], partial(self._strike_worker, number)))
        lanes.append(([fault for fault in faults if fault in CLUSTER_FAULTS], self._strike_cluster))
        lanes.append(([fault for fault in faults if fault in OPERATOR_FAULTS], self._restore))
        jobs = [in_background(partial(self._run_lane, *lane, seconds, traffic)) for lane in lanes]
        try:
            done, _ = wait(jobs, return_when=FIRST_EXCEPTION)
        finally:  # no thread may start a worker or a broker after the caller has cleared up
            self._stop.set()
            wait(jobs)
        for job in done:
            job.result()

    def _run_lane(
        self, faults: list[str], strike: Callable[[str], None], seconds: float, traffic: Traffic
    ) -> None:
        began = time.monotonic()
        for turn, fault in enumerate(faults):
            due = began + seconds * turn / len(faults)
            pause = max(0, due - time.monotonic()) + self._chance.uniform(0.1, 1.2)
            if self._stop.wait(pause):
                return
            struck_at = time.monotonic()
            strike(fault)
            traffic.await_answers(self.restart_ended_workers)
            took = time.monotonic() - struck_at
            print(f"{struck_at - began:.0f} s: {fault}, over in {took:.1f} s", file=sys.stderr)

    def restart_ended_workers(self) -> None:
        """Do as a supervisor would. No worker should end by itself, so each counts as a mishap."""
        with self._replacing:
            for number, worker in enumerate(self.workers):
                if worker.process.poll() is not None:
                    print(f"a worker has ended:\n{worker.log()[-2000:]}", file=sys.stderr)
                    self.ended_workers += 1
                    self.workers[number] = self._fleet.start(self._states[number])

    def _strike_worker(self, number: int, fault: str) -> None:
        self.restart_ended_workers()
        if fault == "kill worker":
            self._kill_worker(number)
        else:
            self._freeze_worker(number)

    def _kill_worker(self, number: int) -> None:
        """One time in three its disk is lost too, and it comes back as a stranger."""
        with self._replacing:
            self.workers[number].kill()
            if self._chance.random() < 1 / 3:
                self._states[number] = f"state{len(self._fleet.workers)}"
            self.workers[number] = self._fleet.start(self._states[number])

    def _freeze_worker(self, number: int) -> None:
        """For less than its session, or for more than its transaction's timeout."""
        process = self.workers[number].process
        process.send_signal(signal.SIGSTOP)
        time.sleep(self._chance.uniform(1, 6.5))
        process.send_signal(signal.SIGCONT)

    def _strike_cluster(self, fault: str) -> None:
        cluster = self._cluster
        node = self._chance.randint(1, cluster.count)
        cluster.await_in_sync()
        if fault == "kill broker":
            cluster.control("kill", node)
            cluster.control("restart", node)
        elif fault == "freeze broker":
            cluster.control("freeze", node)
            time.sleep(self._chance.uniform(1, 7))
            cluster.control("thaw", node)
        else:
            self._add_partition()

    def _add_partition(self) -> None:
        self._partitions += 1
        topics = (self._fleet.topic, self._label_topic)
        with open_admin(self._cluster.connection) as admin:
            admin.create_partitions(dict.fromkeys(topics, self._partitions))
        time.sleep(1)  # for the records to reach it

    def _restore(self, fault: str) -> None:
        relearn = fault.endswith("--relearn")
        wait_until(lambda: self._stop.is_set() or self._try_restore(relearn), "a restore", pause=1)

    def _try_restore(self, relearn: bool) -> bool:
        """Restore one of the latest kept models; whether that was done."""
        try:
            with open_history(self._config) as history:
                kept = [one for one in history.models() if one.progress_id]
            if not kept:
                return False
            restore(self._config, self._chance.choice(kept[-_LATEST_KEPT:]).id, relearn)
        except StreamSFMError as error:
            print(f"a restore has failed: {error}", file=sys.stderr)
            self.repeated_restores += 1
            return False
        return True


def soak(
    cluster: Broker, folder: Path, faults: Sequence[str], workers: int, seed: int
) -> SoakResult:
    """Run a group through these faults, and audit its output and its model."""
    label_topic = cluster.new_topic(_PARTITIONS)
    flags = [*FLAGS, f"--label-topic={label_topic}"]
    with running_fleet(cluster, folder, _PARTITIONS, *flags) as fleet:
        run = Soak(fleet, label_topic, workers, seed)
        with following(cluster.connection, fleet.model_topic) as ledger:
            began = time.monotonic()
            with running_traffic(fleet, label_topic, RATE, seed) as traffic:
                run.strike_all(faults, traffic)
                traffic.finish()
                seconds = time.monotonic() - began
                traffic.await_answers(run.restart_ended_workers)
            for worker in run.workers:
                worker.kill()
            fleet.start("last", "--until-end").wait()
        pairs = traffic.pairs
        wanted = Counter(range(len(pairs)))
        answered = Counter(prediction["id"] for prediction in fleet.predictions())
        mishaps = {
            "predictions lost": (wanted - answered).total(),
            "predictions doubled": (answered - wanted).total(),
            **audit_labels(pairs, ledger.turns(), Counter(fleet.shared_model().class_counts)),
            "dead letters": len(cluster.read(f"{fleet.topic}.dead-letters")),
            "workers that ended by themselves": run.ended_workers,
        }
    return SoakResult(
        records=len(pairs),
        seconds=seconds,
        mishaps=mishaps,
        parted_labels=sum(pair.is_parted for pair in pairs),
        repeated_restores=run.repeated_restores,
        longest_waits=traffic.longest_waits(),
    )


def draw_faults(count: int, seed: int) -> list[str]:
    """Faults in a random order, in about the shares of `FAULTS`."""
    deck = list(Counter(FAULTS).elements())
    decks = math.ceil(count / len(deck))
    return random.Random(seed).sample(deck * decks, count)


def print_result(faults: Sequence[str], workers: int, result: SoakResult) -> None:
    print(
        f"{len(faults)} faults in {result.seconds / 60:.1f} minutes, on three brokers and "
        f"{workers} workers. {result.records / result.seconds:.0f} records a second, each with its "
        f"label {LABEL_DELAY} records later, both keyed by id."
    )
    print("The workers' flags:", *FLAGS, "--label-topic=TOPIC --state=FOLDER")
    print_table(["fault", "times"], [[kind, faults.count(kind)] for kind in FAULTS])
    counts = {
        "records, and as many labels": result.records,
        "labels that added partitions parted from their records": result.parted_labels,
        **result.mishaps,
        "restores that ended with an error, and were run again": result.repeated_restores,
    }
    rows = [[name, f"{count:,}"] for name, count in counts.items()]
    for side, seconds in zip(("input", "output"), result.longest_waits, strict=True):
        rows.append([f"longest stall of the {side}, s", f"{seconds:.1f}"])
    print_table(["measure", "result"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in {"faults": 50, "workers": 2, "seed": 0}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--logs", type=Path, help="a new folder to keep the workers' logs in")
    args = parser.parse_args()
    faults = draw_faults(args.faults, args.seed)
    if args.logs:
        args.logs.mkdir()
    with tempfile.TemporaryDirectory() as folder, running_cluster() as cluster:
        result = soak(cluster, args.logs or Path(folder), faults, args.workers, args.seed)
    print_result(faults, args.workers, result)
    sys.exit(any(result.mishaps.values()))


if __name__ == "__main__":
    main()
