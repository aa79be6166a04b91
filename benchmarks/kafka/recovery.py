"""How long the output stalls beside a plain producer's input, when one broker of three is lost.

The brokers have Kafka's own timeouts, and the workers their defaults. The broker stays away until
the output is back. Each broker takes its turn, so that leaders, both coordinators and the
controller are all hit.
"""

import argparse
import itertools
import tempfile
import time
from pathlib import Path

from benchmarks.kafka.broker import Broker, running_cluster
from benchmarks.kafka.traffic import FIELD_FLAGS, Traffic, running_traffic
from benchmarks.kafka.workers import running_fleet
from benchmarks.tables import print_table

_CURES = {"kill": "restart", "halt": "restart", "freeze": "thaw"}


def measure(cluster: Broker, traffic: Traffic, fault: str, node: int) -> list[object]:
    """Strike one broker, wait for the output, and cure it; the table's row for that."""
    cluster.await_in_sync()
    traffic.await_answers()
    first = len(traffic.pairs)
    cluster.control(fault, node)
    time.sleep(2)
    for _ in range(2):  # the backlog, and what came while it was worked off
        traffic.await_answers()
    plain, ours = traffic.longest_waits(first)
    cluster.control(_CURES[fault], node)
    return [fault, node, f"{plain:.1f}", f"{ours:.1f}", f"{ours - plain:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", nargs="+", choices=_CURES, default=list(_CURES))
    parser.add_argument("--nodes", nargs="+", type=int, choices=(1, 2, 3), default=[1, 2, 3])
    parser.add_argument("--set", nargs="+", default=[], metavar="KEY=VALUE", help="for the brokers")
    parser.add_argument("--logs", type=Path, help="a folder to keep the workers' logs in")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, running_cluster("\n".join(args.set)) as cluster:
        labels = cluster.new_topic(6)
        flags = [*FIELD_FLAGS, f"--label-topic={labels}"]
        with running_fleet(cluster, args.logs or Path(folder), 6, *flags) as fleet:
            fleet.await_balance([fleet.start("a"), fleet.start("b")])
            with running_traffic(fleet, labels, rate=100, seed=0) as traffic:
                header = ["fault", "broker", "plain producer, s", "output, s", "later by, s"]
                cases = itertools.product(args.faults, args.nodes)
                print_table(header, (measure(cluster, traffic, *case) for case in cases))


if __name__ == "__main__":
    main()
