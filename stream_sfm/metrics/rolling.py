"""How well the model is doing now."""

import numpy as np

from stream_sfm.engine.outcome import Judged

RECENT_LABELS = 1000


class RollingMetrics:
    """The mean loss and the share of misses over the latest `window` labels, if any."""

    def __init__(self, window: int = RECENT_LABELS) -> None:
        self.window, self._task = window, ""
        self._losses = np.empty(0)
        self._mistakes = np.empty(0, np.bool_)

    def update(self, scored: Judged) -> None:
        self._task = scored.task
        if len(scored):
            losses, misses = scored.losses[-self.window :], scored.misses[-self.window :]
            answered = ~np.isnan(losses)
            self._losses = np.concatenate([self._losses, losses[answered]])[-self.window :]
            self._mistakes = np.concatenate([self._mistakes, misses[answered]])[-self.window :]

    def scores(self) -> dict[str, float]:
        """By the names that they have in the task."""
        if (loss := self.log_loss) is None or (error := self.error) is None:
            return {}
        if self._task == "regression":
            rmse = float(np.sqrt(np.square(self._losses).mean()))
            return {"rmse": rmse, "mae": loss, "coverage": 1 - error}
        if self._task == "multi-label":
            return {"log_loss": loss, "precision_at_1": 1 - error}
        return {"log_loss": loss, "error": error}

    @property
    def log_loss(self) -> float | None:
        return float(self._losses.mean()) if len(self._losses) else None

    @property
    def error(self) -> float | None:
        return float(self._mistakes.mean()) if len(self._mistakes) else None


def describe(scores: dict[str, float]) -> list[str]:
    """Each of `RollingMetrics.scores` in words."""
    forms = {
        "log_loss": "log loss {:.4f}",
        "error": "error {:.2%}",
        "precision_at_1": "precision at 1 {:.3f}",
        "rmse": "RMSE {:.4g}",
        "mae": "MAE {:.4g}",
        "coverage": "coverage {:.1%}",
    }
    return [forms[name].format(value) for name, value in scores.items()]
