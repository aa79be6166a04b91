"""Notices that the stream has changed, from the loss."""

from collections import deque

import numpy as np

from stream_sfm.metrics.adwin import Adwin
from stream_sfm.metrics.arrays import Floats

# ADWIN's bound is for values from 0 to 1. The cap also keeps one bad label from raising an alarm.
_LOSS_CAP = 4.0

# ADWIN usually looks for a change every 32 values, so it loses little by getting their sums.
_GROUP = 32
_KEPT_GROUPS = 4096
_UNIT_SAMPLE = 128  # errors


class LossDrift:
    """A watch on the loss. Only a rise counts: a fall is the model learning."""

    def __init__(self) -> None:
        self.changes = 0
        self._adwin = Adwin()
        self._adwin.update(np.empty(0))  # loads the compiled code
        self._ungrouped: Floats = np.empty(0)
        self._groups = 0
        self._window: deque[float] = deque(maxlen=_KEPT_GROUPS)  # the sums since the last change
        self._first_errors: list[float] = []

    def update(self, losses: Floats) -> list[int]:
        """The rises found, each as the number of losses seen by then."""
        sums = self._group_sums(losses)
        if not len(sums):
            return []
        rises = []
        start = 0
        for place in self._adwin.update(sums):
            end = place + 1
            self._window.extend(sums[start:end].tolist())
            if _rose(np.array(self._window)):
                rises.append((self._groups + end) * _GROUP)
            self._window.clear()
            start = end
        self._window.extend(sums[start:].tolist())
        self._groups += len(sums)
        self.changes += len(rises)
        return rises

    def update_in_any_unit(self, errors: Floats) -> list[int]:
        """As `update`, for errors on any scale: the mean of the first ones becomes the unit."""
        row = 0
        while len(self._first_errors) < _UNIT_SAMPLE and row < len(errors):
            if errors[row]:
                self._first_errors.append(float(errors[row]))
            row += 1
        losses = np.ones(len(errors))
        if row < len(errors):
            losses[row:] = errors[row:] / np.mean(self._first_errors)
        return self.update(losses)

    def _group_sums(self, losses: Floats) -> Floats:
        """The sum of each group that these losses complete."""
        scaled = np.concatenate([self._ungrouped, np.minimum(losses / _LOSS_CAP, 1)])
        grouped = len(scaled) // _GROUP * _GROUP
        self._ungrouped = scaled[grouped:]
        sums: Floats = scaled[:grouped].reshape(-1, _GROUP).sum(axis=1)
        return sums


def _rose(values: Floats) -> bool:
    """Whether the later side of the sharpest cut is the higher. ADWIN does not say which way."""
    earlier = np.arange(1, len(values))
    later = len(values) - earlier
    earlier_excess = (values - values.mean()).cumsum()[:-1] / np.sqrt(earlier * later)
    sharpest = abs(earlier_excess).argmax()
    return bool(earlier_excess[sharpest] < 0)
