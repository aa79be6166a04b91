"""How well the model is doing now."""

import numpy as np

from stream_sfm.engine.outcome import Scored

RECENT_LABELS = 1000


class RollingMetrics:
    """Log loss and error over the latest `window` labels; None before the first."""

    def __init__(self, window: int = RECENT_LABELS) -> None:
        self.window = window
        self._losses = np.empty(0)
        self._mistakes = np.empty(0, np.bool_)

    def update(self, scored: Scored) -> None:
        if len(scored):
            mistakes = scored.predicted != scored.truth
            self._losses = np.concatenate([self._losses, scored.losses])[-self.window :]
            self._mistakes = np.concatenate([self._mistakes, mistakes])[-self.window :]

    @property
    def log_loss(self) -> float | None:
        return float(self._losses.mean()) if len(self._losses) else None

    @property
    def error(self) -> float | None:
        return float(self._mistakes.mean()) if len(self._mistakes) else None
