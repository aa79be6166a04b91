"""A group of real 0.2 workers is upgraded one by one, while records and late labels keep coming."""

import json
from collections import Counter

from benchmarks.kafka.traffic import FIELD_FLAGS, LABEL_DELAY, running_traffic
from benchmarks.kafka.workers import running_fleet, wait_until
from stream_sfm.cli.main import main
from stream_sfm.model.storage import model_file
from tests.kafka import release_0_2

FLAGS = (*FIELD_FLAGS, "--exchange-seconds=0.5", "--checkpoint-seconds=1", "--session-seconds=6")
OLD_LABELS = 500


def await_more_records(traffic, count):
    enough = len(traffic.pairs) + count
    wait_until(lambda: len(traffic.pairs) >= enough, "more records")
    traffic.await_answers()


def test_a_live_group_loses_and_doubles_nothing_and_keeps_its_model(broker, tmp_path, capsys):
    release_0_2.unpack()
    label_topic = broker.new_topic(2)
    with running_fleet(broker, tmp_path, 2, *FLAGS, f"--label-topic={label_topic}") as fleet:
        group = [f"--brokers={broker.address}", f"--model-topic={fleet.model_topic}"]
        old_a = fleet.start("a", **release_0_2.ENVIRONMENT)
        wait_until(old_a.partitions, "release 0.2 to compile", 600)  # once, for both workers
        old_b = fleet.start("b", **release_0_2.ENVIRONMENT)
        fleet.await_balance([old_a, old_b])
        with running_traffic(fleet, label_topic, rate=400, seed=0) as traffic:
            await_more_records(traffic, LABEL_DELAY + OLD_LABELS)
            release_0_2.run("inspect", *group, f"--save={tmp_path / 'before.sfm'}")

            old_a.stop()
            new_a = fleet.start("a")
            # The other stops at the first thing that the new one writes, with labels unpublished.
            assert old_b.process.wait(180) == 1
            assert "is from a newer release" in old_b.log()
            old_b.kill()
            new_b = fleet.start("b")
            fleet.await_balance([new_a, new_b])

            await_more_records(traffic, LABEL_DELAY)
            traffic.finish()
        for worker in (new_a, new_b):
            worker.stop()
        fleet.start("a", "--until-end").wait()

    predictions = sorted(fleet.predictions(), key=lambda prediction: prediction["id"])
    labels = [pair.label for pair in traffic.pairs]
    assert [prediction["id"] for prediction in predictions] == list(range(len(labels)))
    before = model_file.load(tmp_path / "before.sfm")
    model = fleet.shared_model()
    assert model.class_counts == Counter(labels)
    assert 0 < before.records_learned < model.records_learned
    assert (model.feature_set, model.current_beta) == (2, before.current_beta)

    upgraded = range(LABEL_DELAY + OLD_LABELS, len(labels))
    misses = sum(predictions[number]["prediction"] != labels[number] for number in upgraded)
    assert misses < 0.05 * len(upgraded)

    capsys.readouterr()
    assert main(["history", "--json", *group]) == 0
    kept = json.loads(capsys.readouterr().out)
    assert not kept[0]["can_relearn"]  # it is the one that 0.2 kept
    assert main(["restore", str(kept[0]["id"]), *group]) == 0
    assert fleet.shared_model().records_learned == kept[0]["records_learned"]
