"""Whether events that are given a probability happen that often."""

import numpy as np

from stream_sfm.metrics.arrays import Flags, Floats

_BINS = 10


class Calibration:
    """Probabilities and outcomes, summed in ten bins of equal width."""

    def __init__(self) -> None:
        self._records = np.zeros(_BINS)
        self._promised = np.zeros(_BINS)
        self._happened = np.zeros(_BINS)

    def update(self, proba: Floats, happened: Flags) -> None:
        bins = np.minimum((proba * _BINS).astype(np.int64), _BINS - 1)
        self._records += np.bincount(bins, minlength=_BINS)
        self._promised += np.bincount(bins, proba, _BINS)
        self._happened += np.bincount(bins, happened, _BINS)

    @property
    def error(self) -> float | None:
        """The expected calibration error: each bin's gap, weighted by its share of the records."""
        if not self._records.any():
            return None
        return float(abs(self._promised - self._happened).sum() / self._records.sum())

    def points(self) -> tuple[Floats, Floats, Floats]:
        """For each bin in use: its mean probability, the share that happened, and its records."""
        used = self._records > 0
        records = self._records[used]
        return self._promised[used] / records, self._happened[used] / records, records
