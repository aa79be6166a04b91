"""Notices that the stream has changed, from the loss."""

import numpy as np

from stream_sfm.engine.outcome import Scored

# ADWIN's bound is for values from 0 to 1. The cap also keeps one bad label from raising an alarm.
_LOSS_CAP = 4.0


class LossDrift:
    """River's ADWIN on the log loss. Only a rise counts: a fall is the model learning."""

    def __init__(self) -> None:
        from river.drift import ADWIN  # slow to import, and `predict` has no use for it

        self._adwin = ADWIN()
        self.labels = 0
        self.changes = 0

    def update(self, scored: Scored) -> list[int]:
        """The changes found, each as the number of labels scored by then."""
        adwin, found = self._adwin, []
        losses = np.minimum(scored.losses / _LOSS_CAP, 1).tolist()
        for count, loss in enumerate(losses, self.labels + 1):
            before = adwin.estimation
            adwin.update(loss)
            if adwin.drift_detected and adwin.estimation > before:
                found.append(count)
        self.labels += len(losses)
        self.changes += len(found)
        return found
