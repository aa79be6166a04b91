"""Whether events that are given a probability happen that often."""

import numpy as np
from numpy.typing import NDArray

from stream_sfm.engine.outcome import Floats

_BINS = 10


class Calibration:
    """Probabilities and outcomes, summed in ten bins of equal width."""

    def __init__(self) -> None:
        self._sums = np.zeros((3, _BINS))  # records, probabilities, events

    def update(self, proba: Floats, happened: NDArray[np.bool_]) -> None:
        bins = np.minimum((proba * _BINS).astype(np.int64), _BINS - 1)
        for sums, weights in zip(self._sums, (None, proba, happened), strict=True):
            sums += np.bincount(bins, weights, _BINS)

    @property
    def error(self) -> float | None:
        """The expected calibration error: each bin's gap, weighted by its share of the records."""
        records, promised, happened = self._sums
        return float(abs(promised - happened).sum() / records.sum()) if records.any() else None

    def points(self) -> tuple[Floats, Floats, Floats]:
        """For each bin in use: its mean probability, the share that happened, its records."""
        records, promised, happened = self._sums[:, self._sums[0] > 0]
        return promised / records, happened / records, records
