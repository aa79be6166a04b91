"""Notices that the stream has changed, from the loss."""

from collections import deque
from typing import Any

import numpy as np

from stream_sfm.engine.outcome import Floats, Judged

# ADWIN's bound is for values from 0 to 1. The cap also keeps one bad label from raising an alarm.
_LOSS_CAP = 4.0

# ADWIN looks for a change every 32 values, so it loses little by getting their sums.
_GROUP = 32
_KEPT_GROUPS = 4096
_UNIT_SAMPLE = 128  # of a regression's first errors, whose mean is the unit for the later ones


class LossDrift:
    """River's ADWIN on the loss. Only a rise counts: a fall is the model learning."""

    def __init__(self) -> None:
        self._adwin = _new_adwin()
        self._pending = np.empty(0)
        self._groups = 0
        self._window: deque[float] = deque(maxlen=_KEPT_GROUPS)  # since ADWIN last started
        self._first_errors: list[float] = []
        self.changes = 0

    def update(self, scored: Judged) -> list[int]:
        """The changes found, each as the number of labels scored by then."""
        losses = np.concatenate([self._pending, np.minimum(self._losses(scored) / _LOSS_CAP, 1)])
        whole = len(losses) // _GROUP * _GROUP
        self._pending = losses[whole:]
        found = []
        for total in losses[:whole].reshape(-1, _GROUP).sum(axis=1).tolist():
            self._groups += 1
            self._window.append(total)
            if self._adwin.update(total):
                self._adwin = _new_adwin()
                if _rose(np.array(self._window)):
                    found.append(self._groups * _GROUP)
                self._window.clear()
        self.changes += len(found)
        return found

    def _losses(self, scored: Judged) -> Floats:
        """The loss of tags grows with their number, and that of a number has the number's unit."""
        if scored.task == "multi-label":
            return np.where(scored.misses, _LOSS_CAP / 2, 0.0)
        if scored.task != "regression":
            return scored.losses
        errors, first = np.nan_to_num(scored.losses), self._first_errors
        losses: Floats = np.ones(len(errors))
        row = 0
        while len(first) < _UNIT_SAMPLE and row < len(errors):
            first += [float(errors[row])] * bool(errors[row])
            row += 1
        if row < len(errors):
            losses[row:] = errors[row:] / np.mean(first)
        return losses


def _new_adwin() -> Any:
    """The compiled core of `river.drift.ADWIN`, whose package takes most of a second to import."""
    from river._river_rust.drift import AdaptiveWindowing

    return AdaptiveWindowing(
        delta=0.002, clock=1, max_buckets=5, min_window_length=1, grace_period=2
    )


def _rose(values: Floats) -> bool:
    """ADWIN does not say which way: see whether the later side of the sharpest cut is higher."""
    earlier = np.arange(1, len(values))
    excess = (values - values.mean()).cumsum()[:-1] / np.sqrt(earlier * (len(values) - earlier))
    return bool(excess[abs(excess).argmax()] < 0)
