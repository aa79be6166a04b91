"""What the report needs from along the way: the heads' weights, and the worst mistakes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from stream_sfm.engine.engine import Outcome
from stream_sfm.model.model import Model
from stream_sfm.replay.report.mistakes import LargestLosses, MistakeWatcher
from stream_sfm.tasks.registry import TASKS

_FIRST_GAP = 16  # records
_GAPS_SO_FAR = 48  # a later gap is one part in this many of the records so far


@dataclass
class Moment:
    """The state of the model after so many records and labels."""

    records: int
    labels: int
    head_weights: dict[str, float]
    guard: dict[str, float]


class History:
    """Moments of a replay, ever further apart: a billion records leave under 2,000."""

    def __init__(self, model: Model) -> None:
        self.moments: list[Moment] = []
        self.mistakes = MistakeWatcher(model)
        self._explains_mistakes = TASKS[model.settings.task].has_one_class
        self.watched = self.mistakes if self._explains_mistakes else model  # what the engine drives
        self.misses = LargestLosses(model.fields)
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
        self._labels += len(outcome.labelled)
        if len(self.moments) > 1:
            before, last = self.moments[-2:]
            if last.records - before.records < self._gap // 2:
                self.moments.pop()
        model = self._model
        moment = Moment(self._records, self._labels, model.head_weights(), model.guard_facts())
        self.moments.append(moment)
        if self._explains_mistakes:
            self.mistakes.update(outcome.labelled)
        else:
            self.misses.update(outcome.labelled)
