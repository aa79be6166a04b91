import math

import numpy as np
import pytest

from stream_sfm.metrics.baselines import PreviousLabel, Repeats, entropy, majority


def test_the_majority_baseline():
    counts = np.array([1, 0, 3])
    assert majority(counts).error == 0.25
    assert majority(counts).macro_f1 == pytest.approx(3 / 7)
    assert entropy(counts) == pytest.approx(0.25 * math.log(4) + 0.75 * math.log(4 / 3))


@pytest.mark.parametrize(("lag", "error"), [(0, 1), (1, 0)])
def test_the_previous_label_is_the_last_that_had_arrived(lag, error):
    baseline = PreviousLabel()
    for truth in ([0, 1, 0], [1], [0, 1]):
        baseline.update(np.array(truth), np.full(len(truth), lag), 2)
    assert (baseline.confusion.error, baseline.switches) == (error, 5)
    assert baseline.confusion.counts.sum() == 5 - lag


@pytest.mark.parametrize(("distinct", "tolerance"), [(3000, 1e-12), (450_000, 0.015)])
def test_the_share_of_repeated_texts(distinct, tolerance):
    repeats = Repeats()
    repeats.update([str(n) for n in range(distinct)])
    repeats.update([str(n) for n in range(distinct // 3)])
    assert repeats.share == pytest.approx(0.25, abs=tolerance)
