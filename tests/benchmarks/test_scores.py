"""The benchmarks' own arithmetic, and what they hand to the peers."""

import math
import sys

import numpy as np
import pytest

from benchmarks import peers, timing
from benchmarks.accuracy import records
from benchmarks.accuracy import streams as accuracy
from benchmarks.peers import fields, vw
from benchmarks.speed import passes, race


class Repeater:
    """Predicts the label that it last learned, so a score shows what it had been taught."""

    last = None

    def learn_one(self, x, y):
        self.last = y

    def predict_one(self, x):
        return self.last

    def predict_interval_one(self, x):
        return None if self.last is None else (self.last - 1, self.last + 1)

    def predict_proba_one(self, x):
        if isinstance(self.last, set):
            return {"never": {False: 0.9, True: 0.1}, min(self.last): {False: 0.4, True: 0.6}}
        return {self.last: 0.8}


def examples(*labels):
    return [("text", label) for label in labels]


def test_log_loss_tests_before_it_trains_and_scores_a_new_class_as_a_guess():
    expected = -math.log(0.5 * 0.8 * 0.5 * 1e-6) / 4
    assert records.log_loss(Repeater(), examples(*"aaba")) == pytest.approx(expected)


def test_squared_error_is_over_all_records_and_coverage_over_the_second_half():
    found = records.squared_error_and_coverage(Repeater(), examples(2, 5, 6, 9))
    assert found == ((4 + 9 + 1 + 9) / 4, 0.5)


def test_precision_is_that_of_a_frozen_model_on_the_last_fifth():
    assert records.precision_at_1(Repeater(), examples(*[["a"]] * 8, ["b"], ["a", "c"])) == 0.5


def test_the_summary_names_the_streams_that_we_lose():
    result = accuracy.Result(np.array([[0.6, 0.4], [0.6, 0.4]]), np.array([0, 1]))
    others = {
        name: accuracy.Peer(result.log_loss / ratio, error, "")
        for name, ratio, error in [("a", 2, 0.5), ("b", 0.25, 0.4), ("c", 0.25, 0.6)]
    }
    assert accuracy.summary(dict.fromkeys(others, result), others) == (
        "geometric mean 0.500, median 0.250. "
        "Our log loss is higher on: a. Our error is higher on: b."
    )


def test_the_recorded_set_ups_are_in_the_grids():
    assert len(peers.SET_UPS) == 28
    assert {row["set_up"] for row in peers.measured("streams")} <= set(peers.SET_UPS)
    assert records.best_peers().keys() == fields.SETS.keys()
    grid = {*fields.VW_SET_UPS, *fields.FASTTEXT_SET_UPS}
    assert {set_up for _, set_up in records.best_peers().values()} <= grid


def test_vowpal_wabbit_gets_positions_fields_and_bins_with_its_syntax_escaped():
    assert vw.lines(["a|"], np.array([0, 1]), "chars+placed") == [
        "-1 |chars a BAR |placed 0_a 1_BAR 0_aBAR 1_BAREND"
    ]
    assert len(vw.placed("x" * 100)) == 128
    layout = fields.SetLayout("regression", ["t", "u"], ["p"])
    found = fields.vw_input(
        "vw words 2 --coin", layout, [{"t": "A:b", "u": "", "p": 2, "label": 3}]
    )
    assert found[0] == ["3 |a a b |n p_1_1 p_0.5_2 p_0.25_4 p_0.125_8"]
    assert found[1] == ["--ngram", "a2", "--ngram", "b2", "--coin"]


def test_programs_take_turns(monkeypatch):
    ran = []

    def pretend(whole, short):
        ran.append((whole, short))
        return timing.Times(1, 2)

    def entries(folder, count):
        return {"a": race.Entry(f"a{count}"), "b": race.Entry(f"b{count}", epochs=5)}

    monkeypatch.setattr(race, "net_time", pretend)
    times = race.race(race.Case(1020, entries), rounds=2)
    assert times == {"a": [(1000, 2000)] * 2, "b": [(200, 400)] * 2}
    assert ran == [("a1020", "a20"), ("b1020", "b20")] * 2


def test_start_up_is_taken_off(monkeypatch):
    monkeypatch.setattr(passes, "_timed", lambda command: timing.Times(command, 2 * command))
    assert passes.net_time(5, 1) == (4, 8)


@pytest.mark.slow
def test_a_run_that_is_no_longer_than_its_start_up_is_never_reported():
    whole, short = ([sys.executable, "-c", f"import time; time.sleep({s})"] for s in (1, 1.1))
    with pytest.raises(SystemExit, match="too busy"):
        race.net_time(whole, short)


def test_a_program_that_fails_is_never_timed():
    assert min(timing.time_command([sys.executable, "-c", "pass"])) > 0
    with pytest.raises(SystemExit, match="no good"):
        timing.time_command([sys.executable, "-c", "exit('no ' + 'good')"])
