"""The automatic choice of SFM's kernel width, from the first records learned."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stream_sfm.embed.counts import esp_counts

SAMPLE = 64
_TIMES_THE_SIZE = 4.0
_HEIGHT = 2


class BetaEstimate(NamedTuple):
    records: int = 0
    size: float = 0.0  # of their vectors together

    @property
    def fixed(self) -> bool:
        return self.records >= SAMPLE

    @property
    def beta(self) -> float:
        """A power of two: it then seldom moves, and models of like data tend to agree on it."""
        mean = self.size / self.records if self.records else 64.0
        return float(2 ** round(math.log2(_TIMES_THE_SIZE * max(mean, 4.0))))

    def advance(self, strings: Sequence[str]) -> tuple[int, "BetaEstimate"]:
        """Take in strings until beta moves or is fixed. Returns how many that took."""
        estimate, taken = self, 0
        while taken < len(strings) and not estimate.fixed and estimate.beta == self.beta:
            counts = esp_counts([strings[taken]], _HEIGHT).values
            size = len(counts) + float(np.log(counts).sum())
            estimate, taken = BetaEstimate(estimate.records + 1, estimate.size + size), taken + 1
        return taken, estimate
