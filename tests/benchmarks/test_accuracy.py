"""The accuracy that the docs promise, as floors. None of this is timed."""

import statistics

import pytest

from benchmarks import accuracy, merging

pytestmark = pytest.mark.usefixtures("data")


def test_the_default_model_beats_the_best_peer_on_every_stream_and_is_calibrated():
    ratios = []
    for name, peer in accuracy.baselines().items():
        result = accuracy.ours(name)
        ratios.append(accuracy.ratio(name))
        assert result.error <= float(peer["peer_error"]), name
        assert result.proba.shape[1] > 2 or accuracy.calibration_error(result) <= 0.03, name
    assert max(ratios) < 1
    assert statistics.geometric_mean(ratios) <= 0.68


@pytest.mark.parametrize("name", ["sms_spam", "trec6"])
def test_it_recovers_from_rotated_labels(name):
    after_change, fresh = accuracy.errors_after_rotation(name)
    assert after_change <= 1.25 * fresh


@pytest.mark.parametrize("name", merging.STREAMS)
def test_four_workers_come_close_to_one_learner(name):
    shared = merging.held_out_loss(name, merging.sharing(name))
    assert shared <= 1.1 * merging.one_learner(name)
    assert shared < merging.held_out_loss(name, merging.alone(name, 4))
