"""How well the model is doing now."""

import numpy as np

from stream_sfm.metrics.arrays import Flags, Floats

RECENT_LABELS = 1000


class RollingMetrics:
    """The losses and misses of the latest `window` predictions. Its means need at least one."""

    def __init__(self, window: int = RECENT_LABELS) -> None:
        self._window = window
        self._losses: Floats = np.empty(0)
        self._misses: Flags = np.empty(0, np.bool_)

    def __len__(self) -> int:
        return len(self._losses)

    def update(self, losses: Floats, misses: Flags) -> None:
        """A prediction whose loss is NaN is left out."""
        latest = slice(-self._window, None)
        losses = losses[latest]
        misses = misses[latest]
        scored = ~np.isnan(losses)
        self._losses = np.concatenate([self._losses, losses[scored]])[latest]
        self._misses = np.concatenate([self._misses, misses[scored]])[latest]

    @property
    def mean_loss(self) -> float:
        return float(self._losses.mean())

    @property
    def root_mean_square_loss(self) -> float:
        return float(np.sqrt(np.square(self._losses).mean()))

    @property
    def miss_share(self) -> float:
        return float(self._misses.mean())
