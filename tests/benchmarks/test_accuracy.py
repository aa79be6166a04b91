"""The accuracy that the docs promise, as floors. None of this is timed."""

import statistics

import numpy as np
import pytest

from benchmarks.accuracy import few_examples, merging
from benchmarks.accuracy import streams as accuracy

pytestmark = pytest.mark.usefixtures("data")
CLOSE_ON_ERROR = ("dna_splice", "protein_amp", "log_bgl_2k")  # a narrow loss, or a tie


def test_the_default_model_has_a_lower_log_loss_than_the_best_peer_on_every_stream():
    ratios = []
    for name, peer in (accuracy.best_peers() | accuracy.outside_peers()).items():
        result = accuracy.ours(name)
        ratios.append(result.log_loss / peer.log_loss)
        assert result.error <= peer.error * (1.15 if name in CLOSE_ON_ERROR else 1), name
        assert result.proba.shape[1] > 2 or accuracy.calibration_error(result) <= 0.03, name
    assert max(ratios) < 1
    assert statistics.geometric_mean(ratios) <= 0.75


@pytest.mark.parametrize("name", ["sms_spam", "trec6"])
def test_it_recovers_from_rotated_labels(name):
    after_change, fresh = accuracy.errors_after_rotation(name)
    assert after_change <= 1.25 * fresh


@pytest.mark.parametrize("name", merging.STREAMS)
def test_four_workers_come_close_to_one_learner(name):
    shared = merging.held_out_loss(name, merging.sharing(name))
    assert shared <= 1.1 * merging.one_learner(name)
    assert shared < merging.held_out_loss(name, merging.alone(name, 4))


def test_few_examples_class_by_class_come_close_to_an_svm():
    cases = [("hadoop_templates", 1), ("trec6", 10), ("names_language", 5), ("banking77", 2)]
    svm, fitted, streamed, own = np.mean([few_examples.few_errors(*case) for case in cases], axis=0)
    assert fitted <= svm + 0.01
    assert streamed <= svm + 0.06
    assert own == 0
