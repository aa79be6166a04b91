"""What the report needs from along the way: the heads' weights, and the worst mistakes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from stream_sfm.engine.outcome import Outcome, Scored
from stream_sfm.engine.records import RecordId
from stream_sfm.learn.model import Model
from stream_sfm.replay.highlight import Stretch, highlight

_MISTAKES = 10
_FIRST_PIECE = 16
_PIECES_PER_DOUBLING = 48


@dataclass
class Mistake:
    id: RecordId | None
    label: str
    prediction: str
    label_proba: float
    prediction_proba: float
    text_hash: int
    stretches: list[Stretch]


@dataclass
class Moment:
    records: int
    labels: int
    head_weights: dict[str, float]


class History:
    """The model is looked at ever less often, so a billion records leave a thousand moments."""

    def __init__(self) -> None:
        self.moments: list[Moment] = []
        self.mistakes: list[Mistake] = []  # the worst first
        self._records = 0
        self._labels = 0

    def pieces(self, rows: Sequence[int]) -> Iterator[Sequence[int]]:
        """Cut a block, so that a short log too has moments enough for a chart."""
        while rows:
            size = self._gap
            yield rows[:size]
            rows = rows[size:]

    @property
    def _gap(self) -> int:
        return max(_FIRST_PIECE, self._records // _PIECES_PER_DOUBLING)

    def update(self, model: Model, outcome: Outcome) -> None:
        self._records += len(outcome.predictions)
        self._labels += len(outcome.scored)
        if len(self.moments) > 1 and self._records - self.moments[-2].records < self._gap:
            self.moments.pop()
        self.moments.append(Moment(self._records, self._labels, model.head_weights()))
        self._collect_mistakes(model, outcome.scored)

    def _collect_mistakes(self, model: Model, scored: Scored) -> None:
        wrong = np.flatnonzero(scored.foreseen & (scored.predicted != scored.truth))
        for row in wrong[scored.true_proba[wrong].argsort(kind="stable")].tolist():
            proba, text = float(scored.true_proba[row]), scored.texts[row]
            if len(self.mistakes) == _MISTAKES and proba >= self.mistakes[-1].label_proba:
                break
            if all(mistake.text_hash != hash(text) for mistake in self.mistakes):
                self.mistakes.append(_mistake(model, scored, row))
                self.mistakes.sort(key=lambda mistake: mistake.label_proba)
                del self.mistakes[_MISTAKES:]


def _mistake(model: Model, scored: Scored, row: int) -> Mistake:
    text, label, prediction = scored.texts[row], scored.truth[row], scored.predicted[row]
    return Mistake(
        id=scored.ids[row],
        label=scored.classes[label],
        prediction=scored.classes[prediction],
        label_proba=float(scored.proba[row, label]),
        prediction_proba=float(scored.proba[row, prediction]),
        text_hash=hash(text),
        stretches=highlight(model, text, model.classes[label]),
    )
