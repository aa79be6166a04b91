"""A number a record."""

from collections.abc import Iterator

import numpy as np

from stream_sfm.metrics.regression import NumberEvaluation
from stream_sfm.replay.tasks.task import Summary, Task

_COLUMNS = {
    "RMSE": ("rmse", "#.4g"),
    "MAE": ("mae", "#.4g"),
    "R²": ("r2", ".3f"),
    "coverage of the 90% interval": ("coverage", ".1%"),
    "its width": ("interval_width", "#.4g"),
}


def _scores(evaluation: NumberEvaluation) -> Summary:
    return {**evaluation.scores(), "unanswered": evaluation.labelled - evaluation.answered}


def _cautions(evaluation: NumberEvaluation, learns: bool, saving: bool) -> Iterator[str]:
    steps = np.diff(evaluation.sample[:, 0])
    if len(steps) and not steps.any():
        yield "The labels are all but constant, so the scores say little."
    elif learns and len(steps) >= 30 and not ((steps > 0).any() and (steps < 0).any()):
        harm = ", and the saved model favours the last labels" if saving else ""
        yield f"The log looks sorted by label. That flatters the result{harm}. Add --shuffle."


TASK = Task(
    evaluation=NumberEvaluation,
    scores=_scores,
    about_labels=lambda one: {"baselines": {"running_mean": one.running_mean_scores()}},
    columns=lambda _: _COLUMNS,
    baselines={"running_mean": "running mean"},
    cautions=_cautions,
)
