"""The guard's compiled sums beside a plain twin. With no counts head, the model is the judge."""

import math
import random
from dataclasses import dataclass, field

import numpy as np
import pytest

from stream_sfm.model.guard import cusum
from stream_sfm.model.model import Model
from stream_sfm.model.settings import Settings
from stream_sfm.model.state import AS_LABEL, AS_PREDICTION, RECORDS
from tests.model.streams import CLASSES, rotated, stream

TEXTS, LABELS = stream("classification", 1000)
LEARNED = 600


@dataclass
class PlainSums:
    """The state of a model that has foreseen enough changes of label."""

    all_labels: float
    as_label: np.ndarray
    as_prediction: np.ndarray
    usual_doubt: float
    mistakes: int
    given: int
    predicted: int
    run: int
    run_changes: int
    run_surprise: float
    records: np.ndarray = field(repr=False)

    @classmethod
    def of(cls, weights):
        watch, classes = weights.watch.copy(), weights.classes.copy()
        assert watch[cusum.CHANGES_FORESEEN] == cusum.TESTED
        latest = [cusum.GIVEN, cusum.PREDICTED, cusum.RUN_LENGTH, cusum.RUN_CHANGES]
        return cls(
            watch[cusum.ALL_LABELS],
            classes[:, AS_LABEL],
            classes[:, AS_PREDICTION],
            watch[cusum.USUAL_DOUBT],
            *map(int, watch[[cusum.MISTAKES_IN_A_ROW, *latest]]),
            watch[cusum.RUN_SURPRISE],
            classes[:, RECORDS],
        )

    def evidence(self, proba, share):
        """The latest label's surprise, and what it takes from a sum if it is a hit."""
        given, predicted = self.given, self.predicted
        if self.records[given] < min(self.run, 20) and self.run_changes >= 3:
            return 4, 0
        ratio = share / proba[given]
        if self.mistakes >= 3:
            ratio = min(ratio, max(self.usual_doubt, 0.1) / max(1 - proba[predicted], 1e-9))
        surprise = np.clip(math.log(ratio), -4, 4)
        if surprise > 0:
            needed = [predicted, given] if self.run < 3 else [predicted]
            surprise *= min(self.records[needed].min() / 20, 1)
        if given != predicted:
            return surprise, 0
        odds_ratio = proba[given] / max(1 - proba[given], 1e-30) * (1 - share) / share
        return surprise, np.clip(math.log(odds_ratio), 0.5, 4)

    def may_be_stuck(self, share):
        if self.run <= 3 or self.mistakes >= self.run + 3:
            return False
        improbability = -self.run * math.log(share)
        if self.as_label[self.given] > 4:
            return improbability >= 5
        is_known = self.records[self.given] >= 20 + self.run
        return is_known and improbability >= 10 and self.run_surprise > -10

    def suspicion(self, proba, share, given):
        """Take in a label, and say how suspect it is."""
        predicted = int(proba.argmax())
        if given != self.given:
            self.run, self.run_changes, self.run_surprise = 0, 0, 0
        elif predicted != self.predicted:
            self.run_changes += 1
        self.run += 1
        self.given, self.predicted = given, predicted
        self.mistakes = 0 if given == predicted else self.mistakes + 1

        surprise, hit = self.evidence(proba, share)
        self.run_surprise += surprise
        least = 8.5 if surprise == 4 and proba[given] < 0.001 else 0
        self.all_labels = np.clip(self.all_labels + (-hit or surprise), 0, 30)
        self.as_label[given] = np.clip(self.as_label[given] + surprise, least, 30)
        by_prediction = self.as_prediction[predicted] + (-hit or max(surprise, 0))
        self.as_prediction[predicted] = np.clip(by_prediction, least, 30)

        of_the_classes = min(self.as_label[given], self.as_prediction[predicted])
        suspicion = 0 if hit else max(self.all_labels, of_the_classes)
        return max(suspicion, 8.5) if self.may_be_stuck(share) else suspicion


def with_noise(labels):
    chance = random.Random(0)
    return [chance.choice(CLASSES) if chance.random() < 0.4 else label for label in labels]


@pytest.mark.parametrize(
    "spoil",
    [with_noise, rotated, lambda labels: ["ok"] * len(labels)],
    ids=["noise", "all", "stuck"],
)
def test_the_sums_are_those_of_the_plain_twin(spoil):
    model = Model(Settings(heads=("nodes",), guard="resist"))
    model.run(TEXTS[:LEARNED], LABELS[:LEARNED])
    suspicions = []
    for text, label in zip(TEXTS[LEARNED:], spoil(LABELS[LEARNED:]), strict=True):
        trusted = model.guard.trusted
        plain = PlainSums.of(trusted.weights)
        model.run_one(text)
        scratch, given = trusted.state.scratch, model.numbers[label]
        proba = scratch.outputs[: len(model.classes)]
        suspicion = plain.suspicion(proba, 0.5 / scratch.lifts[given], given)

        was_calm = model.guard.calm
        model.run([text], [label])
        if model.guard.calm and not was_calm:  # which may have cleared the sums
            continue
        found = PlainSums.of(trusted.weights)
        for name in ("all_labels", "as_label", "as_prediction", "run_surprise"):
            assert getattr(found, name) == pytest.approx(getattr(plain, name), abs=1e-3), name
        assert trusted.weights.watch[cusum.SUSPICION] == pytest.approx(suspicion, abs=1e-3)
        suspicions.append(suspicion)
    assert max(suspicions) > cusum.SUSPECT > min(suspicions)
