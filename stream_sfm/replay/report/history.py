"""What the report needs from along the way: the heads' weights, and the worst mistakes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from stream_sfm.engine.outcome import Outcome
from stream_sfm.model.model import Model
from stream_sfm.replay.report.mistakes import Misses, MistakeWatcher

_FIRST_GAP = 16  # records
_GAPS_SO_FAR = 48  # a later gap is one part in this many of the records so far


@dataclass
class Moment:
    records: int
    labels: int
    head_weights: dict[str, float]
    guard: dict[str, float]


class History:
    """The model is looked at ever less often: a billion records leave under 2,000 moments."""

    def __init__(self, model: Model) -> None:
        self.moments: list[Moment] = []
        self.mistakes = MistakeWatcher(model)
        self._has_classes = model.settings.task == "classification"
        self.watched = self.mistakes if self._has_classes else model  # for the engine to drive
        self.misses = Misses(model.fields)
        self._model = model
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
        return max(_FIRST_GAP, self._records // _GAPS_SO_FAR)

    def update(self, outcome: Outcome) -> None:
        self._records += len(outcome.predictions)
        self._labels += len(outcome.scored)
        if (
            len(self.moments) > 1
            and self.moments[-1].records - self.moments[-2].records < self._gap // 2
        ):
            self.moments.pop()
        self.moments.append(
            Moment(
                self._records, self._labels, self._model.head_weights(), self._model.guard_facts()
            )
        )
        (self.mistakes if self._has_classes else self.misses).update(outcome.scored)
