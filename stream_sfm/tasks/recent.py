"""How well a model of any task is doing now."""

from stream_sfm.metrics.rolling import RollingMetrics
from stream_sfm.tasks.predictions import LabelledPredictions
from stream_sfm.tasks.registry import TASKS
from stream_sfm.tasks.task import Task

RECENT_SCORE_MEANINGS = {
    name: score.meaning
    for task in TASKS.values()
    for name, score in task.recent_score_names.items()
}


class RecentScores:
    """The scores of the latest labels, under the names that their task gives them."""

    def __init__(self) -> None:
        self._rolling = RollingMetrics()
        self._task: Task | None = None

    def update(self, labelled: LabelledPredictions) -> None:
        if len(labelled):
            self._task = labelled.task
            self._rolling.update(labelled.losses, labelled.misses)

    def scores(self) -> dict[str, float]:
        """Empty until a prediction has been scored."""
        if self._task is None or not len(self._rolling):
            return {}
        return self._task.recent_scores(self._rolling)

    def describe(self) -> list[str]:
        """Each of the scores in words."""
        return self._task.describe_scores(self.scores()) if self._task else []
