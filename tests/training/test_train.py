import json
import random
import tracemalloc

import numpy as np
import pytest

import stream_sfm.sklearn
from stream_sfm.cli.main import main
from stream_sfm.engine import shuffle
from stream_sfm.errors import StreamSFMError
from stream_sfm.model.model import Model
from stream_sfm.model.storage import model_file
from stream_sfm.records.block import Block
from stream_sfm.support.synthetic import log_stream
from stream_sfm.training.trainer import Trainer
from stream_sfm.training.training_set import TrainingSet
from tests.replay.support import write_log, write_rows
from tests.tasks.contract import FLAGS, every_task, packed, records

TEXTS, LABELS = log_stream(700, seed=2)


@pytest.fixture
def train(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*words, status=0):
        assert main(["train", *map(str, words), "--save", "m.sfm"]) == status
        out, err = capsys.readouterr()
        return err if status else json.loads(out) if "--json" in words else out

    return run


def noise(count):
    """Texts whose labels can only be learned by heart."""
    chance = random.Random(0)
    return [chance.randbytes(12).hex() for _ in range(count)], chance.choices("ab", k=count)


@every_task
def test_neither_the_order_nor_the_room_in_memory_changes_the_model(
    train, tmp_path, monkeypatch, task
):
    given = [one | {"w": 1 + one["id"] % 3} for one in records(task, 150)]
    given += [one | {"label": given[0]["label"]} for one in given[:20]] + given[20:30] * 3
    probes, found = list(map(packed, records(task, 20, seed=9))), []
    for order in (given, sorted(given, key=lambda one: str(one["label"]))):
        log = write_rows(tmp_path / "log.jsonl", order)
        summary = train(log, "--task", task, *FLAGS, "--weight", "w", "--json")
        model = model_file.load("m.sfm")
        assert model.records_learned == summary["learned"] == 200
        found.append((summary["held_out"], model.classes, model.run(probes).outputs.tolist()))
        monkeypatch.setattr(shuffle, "HELD_SIZE", 5000)
    assert found[0] == found[1] and found[0][0]["labelled"] > 10


def test_fit_makes_the_same_model(train, tmp_path):
    summary = train(write_log(tmp_path / "log.jsonl", TEXTS, LABELS), "--json")
    fitted = stream_sfm.sklearn.StringClassifier().fit(TEXTS[::-1], LABELS[::-1])
    probes = log_stream(50, seed=5)[0]
    assert (fitted.predict_proba(probes) == fitted.load("m.sfm").predict_proba(probes)).all()
    assert fitted.epochs_ == summary["epochs"]
    assert summary["held_out"]["error"] < 0.1


def test_the_score_owes_nothing_to_records_learned_or_to_their_copies(train, tmp_path):
    texts, labels = noise(600)
    summary = train(write_log(tmp_path / "log.jsonl", texts * 3, labels * 3), "--json")
    assert 90 < summary["held_out"]["labelled"] < 150
    assert summary["held_out"]["error"] > 0.35
    assert model_file.load("m.sfm").records_learned == 1800


@pytest.mark.parametrize(("losses", "epochs"), [([5, 4, 3, 3], 3), ([5, 6], 1)])
def test_passes_end_when_they_no_longer_help(monkeypatch, losses, epochs):
    scored, rehearsed, left = Trainer._scored, [], iter(losses)

    def scripted(self, model, number):
        trial = scored(self, model, number)
        trial.loss = next(left)
        return trial

    monkeypatch.setattr(Trainer, "_scored", scripted)
    monkeypatch.setattr(
        Model, "rehearse", lambda model, *_: rehearsed.append(model.records_learned)
    )
    training_set = TrainingSet([Block((), TEXTS, LABELS)], seed=0, in_memory=True)
    _, made, trial = Trainer(Model(), training_set).train(None, scored=True)
    assert made == trial.epochs == epochs == 1 + rehearsed.count(700)


def test_one_example_a_class_is_learned_and_not_scored(train, tmp_path):
    texts, _ = noise(120)
    out = train(write_log(tmp_path / "log.jsonl", texts, [f"c{n}" for n in range(120)]))
    assert "Learned 120 records (120 classes" in out and "there is no score" in out
    model = model_file.load("m.sfm")
    predicted = [model.classes[best] for best in model.run(texts).outputs.argmax(axis=1)]
    assert predicted == [f"c{n}" for n in range(120)]


def test_it_counts_what_it_cannot_learn_and_keeps_its_settings(train, tmp_path):
    rows = [{"body": text, "team": label} for text, label in zip(TEXTS, LABELS, strict=True)]
    log = write_rows(tmp_path / "log.jsonl", [*rows[:200], {"body": "x"}, {"body": "y" * 999}])
    flags = ["--label", "team", "--max-length", 500, "--guard", "resist", "--epochs", 2]
    out = train(log, *flags)
    assert "200 records (4 classes, 1 rejected, 1 with no label or no weight) with 2 passes" in out
    train(write_rows(tmp_path / "more.jsonl", rows[200:250]), "--model", "m.sfm")
    model = model_file.load("m.sfm")
    assert (model.records_learned, model.settings.guard) == (250, "resist")
    assert (model.fields.texts, model.input_layout.label) == (("body",), ("team",))


def test_it_says_when_a_score_or_a_model_is_worth_little(train, tmp_path):
    log = tmp_path / "log.jsonl"
    assert "only a rough idea" in train(write_log(log, TEXTS[:80], LABELS[:80]))
    (same,) = train(write_log(log, ["x"] * 9, LABELS[:9]), "--json")["warnings"]
    (one_class,) = train(write_log(log, TEXTS[:9], ["a"] * 9), "--json")["warnings"]
    assert "records are the same" in same and "of one class" in one_class


def test_a_failure_leaves_the_old_model(train, tmp_path):
    (tmp_path / "m.sfm").write_bytes(b"old")
    log = write_log(tmp_path / "log.jsonl", TEXTS[:9], LABELS[:9], w=[0] * 9)
    assert "no record has a label and a weight" in train(log, "--weight", "w", status=1)
    assert "more than 2 classes" in train(log, "--max-classes", 2, status=1)
    assert "already uses that file" in train("m.sfm", status=1)
    assert (tmp_path / "m.sfm").read_bytes() == b"old"


def test_only_the_ratios_of_weights_matter_and_epochs_is_checked():
    texts, targets = TEXTS[:60], list(map(len, TEXTS[:60]))
    weights, model = np.arange(1.0, 61), stream_sfm.sklearn.StringRegressor(epochs=2)
    large, small = (model.fit(texts, targets, w).predict(TEXTS) for w in (weights, weights / 4096))
    assert (large == small).all()
    assert (large != model.fit(texts, targets).predict(TEXTS)).any()
    with pytest.raises(StreamSFMError, match="epochs"):
        model.set_params(epochs=0).fit(texts, targets)


def test_a_large_set_is_not_held_in_memory(monkeypatch):
    monkeypatch.setattr(shuffle, "HELD_SIZE", 1 << 20)
    blocks = (
        Block((), [f"{start + n:>20000}." for n in range(20)], ["a"] * 20)
        for start in range(0, 2000, 20)
    )
    tracemalloc.start()
    training_set = TrainingSet(blocks, seed=0)
    count = sum(map(len, training_set.shuffled(1)))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    training_set.close()
    assert count == 2000 and peak < 15 << 20  # of 40 MB
