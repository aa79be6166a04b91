import numpy as np
import pytest
from river.drift import ADWIN

from benchmarks.data import read_stream
from stream_sfm.engine.engine import Engine
from stream_sfm.metrics.adwin import Adwin
from stream_sfm.metrics.drift import LossDrift
from stream_sfm.model.model import Model
from stream_sfm.model.settings import Settings
from stream_sfm.records.block import Block
from tests.engine.tally import scored


def changes(error_rates, size=1000):
    truth = (np.random.default_rng(0).random(len(error_rates)) < error_rates).astype(np.int64)
    proba, drift = np.tile([0.95, 0.05], (len(truth), 1)), LossDrift()
    losses = scored(proba, truth).losses
    found = [n for at in range(0, len(truth), size) for n in drift.update(losses[at : at + size])]
    assert drift.changes == len(found)
    return found


def test_a_rise_is_found_soon_at_any_block_size():
    rates = np.repeat([0.05, 0.4], 2000)
    assert 2000 < changes(rates)[0] < 2150
    assert changes(rates, 7) == changes(rates)


def test_neither_a_steady_nor_a_falling_loss_is_a_change():
    assert changes(np.full(200_000, 0.05)) == []
    assert changes(np.repeat([0.5, 0.2, 0.02], 3000)) == []


@pytest.mark.parametrize("name", ["sms_spam", "trec6"])
def test_labels_that_rotate_at_the_midpoint_are_reported(data, name):
    texts, labels = read_stream(name)
    middle, classes = len(texts) // 2, sorted(set(labels))
    labels[middle:] = [classes[classes.index(label) - 1] for label in labels[middle:]]
    outcome = Engine(Model(Settings(guard="off"))).process(Block(range(len(texts)), texts, labels))
    assert middle < LossDrift().update(outcome.labelled.losses)[0] < middle + 150


@pytest.mark.parametrize("spread", [0.1, 1, 5])
def test_adwin_finds_the_changes_that_rivers_does(spread):
    chance = np.random.default_rng(0)
    means = np.repeat(chance.uniform(0, 32, 300), chance.integers(1, 200, 300))
    values = chance.normal(means, spread)
    rivers, expected = ADWIN(clock=1, min_window_length=1, grace_period=2), []
    for place, value in enumerate(values.tolist()):
        rivers.update(value)
        if rivers.drift_detected:
            expected.append(place)
    assert len(expected) > 100
    assert Adwin().update(values) == expected
